//! A local serial port: open it without surprising anyone, and leave it as it was found.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Error, Result, anyhow, bail, ensure};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::termios::{self, InputModes, OptionalActions, Termios};
use serialport::{DataBits, SerialPort, StopBits, TTYPort};

use super::sys::{self, Rs485Settings};
use super::{Direction, Line, LineErrors, Opened, Parity, PortOptions, Transport, holders, ports};

/// The port as it was found, put back on drop.
struct Borrowed {
    file: File,
    termios: Termios,
    rs485: Option<Rs485Settings>,
}

impl Drop for Borrowed {
    fn drop(&mut self) {
        if let Some(settings) = self.rs485 {
            let _ = sys::set_rs485(self.file.as_fd(), settings);
        }
        let _ = termios::tcsetattr(&self.file, OptionalActions::Drain, &self.termios);
    }
}

struct Serial {
    // Declared first, so that the settings go back while the lock is still held.
    borrowed: Borrowed,
    port: TTYPort,
    /// The RTS level that enables the transmitter, where we switch it ourselves.
    rts_to_send: Option<bool>,
    marks_errors: bool,
    errors_at_open: Option<LineErrors>,
}

impl Drop for Serial {
    fn drop(&mut self) {
        // A pseudo-terminal stays exclusive for as long as its maker keeps it open.
        let _ = termios::ioctl_tiocnxcl(&self.borrowed.file);
    }
}

fn open_error(path: &Path, error: io::Error) -> Error {
    let (missing, path) = (ports::missing(path), path.display());
    match error.kind() {
        ErrorKind::NotFound => anyhow!(missing),
        ErrorKind::PermissionDenied => anyhow!(
            "permission to open {path} was denied. Join the group that owns it (usually `sudo usermod -aG \
             dialout $USER`) and log in again"
        ),
        ErrorKind::ResourceBusy => {
            anyhow!("{path} is locked by another program; `sudo fuser -v {path}` names it. Stop it first")
        }
        _ => anyhow!("cannot open {path}: {error}. `tap485 ports` lists the ports"),
    }
}

pub(super) fn open(path: &Path, options: &PortOptions) -> Result<Opened> {
    let not_serial = || format!("{} is not a serial port; `tap485 ports` lists the ports", path.display());
    let metadata = path.metadata().map_err(|error| open_error(path, error))?;
    ensure!(metadata.file_type().is_char_device(), not_serial());
    if !options.share
        && let Some(holder) = holders::find(path)
    {
        bail!(
            "{} is in use by {holder}. Stop it, or pass --share; two readers each miss what the other takes",
            path.display()
        );
    }
    let flags = libc::O_NOCTTY | libc::O_NONBLOCK;
    let file =
        File::options().read(true).write(true).custom_flags(flags).open(path).map_err(|e| open_error(path, e))?;
    let termios = termios::tcgetattr(&file).map_err(|_| anyhow!(not_serial()))?;
    let was_marking = termios.input_modes.contains(InputModes::PARMRK);
    let mut input = file.try_clone()?;
    let borrowed = Borrowed { file, termios, rs485: None };
    let builder = serialport::new(path.to_string_lossy(), options.line.baud).exclusive(!options.share);
    let port = builder.open_native().map_err(|error| match error.kind() {
        serialport::ErrorKind::NoDevice => open_error(path, ErrorKind::ResourceBusy.into()),
        _ => anyhow!("cannot set up {} at {}: {error}; try other line settings", path.display(), options.line),
    })?;

    let mut waiting = vec![0; 4096];
    let count = input.read(&mut waiting).unwrap_or(0);
    waiting.truncate(count);
    let errors_at_open = sys::error_counts(input.as_fd()).ok().filter(|_| ports::reports_errors(path));
    // The marks would corrupt what a sharer reads, unless it is the one that asked for them.
    let marks_errors = !options.share || was_marking;
    let mut serial = Serial { borrowed, port, rts_to_send: None, marks_errors, errors_at_open };
    serial.set_direction(options.direction).with_context(|| path.display().to_string())?;
    serial.set_line(options.line)?;
    let mut marks = Marks::default();
    Ok(Opened {
        transport: Box::new(serial),
        input,
        waiting: if was_marking { marks.strip(&waiting) } else { waiting },
        unescape: Box::new(move |bytes| if marks_errors { marks.strip(bytes) } else { bytes.to_vec() }),
    })
}

impl Serial {
    fn set_direction(&mut self, direction: Direction) -> Result<()> {
        const ADVICE: &str = "Most USB adapters switch direction themselves: leave out --direction";
        match direction {
            Direction::Auto => {}
            Direction::Kernel => {
                let before = sys::enable_rs485(self.borrowed.file.as_fd());
                self.borrowed.rs485 =
                    Some(before.map_err(|_| anyhow!("this port has no kernel RS-485 mode. {ADVICE}"))?);
            }
            Direction::Rts | Direction::RtsInverted => {
                let level = direction == Direction::Rts;
                self.port
                    .write_request_to_send(!level)
                    .map_err(|_| anyhow!("this port cannot control RTS. {ADVICE}"))?;
                self.rts_to_send = Some(level);
            }
        }
        Ok(())
    }

    fn write(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        const PATIENCE: Duration = Duration::from_secs(2);
        let file = &mut self.borrowed.file;
        while !bytes.is_empty() {
            match file.write(bytes) {
                Ok(count) => bytes = &bytes[count..],
                Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
                    if poll(&mut [PollFd::new(file, PollFlags::OUT)], Timespec::try_from(PATIENCE).ok().as_ref())? == 0
                    {
                        return Err(io::Error::new(ErrorKind::TimedOut, "the port takes no more bytes"));
                    }
                }
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}

impl Transport for Serial {
    fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        let Some(level) = self.rts_to_send else { return self.write(bytes) };
        self.port.write_request_to_send(level)?;
        let written = self.write(bytes).and_then(|()| Ok(termios::tcdrain(&self.borrowed.file)?));
        // Release the bus even if the write failed.
        self.port.write_request_to_send(!level)?;
        written
    }

    fn set_line(&mut self, line: Line) -> Result<()> {
        let parity = match line.format.parity {
            Parity::None => serialport::Parity::None,
            Parity::Even => serialport::Parity::Even,
            Parity::Odd => serialport::Parity::Odd,
        };
        let mut apply = || -> Result<()> {
            self.port.set_baud_rate(line.baud)?;
            self.port.set_data_bits(if line.format.data_bits == 7 { DataBits::Seven } else { DataBits::Eight })?;
            self.port.set_stop_bits(if line.format.stop_bits == 2 { StopBits::Two } else { StopBits::One })?;
            self.port.set_parity(parity)?;
            // Left alone, the driver turns a byte with an error into 00 or drops it. Marked, its value survives.
            let mut settings = termios::tcgetattr(&self.borrowed.file)?;
            settings.input_modes.remove(InputModes::IGNPAR);
            settings.input_modes.set(InputModes::INPCK | InputModes::PARMRK, self.marks_errors);
            Ok(termios::tcsetattr(&self.borrowed.file, OptionalActions::Now, &settings)?)
        };
        apply().with_context(|| format!("the port refuses {line}; try other line settings"))
    }

    fn errors(&self) -> Option<LineErrors> {
        let start = self.errors_at_open?;
        Some(sys::error_counts(self.borrowed.file.as_fd()).ok()?.since(start))
    }
}

/// Undoes `PARMRK`, under which `FF FF` is a real `FF` and `FF 00 xx` is `xx` with an error.
#[derive(Clone, Copy, Default)]
enum Marks {
    #[default]
    Plain,
    AfterFf,
    AfterError,
}

impl Marks {
    fn strip(&mut self, bytes: &[u8]) -> Vec<u8> {
        let mut plain = Vec::with_capacity(bytes.len());
        for &byte in bytes {
            *self = match (*self, byte) {
                (Self::Plain, 0xFF) => Self::AfterFf,
                (Self::AfterFf, 0x00) => Self::AfterError,
                (state, _) => {
                    // An FF that arrived just before marking was turned on is not doubled.
                    plain.extend((matches!(state, Self::AfterFf) && byte != 0xFF).then_some(0xFF));
                    plain.push(byte);
                    Self::Plain
                }
            };
        }
        plain
    }
}

#[cfg(test)]
mod tests {
    use super::Marks;

    #[test]
    fn marks_are_removed_wherever_a_read_ends() {
        let marked = [0x01, 0xFF, 0xFF, 0x00, 0xFF, 0x00, 0xFF, 0xFF, 0x00, 0x41];
        for cut in 0..marked.len() {
            let mut marks = Marks::default();
            assert_eq!(
                [marks.strip(&marked[..cut]), marks.strip(&marked[cut..])].concat(),
                [0x01, 0xFF, 0x00, 0xFF, 0x41]
            );
        }
    }
}
