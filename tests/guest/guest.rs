//! One test's turn in the guest.
//!
//! Commands are run by busybox's `sh`, as root, in an empty `/work`. `tap485` is on the path, and so are the host's own
//! programs, such as mbpoll, because the host's /usr is mounted. The project's `tests` folder is at `/tests`.
#![allow(dead_code)]

use std::ops::Deref;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard};

use crate::bus::Bus;
use crate::machine::{FIRST_ADAPTER, Machine, in_time};
use crate::support::program::Output;
use crate::terminal::Terminal;

pub struct Guest {
    pub machine: Machine,
    /// A 16550A under the 8250 driver.
    pub uart: Bus,
    /// An FT232 under ftdi_sio.
    pub ftdi: Bus,
    pub kernel_console: Bus,
    terminal: Bus,
    jobs: AtomicUsize,
}

/// The other tests wait until this is dropped.
pub struct Turn(MutexGuard<'static, Option<Guest>>);

impl Deref for Turn {
    type Target = Guest;
    fn deref(&self) -> &Guest {
        self.0.as_ref().unwrap()
    }
}

impl Turn {
    /// Ends the guest, after a change that only a new boot can undo.
    pub fn power_off(mut self) {
        *self.0 = None;
    }
}

/// The guest, with nothing running and its ports as after a boot. It boots for the first test, and after a failed one.
pub fn turn() -> Turn {
    static GUEST: Mutex<Option<Guest>> = Mutex::new(None);
    let mut guest = GUEST.lock().unwrap_or_else(|failed| {
        GUEST.clear_poison();
        let mut guest = failed.into_inner();
        *guest = None;
        guest
    });
    guest.get_or_insert_with(Guest::boot).reset();
    Turn(guest)
}

fn quoted(text: &str) -> String {
    format!("'{}'", text.replace('\'', r"'\''"))
}

/// `command`, run by a user who is in `dialout` and is not root.
pub fn without_root(command: &str) -> String {
    format!("su -p engineer -c {}", quoted(&format!("exec {command}")))
}

impl Guest {
    fn boot() -> Self {
        let (machine, wires) = Machine::boot();
        Self {
            machine,
            uart: Bus::new("/dev/ttyS1", wires.uart),
            ftdi: Bus::new("/dev/ttyUSB0", wires.ftdi),
            kernel_console: Bus::new("/dev/ttyS0", wires.kernel_console),
            terminal: Bus::new("/dev/hvc0", wires.terminal),
            jobs: AtomicUsize::new(0),
        }
    }

    fn reset(&self) {
        self.buses().into_iter().for_each(Bus::reset);
        self.machine.shell("kill -9 -1 2> /dev/null; cd /; rm -rf /work /run/lock/*; mkdir -m 1777 /work; cd /work");
        self.wait_until("[ -e /dev/ttyUSB0 ]");
        for bus in self.buses() {
            self.make_fresh(bus);
        }
        self.kernel_console.reset();
    }

    /// Takes the bytes that wait for the port, and gives it the settings of one that was never opened, echo included.
    pub fn make_fresh(&self, bus: &Bus) {
        let script = format!(
            "chgrp dialout {0}; chmod 660 {0}; exec < {0}
             stty raw -echo clocal min 0 time 2; cat > /dev/null; stty sane 9600 cs8 -parenb -cstopb -parmrk hupcl",
            bus.port
        );
        self.run(&script).expect(0, &[]);
        bus.reset();
    }

    /// Both drivers.
    pub fn buses(&self) -> [&Bus; 2] {
        [&self.uart, &self.ftdi]
    }

    /// Runs a shell script to its end.
    pub fn run(&self, script: &str) -> Output {
        let line = format!("sh -c {} < /dev/null > /jobs/run.out 2> /jobs/run.err; echo $?", quoted(script));
        self.output_of("run", &line)
    }

    /// `print_code` prints the exit status, or an empty line if there is none yet.
    fn output_of(&self, job: &str, print_code: &str) -> Output {
        const DIVIDER: &str = "<standard error follows>";
        let said = self
            .machine
            .shell(&format!("{print_code}; echo -n '{DIVIDER}' | cat /jobs/{job}.out - /jobs/{job}.err 2> /dev/null"));
        let (code, streams) = said.split_once('\n').unwrap();
        let (stdout, stderr) = streams.split_once(DIVIDER).unwrap();
        Output { code: code.parse().ok(), stdout: stdout.into(), stderr: stderr.into() }
    }

    /// Starts one command in the background. It is killed when the next test begins.
    pub fn start(&self, command: &str) -> Job<'_> {
        let name = self.jobs.fetch_add(1, Ordering::Relaxed).to_string();
        let (files, command) = (format!("/jobs/{name}"), quoted(&format!("exec {command}")));
        let pid = self.machine.shell(&format!(
            "echo > {files}.code
             echo $( (sh -c {command} > {files}.out 2> {files}.err & echo $!; exec > /dev/null
                      wait $!; echo $? > {files}.code) < /dev/null 2> /dev/null & )"
        ));
        Job { guest: self, name, pid: pid.trim().parse().unwrap() }
    }

    /// Starts tap485 on `bus`, and waits until it has set the port up, which it finishes by turning error marks on.
    pub fn listen(&self, bus: &Bus, arguments: &str) -> Job<'_> {
        let job = self.start(&format!("tap485 {arguments} {}", bus.port));
        // Opening the port to ask any earlier would make this test its holder.
        self.wait_until(&format!(
            "ls -l /proc/{0}/fd | grep -q {1} && stty -a -F {1} | grep -q ' parmrk'",
            job.pid, bus.port
        ));
        job
    }

    /// Starts a command on the guest's terminal.
    pub fn start_on_terminal(&self, command: &str) -> (Job<'_>, Terminal<'_>) {
        let terminal = Terminal::new(&self.terminal);
        let script = quoted(&format!("stty sane rows 24 cols 80; exec {command}"));
        (self.start(&format!("setsid -c sh -c {script} <> {} >&0 2>&0", self.terminal.port)), terminal)
    }

    /// Waits until a shell command succeeds.
    #[track_caller]
    pub fn wait_until(&self, condition: &str) {
        assert!(in_time(|| self.run(condition).code == Some(0)), "`{condition}` never came true");
    }

    /// Writes a file, which may be a program.
    pub fn put(&self, path: &str, content: impl AsRef<[u8]>) {
        let digits = hex::encode(content);
        self.machine.shell(&format!("xxd -r -p > {path} << END\n{digits}\nEND\nchmod 755 {path}"));
    }

    pub fn unplug(&self) {
        assert_eq!(self.machine.monitor("device_del adapter"), "");
        self.wait_until("[ ! -e /dev/ttyUSB0 ]");
    }

    /// Plugs in an FTDI with this serial number, on the same wire. A test must end with the first one plugged back.
    pub fn plug(&self, serial_number: &str) {
        let command = format!("device_add usb-serial,id=adapter,chardev=ftdi,serial={serial_number}");
        assert!(in_time(|| self.machine.monitor(&command).is_empty()), "cannot plug the adapter in");
        self.wait_until("ls /dev/ttyUSB*");
    }

    pub fn plug_back(&self) {
        self.plug(FIRST_ADAPTER);
    }
}

pub struct Job<'a> {
    guest: &'a Guest,
    name: String,
    pub pid: u32,
}

impl Job<'_> {
    /// What it has printed so far. `code` is `None` while it runs, and 128 plus the signal if one ended it.
    pub fn output(&self) -> Output {
        self.guest.output_of(&self.name, &format!("read code < /jobs/{}.code; echo $code", self.name))
    }

    #[track_caller]
    pub fn wait_for(&self, phrase: &str) {
        let mut said = String::new();
        in_time(|| {
            let output = self.output();
            said = output.stdout + &output.stderr;
            said.contains(phrase) || output.code.is_some()
        });
        assert!(said.contains(phrase), "`{phrase}` is not in: {said}");
    }

    /// `name` is as `kill` takes it, such as `STOP`. A background job ignores `INT`.
    pub fn signal(&self, name: &str) {
        self.guest.machine.shell(&format!("kill -{name} {} 2> /dev/null", self.pid));
    }

    #[track_caller]
    pub fn finish(self) -> Output {
        assert!(in_time(|| self.output().code.is_some()), "still running: {}", self.output().stderr);
        self.output()
    }

    #[track_caller]
    pub fn stop(self) -> Output {
        self.signal("TERM");
        self.finish()
    }
}
