//! The tracer's reports to tap485: a line of JSON for each sighting, down a pipe that is never waited for.

use std::io;
use std::os::fd::OwnedFd;

use crate::link::watch::sighting::{Sighting, Transfer};

/// Room for about 2,000 polls, should tap485 stop reading for a while.
const PIPE_SIZE: usize = 1 << 20;
/// With this many bytes in hex, a line stays under 4096 bytes, which a pipe takes whole or not at all.
const MOST_BYTES_IN_A_LINE: usize = 1536;

pub struct Outbox {
    pipe: OwnedFd,
    /// Reports that did not fit, and have not been owned up to.
    lost: u64,
}

impl Outbox {
    pub fn new(pipe: OwnedFd) -> io::Result<Self> {
        rustix::io::ioctl_fionbio(&pipe, true)?;
        let _ = rustix::pipe::fcntl_setpipe_size(&pipe, PIPE_SIZE);
        Ok(Self { pipe, lost: 0 })
    }

    fn write(&self, sighting: &Sighting) -> bool {
        let Ok(mut line) = serde_json::to_vec(sighting) else { return false };
        line.push(b'\n');
        rustix::io::write(&self.pipe, &line).is_ok()
    }

    /// Reports any losses, if there is room. True if none is left to report.
    pub fn settle(&mut self) -> bool {
        if self.lost > 0 && self.write(&Sighting::Lost(self.lost)) {
            self.lost = 0;
        }
        self.lost == 0
    }

    fn send_line(&mut self, sighting: &Sighting) {
        if !(self.settle() && self.write(sighting)) {
            self.lost += 1;
        }
    }

    pub fn send(&mut self, sighting: Sighting) {
        match sighting {
            Sighting::Lost(count) => self.lost += count,
            Sighting::Transfer(mut transfer) => {
                for piece in std::mem::take(&mut transfer.bytes).chunks(MOST_BYTES_IN_A_LINE) {
                    self.send_line(&Sighting::Transfer(Transfer { bytes: piece.to_vec(), ..transfer.clone() }));
                }
            }
            other => self.send_line(&other),
        }
    }
}
