//! The simulated bus behind a pseudo-terminal, in real time.

use std::fs::File;
use std::io::{self, PipeReader, PipeWriter, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};
use rustix::termios::{self, OptionalActions, QueueSelector};

use super::bus::{Scenario, SimulatedBus};
use crate::link::line::uart::Nanos;

/// Bytes that nobody reads for this long are dropped, as on a wire that nobody is connected to.
const UNREAD_FOR: Duration = Duration::from_millis(1000);

/// Serves until dropped.
pub struct Server {
    pub port: PathBuf,
    thread: Option<(PipeWriter, JoinHandle<io::Result<()>>)>,
}

impl Server {
    pub fn start(scenario: &Scenario) -> Result<Self> {
        let open = || -> io::Result<(File, File, PathBuf)> {
            let master = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC)?;
            grantpt(&master)?;
            unlockpt(&master)?;
            rustix::io::ioctl_fionbio(&master, true)?;
            let port = PathBuf::from(ptsname(&master, Vec::new())?.to_string_lossy().into_owned());
            // Held open for as long as we serve, or the master side would hang up between clients.
            let slave = File::options().read(true).write(true).custom_flags(libc::O_NOCTTY).open(&port)?;
            let mut settings = termios::tcgetattr(&slave)?;
            settings.make_raw();
            settings.set_speed(scenario.line.baud)?;
            termios::tcsetattr(&slave, OptionalActions::Now, &settings)?;
            Ok((master.into(), slave, port))
        };
        let (master, slave, port) = open().context("cannot make a pseudo-terminal; check that /dev/pts is mounted")?;
        let ((stopped, stop), bus) = (io::pipe()?, SimulatedBus::new(scenario));
        Ok(Self { port, thread: Some((stop, thread::spawn(move || serve(bus, master, &slave, &stopped)))) })
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.thread.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}

fn serve(mut bus: SimulatedBus, mut master: File, slave: &File, stop: &PipeReader) -> io::Result<()> {
    let (began, mut buffer) = (Instant::now(), [0; 1024]);
    let mut last_drained = began;
    loop {
        let wait = bus
            .next_event()
            .map(|at| Duration::from_nanos(at as u64).saturating_sub(began.elapsed()).max(Duration::from_millis(2)));
        let mut watched = [PollFd::new(&master, PollFlags::IN), PollFd::new(stop, PollFlags::IN)];
        rustix::io::retry_on_intr(|| poll(&mut watched, wait.and_then(|wait| Timespec::try_from(wait).ok()).as_ref()))?;
        if !watched[1].revents().is_empty() {
            return Ok(());
        }
        if rustix::io::ioctl_fionread(slave)? == 0 {
            last_drained = Instant::now();
        } else if last_drained.elapsed() > UNREAD_FOR {
            termios::tcflush(slave, QueueSelector::IFlush)?;
        }
        for (_, bytes) in bus.advance(began.elapsed().as_nanos() as Nanos) {
            // A full buffer loses bytes, as an adapter's would.
            let _ = master.write(&bytes);
        }
        bus.set_adapter_baud(termios::tcgetattr(slave)?.output_speed().max(50));
        if let Ok(count) = master.read(&mut buffer) {
            bus.client_writes(&buffer[..count]);
        }
    }
}
