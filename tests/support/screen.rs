//! The real binary on a pseudo-terminal, read through a terminal emulator.

use std::io::{Read, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use portable_pty::{Child, CommandBuilder, MasterPty, PtySize, native_pty_system};
use rustix::process::{Pid, Signal, kill_process};

use super::program::{BINARY, Home};
use super::{eventually, pause};

pub const ESC: &str = "\x1b";
pub const UP: &str = "\x1b[A";

pub struct Seen {
    pub emulator: vt100::Parser,
    pub bytes: Vec<u8>,
}

pub struct Console {
    pub seen: Arc<Mutex<Seen>>,
    /// While set, the terminal takes no output, like a link that has stalled.
    pub is_stalled: Arc<AtomicBool>,
    child: Box<dyn Child + Send + Sync>,
    master: Box<dyn MasterPty + Send>,
    keyboard: Box<dyn Write + Send>,
}

fn size(cols: u16, rows: u16) -> PtySize {
    PtySize { rows, cols, pixel_width: 0, pixel_height: 0 }
}

impl Console {
    pub fn start(home: &Home, arguments: &str) -> Self {
        Self::start_with(home, arguments, (80, 24), &[])
    }

    pub fn start_with(home: &Home, arguments: &str, (cols, rows): (u16, u16), environment: &[(&str, &str)]) -> Self {
        let (pair, mut command) = (native_pty_system().openpty(size(cols, rows)).unwrap(), CommandBuilder::new(BINARY));
        command.args(arguments.split_whitespace());
        command.cwd(home.path(""));
        command.env("TERM", "xterm");
        home.environment().iter().for_each(|(name, value)| command.env(name, value));
        environment.iter().for_each(|(name, value)| command.env(name, value));
        let seen = Arc::new(Mutex::new(Seen {
            emulator: vt100::Parser::new(rows.try_into().unwrap(), cols.try_into().unwrap(), 0),
            bytes: Vec::new(),
        }));
        let (is_stalled, mut output) = (Arc::new(AtomicBool::new(false)), pair.master.try_clone_reader().unwrap());
        let (shared, stalled, child) = (seen.clone(), is_stalled.clone(), pair.slave.spawn_command(command).unwrap());
        std::thread::spawn(move || {
            let mut buffer = [0; 8192];
            while let Ok(count @ 1..) = output.read(&mut buffer) {
                let mut seen = shared.lock().unwrap();
                seen.emulator.process(&buffer[..count]);
                seen.bytes.extend(&buffer[..count]);
                drop(seen);
                while stalled.load(Ordering::Relaxed) {
                    pause(10);
                }
            }
        });
        Self { seen, is_stalled, child, keyboard: pair.master.take_writer().unwrap(), master: pair.master }
    }

    pub fn text(&self) -> String {
        let seen = self.seen.lock().unwrap();
        let screen = seen.emulator.screen();
        screen.rows(0, screen.size().1.into()).collect::<Vec<_>>().join("\n")
    }

    pub fn raw(&self) -> Vec<u8> {
        self.seen.lock().unwrap().bytes.clone()
    }

    pub fn byte_count(&self) -> usize {
        self.seen.lock().unwrap().bytes.len()
    }

    #[track_caller]
    pub fn sees(&mut self, phrase: &str) -> &mut Self {
        assert!(eventually(|| self.text().contains(phrase)), "`{phrase}` is not on the screen:\n{}", self.text());
        self
    }

    #[track_caller]
    pub fn loses(&mut self, phrase: &str) -> &mut Self {
        assert!(eventually(|| !self.text().contains(phrase)), "`{phrase}` is still on the screen:\n{}", self.text());
        self
    }

    pub fn write(&mut self, keys: &str) {
        self.keyboard.write_all(keys.as_bytes()).unwrap();
    }

    /// With a pause after it, as after a person's keys.
    pub fn press(&mut self, keys: &str) -> &mut Self {
        self.write(keys);
        pause(80);
        self
    }

    pub fn paste(&mut self, text: &str) -> &mut Self {
        self.press(&format!("\x1b[200~{text}\x1b[201~"))
    }

    /// The emulator keeps its size, which it cannot survive losing.
    pub fn resize(&mut self, cols: u16, rows: u16) {
        self.master.resize(size(cols, rows)).unwrap();
        pause(30);
    }

    pub fn pid(&self) -> u32 {
        self.child.process_id().unwrap()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_raw(self.pid() as i32).unwrap(), signal).unwrap();
    }

    /// Waits for the exit, checks that the terminal was given back, and gives the exit status.
    #[track_caller]
    pub fn ended(&mut self) -> u32 {
        assert!(eventually(|| self.child.try_wait().unwrap().is_some()), "still running:\n{}", self.text());
        let is_restored = || {
            let seen = self.seen.lock().unwrap();
            let screen = seen.emulator.screen();
            !screen.alternate_screen() && !screen.hide_cursor() && !screen.bracketed_paste()
        };
        assert!(eventually(is_restored), "the screen was not restored");
        let modes = self.master.get_termios().unwrap().local_flags.bits();
        assert_eq!(modes & (libc::ICANON | libc::ECHO), libc::ICANON | libc::ECHO, "the terminal was left raw");
        self.child.wait().unwrap().exit_code()
    }

    #[track_caller]
    pub fn quit(&mut self) {
        self.write("\x03");
        assert_eq!(self.ended(), 0);
    }
}

impl Drop for Console {
    fn drop(&mut self) {
        if self.child.try_wait().is_ok_and(|status| status.is_none()) {
            self.signal(Signal::KILL);
            let _ = self.child.wait();
        }
    }
}
