//! The bus side of a real pseudo-terminal, played by the test.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::os::unix::fs::{OpenOptionsExt, symlink};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Instant;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};
use rustix::termios::{InputModes, OptionalActions, Termios, tcgetattr, tcsetattr};

use super::eventually;
use super::program::Home;

type Log = Arc<Mutex<Vec<(Instant, Vec<u8>)>>>;

/// Reached by the program as `port` in its home folder. Dropping it is unplugging the adapter.
pub struct Line {
    master: File,
    slave: File,
    link: std::path::PathBuf,
    received: Log,
    is_closed: Arc<AtomicBool>,
    listener: Option<JoinHandle<()>>,
}

impl Line {
    pub fn silent(home: &Home) -> Self {
        Self::answering(home, |_, _| {})
    }

    /// `answer` is given each write of the program, and the bus to answer on.
    pub fn answering(home: &Home, mut answer: impl FnMut(&[u8], &mut File) + Send + 'static) -> Self {
        let master = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC).unwrap();
        grantpt(&master).and_then(|()| unlockpt(&master)).unwrap();
        let name = ptsname(&master, Vec::new()).unwrap().into_string().unwrap();
        let slave = File::options().read(true).write(true).custom_flags(libc::O_NOCTTY).open(&name).unwrap();
        let mut settings = tcgetattr(&slave).unwrap();
        settings.make_raw();
        settings.set_speed(300).and_then(|()| tcsetattr(&slave, OptionalActions::Now, &settings)).unwrap();
        symlink(name, home.path("port")).unwrap();

        let (master, received, is_closed) = (File::from(master), Log::default(), Arc::new(AtomicBool::new(false)));
        let (mut bus, log, stop) = (master.try_clone().unwrap(), received.clone(), is_closed.clone());
        let listener = thread::spawn(move || {
            let mut buffer = [0; 2048];
            while !stop.load(Ordering::Relaxed) {
                if poll(&mut [PollFd::new(&bus, PollFlags::IN)], Some(&Timespec { tv_sec: 0, tv_nsec: 10_000_000 }))
                    == Ok(1)
                {
                    let count = bus.read(&mut buffer).unwrap();
                    log.lock().unwrap().push((Instant::now(), buffer[..count].to_vec()));
                    answer(&buffer[..count], &mut bus);
                }
            }
        });
        Self { master, slave, link: home.path("port"), received, is_closed, listener: Some(listener) }
    }

    /// Answers each request in `table` with the reply beside it.
    pub fn scripted(home: &Home, table: Vec<(Vec<u8>, Vec<u8>)>) -> Self {
        Self::answering(home, move |request, bus| {
            table.iter().filter(|(known, _)| known == request).for_each(|(_, reply)| bus.write_all(reply).unwrap());
        })
    }

    pub fn settings(&self) -> Termios {
        tcgetattr(&self.slave).unwrap()
    }

    /// Changes the settings, as another program would.
    pub fn change(&self, change: impl FnOnce(&mut Termios)) {
        let mut settings = self.settings();
        change(&mut settings);
        tcsetattr(&self.slave, OptionalActions::Now, &settings).unwrap();
    }

    /// Lifts the kernel's lock, so that a program without root can open the port as root's could.
    pub fn let_anyone_open(&self) {
        rustix::termios::ioctl_tiocnxcl(&self.slave).unwrap();
    }

    /// Waits until the program has set the port up, which it finishes by turning error marks on.
    #[track_caller]
    pub fn wait_until_open(&self) -> &Self {
        assert!(eventually(|| self.settings().input_modes.contains(InputModes::PARMRK)), "the port was never opened");
        self
    }

    pub fn is_as_found(&self) -> bool {
        self.settings().output_speed() == 300 && !self.settings().input_modes.contains(InputModes::PARMRK)
    }

    pub fn write(&self, bytes: impl AsRef<[u8]>) {
        (&self.master).write_all(bytes.as_ref()).unwrap();
    }

    /// Each write of the program so far.
    pub fn received(&self) -> Vec<Vec<u8>> {
        self.timed().into_iter().map(|(_, bytes)| bytes).collect()
    }

    pub fn timed(&self) -> Vec<(Instant, Vec<u8>)> {
        self.received.lock().unwrap().clone()
    }

    #[track_caller]
    pub fn assert_nothing_was_sent(&self) {
        super::pause(200);
        assert_eq!(self.received(), [[0u8; 0]; 0]);
    }
}

impl Drop for Line {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.link);
        self.is_closed.store(true, Ordering::Relaxed);
        self.listener.take().map(JoinHandle::join);
    }
}
