//! Reading and writing a serial port, whoever has set it up.

use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::os::fd::AsFd;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::termios::{self, InputModes};

use crate::link::device_node::DeviceNode;
use crate::link::line_errors::LineErrors;
use crate::link::marks::Marks;
use crate::link::sys;
use crate::link::transport::Unescape;

/// With no flow control a port always drains, so one that takes nothing for this long is stuck.
const LONGEST_STALL: Timespec = Timespec { tv_sec: 2, tv_nsec: 0 };

pub fn write(mut port: &File, mut bytes: &[u8]) -> io::Result<()> {
    while !bytes.is_empty() {
        match port.write(bytes) {
            Ok(count) => bytes = &bytes[count..],
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
                if poll(&mut [PollFd::new(port, PollFlags::OUT)], Some(&LONGEST_STALL))? == 0 {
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
