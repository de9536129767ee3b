//! Switching the transceiver between listening and driving, and leaving it listening when the port closes.

use std::fs::File;
use std::io;
use std::os::fd::AsFd;

use anyhow::{Result, anyhow};
use rustix::termios::{ControlModes, Termios};

use super::transmitter::Transmitter;
use crate::link::line::settings::Line;
use crate::link::options::Direction;
use crate::link::sys::{self, Rs485Settings};

const RS485_ENABLED: u32 = 1;
const RS485_RTS_ON_SEND: u32 = 2;
const RS485_RTS_AFTER_SEND: u32 = 4;

const ADVICE: &str = "Most USB adapters switch direction themselves: leave out --direction";

/// What does the switching.
#[derive(Clone, Copy)]
pub enum Switch {
    Adapter,
    Kernel { found: Rs485Settings },
    Rts { is_raised_to_send: bool },
}

fn is_inverted([flags, ..]: Rs485Settings) -> bool {
    flags & (RS485_RTS_ON_SEND | RS485_RTS_AFTER_SEND) == RS485_RTS_AFTER_SEND
}

/// A board's own polarity and delays, from its device tree, are kept.
fn enabled(mut settings: Rs485Settings) -> Rs485Settings {
    settings[0] |= RS485_ENABLED | if is_inverted(settings) { 0 } else { RS485_RTS_ON_SEND };
    settings
}

impl Switch {
    /// Puts the transceiver to listening.
    pub fn take(port: &File, transmitter: &mut Transmitter, direction: Direction) -> Result<Self> {
        match direction {
            Direction::Auto => Ok(Self::Adapter),
            Direction::Kernel => {
                let enable = || {
                    let found = sys::rs485(port.as_fd())?;
                    sys::set_rs485(port.as_fd(), enabled(found))?;
                    // Some drivers take the request and do nothing.
                    let is_enabled = sys::rs485(port.as_fd())?[0] & RS485_ENABLED != 0;
                    if is_enabled { Ok(Self::Kernel { found }) } else { Err(io::ErrorKind::Unsupported.into()) }
                };
                enable().map_err(|_: io::Error| anyhow!("this port has no kernel RS-485 mode. {ADVICE}"))
            }
            Direction::Rts | Direction::RtsInverted => {
                let is_raised_to_send = direction == Direction::Rts;
                transmitter
                    .set_rts(!is_raised_to_send)
                    .map_err(|_| anyhow!("this port cannot control RTS. {ADVICE}"))?;
                Ok(Self::Rts { is_raised_to_send })
            }
        }
    }

    pub fn send(self, transmitter: &mut Transmitter, bytes: &[u8], line: Line) -> io::Result<()> {
        let Self::Rts { is_raised_to_send } = self else { return transmitter.write(bytes, line) };
        transmitter.set_rts(is_raised_to_send)?;
        let written = transmitter.write(bytes, line).and_then(|()| transmitter.drain());
        // Release the bus even if the write failed.
        transmitter.set_rts(!is_raised_to_send)?;
        written
    }

    /// Changes `termios` so that the transceiver is left listening however the port comes to be closed.
    pub fn keep_listening_at_close(self, termios: &mut Termios) {
        let is_raised_to_send = match self {
            Self::Adapter => return,
            Self::Kernel { found } => !is_inverted(found),
            Self::Rts { is_raised_to_send } => is_raised_to_send,
        };
        // With HUPCL the kernel lowers RTS at the last close, and with CRTSCTS the hardware moves it.
        termios.control_modes.set(ControlModes::HUPCL, is_raised_to_send);
        termios.control_modes.remove(ControlModes::CRTSCTS);
    }

    /// The kernel's mode as it is to be left, if that is not as it is now. With inverted polarity it stays on: turning
    /// it off would make the kernel forget the polarity.
    fn mode_to_restore(self) -> Option<Rs485Settings> {
        match self {
            Self::Kernel { found } if found[0] & RS485_ENABLED == 0 && !is_inverted(found) => Some(found),
            _ => None,
        }
    }

    pub fn release(self, port: &File, transmitter: &mut Transmitter) {
        let Some(found) = self.mode_to_restore() else { return };
        // Out of its RS-485 mode the kernel gives RTS the level last asked for, which `open` made high.
        let _ = transmitter.set_rts(false);
        let _ = sys::set_rs485(port.as_fd(), found);
        let _ = transmitter.set_rts(false);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_kernels_mode_keeps_the_boards_polarity_and_is_turned_off_only_where_that_is_safe() {
        let with_flags = |flags| [flags, 2, 3, 0, 0, 0, 0, 0];
        let restored = |flags| Switch::Kernel { found: with_flags(flags) }.mode_to_restore();
        assert_eq!(enabled(with_flags(0)), with_flags(3));
        assert_eq!(enabled(with_flags(4)), with_flags(5));
        assert_eq!([0, 2].map(restored), [0, 2].map(with_flags).map(Some));
        assert_eq!([3, 4, 5].map(restored), [None; 3]);
    }
}
