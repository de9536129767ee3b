//! The sending side of a port that we own, and its locks. `serialport` does the work.

use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::os::fd::AsFd;
use std::thread;
use std::time::{Duration, Instant};

use rustix::fs::{FlockOperation, flock};
use rustix::termios;
use serialport::{SerialPort, TTYPort};

use super::traffic::{self, LONGEST_STALL};
use crate::link::line::settings::Line;
use crate::link::sys;

/// A USB adapter gets its bytes with the next USB frame.
const USB_FRAME: Duration = Duration::from_millis(1);

pub struct Transmitter {
    /// Never cloned, which would lift the lock when the clone is dropped, and never asked to change line settings.
    port: TTYPort,
    /// After `port`, so that it is dropped after it.
    file: KeptFlag,
    is_usb: bool,
    /// The soonest that the last bit written can have left, while that has not been waited for.
    busy_until: Option<Instant>,
}

/// `serialport` clears the kernel's exclusive flag when it closes a port. If the flag was not ours, this sets it again.
struct KeptFlag {
    file: File,
    was_exclusive: bool,
}

impl Drop for KeptFlag {
    fn drop(&mut self) {
        if self.was_exclusive {
            let _ = termios::ioctl_tiocexcl(&self.file);
        }
    }
}

impl Transmitter {
    /// Locks `file` against other programs, unless it `is_left_open` to them.
    pub fn new(file: &File, is_usb: bool, is_left_open: bool) -> io::Result<Self> {
        let kept = KeptFlag { file: file.try_clone()?, was_exclusive: sys::is_exclusive(file.as_fd()) };
        let mut port = sys::locked_port(file.try_clone()?.into());
        port.set_timeout(LONGEST_STALL)?;
        if is_left_open {
            let _ = port.set_exclusive(kept.was_exclusive);
            let _ = flock(file, FlockOperation::Unlock);
        }
        Ok(Self { port, file: kept, is_usb, busy_until: None })
    }

    pub fn set_rts(&mut self, is_raised: bool) -> io::Result<()> {
        Ok(self.port.write_request_to_send(is_raised)?)
    }

    /// Returns once the kernel has the bytes, which is before they have left.
    pub fn write(&mut self, bytes: &[u8], line: Line) -> io::Result<()> {
        let now = Instant::now();
        let start = self.busy_until.map_or(now, |until| until.max(now));
        let delay = if self.is_usb { USB_FRAME } else { Duration::ZERO };
        self.busy_until = Some(start + delay + line.wire_time(bytes.len()));
        traffic::write(&mut self.port, &self.file.file, bytes)
    }

    /// Returns once the last bit has left, whatever signals arrive.
    pub fn drain(&mut self) -> io::Result<()> {
        let Some(busy_until) = self.busy_until.take() else { return Ok(()) };
        let drained = loop {
            match self.port.flush() {
                // It has only been interrupted for longer than its time-out.
                Err(error) if error.kind() == ErrorKind::TimedOut => {}
                result => break result,
            }
        };
        // The drivers of the CH340, the PL2303 and CDC-ACM do not wait for the chip to send what it holds.
        thread::sleep(busy_until.saturating_duration_since(Instant::now()));
        drained
    }
}
