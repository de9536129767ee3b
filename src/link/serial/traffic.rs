//! Reading and writing a serial port, whoever has set it up.

use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::os::fd::AsFd;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::retry_on_intr;
use rustix::termios::{self, InputModes};

use crate::link::discover::device_node::DeviceNode;
use crate::link::line::errors::LineErrors;
use crate::link::line::marks::Marks;
use crate::link::sys;
use crate::link::transport::Unescape;

/// With no flow control a port always drains, so one that takes nothing for this long is stuck.
pub const LONGEST_STALL: Duration = Duration::from_secs(2);

/// Writes all of `bytes` to `writer`, which is `port` and does not block.
pub fn write(mut writer: impl Write, port: &File, mut bytes: &[u8]) -> io::Result<()> {
    let stall = Timespec { tv_sec: LONGEST_STALL.as_secs() as _, tv_nsec: 0 };
    while !bytes.is_empty() {
        match writer.write(bytes) {
            Ok(count) => bytes = &bytes[count..],
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
                if retry_on_intr(|| poll(&mut [PollFd::new(port, PollFlags::OUT)], Some(&stall)))? == 0 {
                    return Err(io::Error::new(ErrorKind::TimedOut, "the port takes no more bytes"));
                }
            }
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

/// Takes error marks out for as long as the port makes them. Any program that has the port can change that.
pub fn unmarking(port: &File, mut is_marking: bool) -> io::Result<Unescape> {
    let (port, mut marks) = (port.try_clone()?, Marks::default());
    Ok(Box::new(move |bytes| {
        // After a hang-up the settings cannot be read, though bytes still can.
        is_marking = termios::tcgetattr(&port).map_or(is_marking, |now| now.input_modes.contains(InputModes::PARMRK));
        Ok(if is_marking { marks.strip(bytes) } else { bytes.to_vec() })
    }))
}

/// The driver's error counts from when this was made.
pub struct ErrorCounter(Option<LineErrors>);

impl ErrorCounter {
    pub fn start(file: &File, port: &DeviceNode) -> Self {
        Self(sys::error_counts(file.as_fd()).ok().filter(|_| port.reports_errors()))
    }

    pub fn read(&self, file: &File) -> Option<LineErrors> {
        let start = self.0?;
        Some(sys::error_counts(file.as_fd()).ok()?.since(start))
    }
}
