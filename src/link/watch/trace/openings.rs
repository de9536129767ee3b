//! Notices that the port was opened, even by a program that closes it again before it can be found.
//!
//! The kernel does not say who opened it. So the openings by traced threads are counted, and any more are another's.

use std::collections::HashMap;
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::time::Duration;

use rustix::fs::inotify::{self, CreateFlags, ReadFlags, WatchFlags};

use super::abi::{Call, CallKind, CallStop};
use crate::base::time::millis;
use crate::link::watch::sighting::uptime;
use crate::link::watch::target::WatchedPort;

/// A call that has taken this long to open a file is blocked, and is not waited for.
const LONGEST_OPEN: Duration = millis(1000);

/// Becomes readable when the port is opened or closed. `None` if the kernel will not tell.
pub fn subscribe(target: &WatchedPort) -> Option<OwnedFd> {
    let events = inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK).ok()?;
    // The kernel merges neighbouring events that are alike, and the closings keep the openings apart.
    let wanted = WatchFlags::OPEN | WatchFlags::CLOSE_WRITE | WatchFlags::CLOSE_NOWRITE;
    inotify::add_watch(&events, target.path(), wanted).ok()?;
    Some(events)
}

/// Takes the events that wait, and counts the openings among them.
pub fn take_count(events: &OwnedFd) -> usize {
    let mut room = [MaybeUninit::uninit(); 1024];
    let mut reader = inotify::Reader::new(events, &mut room);
    let kinds = std::iter::from_fn(|| Some(reader.next().ok()?.events()));
    kinds.filter(|kind| kind.contains(ReadFlags::OPEN)).count()
}

pub struct Openings {
    target: WatchedPort,
    events: OwnedFd,
    /// The traced threads that are opening some file, and since when.
    in_progress: HashMap<u32, Duration>,
    /// How often traced threads have opened the port since the events were last taken.
    traced: usize,
}

impl Openings {
    pub fn of(target: &WatchedPort) -> Option<Self> {
        Some(Self { target: target.clone(), events: subscribe(target)?, in_progress: HashMap::new(), traced: 0 })
    }

    pub fn observe(&mut self, thread: u32, stop: CallStop) {
        let was_opening = self.in_progress.remove(&thread).is_some();
        match stop {
            CallStop::Start(Some(Call { kind: CallKind::Open, .. })) => {
                self.in_progress.insert(thread, uptime());
            }
            CallStop::End(fd @ 0..) if was_opening && self.target.is_open_as(thread, fd as i32) => self.traced += 1,
            _ => {}
        }
    }

    pub fn forget(&mut self, thread: u32) {
        self.in_progress.remove(&thread);
    }

    /// How often programs that are not traced have opened the port, since this was last asked.
    pub fn take_untraced(&mut self) -> usize {
        // An event comes before the end of its call.
        if self.in_progress.values().any(|&began| uptime() < began + LONGEST_OPEN) {
            return 0;
        }
        take_count(&self.events).saturating_sub(std::mem::take(&mut self.traced))
    }
}
