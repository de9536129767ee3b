//! Finds the fields of the kernel's `struct tty_struct`, which move with its version and configuration.
//!
//! We ask a harmless question of a terminal whose name and settings we know. A probe copies the structure that the
//! kernel looks at to answer, and the known values show where the fields are.

use std::os::fd::{AsFd, OwnedFd};
use std::thread;

use anyhow::{Context, Result, anyhow};
use rustix::pty::{OpenptFlags, ioctl_tiocgptpeer, openpt, unlockpt};

use super::assembler::BpfRegister::{Frame, R1, R2, R3, R6, R7, R8};
use super::assembler::{Assembler, BpfTest, Helper, Width};
use super::machine::{Machine, When, memory};
use crate::link::watch::settings::Settings;
use crate::link::watch::sys::Map;
use crate::link::watch::target::WatchedPort;

/// The structure is under 1 KiB in ordinary kernels, and larger in those built for debugging.
const COPIED: i32 = 2048;
/// It is copied in pieces, because a piece beyond its end may be unreadable.
const PIECE: i32 = 128;
/// The copy follows the structure's address.
const COPY_AT: i32 = 8;

/// How a program tells our port from every other terminal.
#[derive(Clone, Debug)]
pub enum TerminalFilter {
    /// A hardware port has a new structure each time that it is opened, but always the same name.
    Name { at: i32, name: String },
    /// A pseudo-terminal shares its name with others, but keeps one structure for its whole life.
    Address(u64),
}

#[derive(Clone, Debug)]
pub struct KernelLayout {
    pub filter: TerminalFilter,
    pub settings_at: i32,
}

/// What the probe saw of one terminal.
struct KernelSample {
    address: u64,
    structure: Vec<u8>,
    settings: Settings,
}

/// The probe that takes samples.
pub struct Sampler {
    memory: Map,
    /// Only a thread of this name is sampled. A process id would not do: in a container, ours is not the kernel's.
    thread_name: String,
    _probe: OwnedFd,
}

impl Sampler {
    pub fn attach(machine: &Machine) -> Result<Self> {
        const NAME_AT: i32 = -24;
        let (saved, tty, copy) = (R6, R7, R8);
        let memory = memory((COPY_AT + COPIED) as usize)?;
        let thread_name = [(); 8].map(|()| fastrand::alphanumeric() as u8);

        let mut code = Assembler::default();
        code.set(saved, R1);
        code.point(R1, Frame, NAME_AT);
        code.set(R2, 16);
        code.call(Helper::ThreadName);
        code.load(Width::U64, R1, Frame, NAME_AT);
        code.set_wide(R2, u64::from_ne_bytes(thread_name));
        code.exit_if(R1, BpfTest::Differs, R2);
        code.look_up(copy, &memory.fd);
        machine.load_pointer(&mut code, tty, saved, 0);
        code.store(Width::U64, copy, 0, tty);
        for offset in (0..COPIED).step_by(PIECE as usize) {
            code.point(R1, copy, COPY_AT + offset);
            code.set(R2, PIECE);
            code.point(R3, tty, offset);
            code.call(machine.read_kernel);
        }
        let probe = machine.attach(c"n_tty_ioctl", When::Entry, &code.finish())?;
        Ok(Self { memory, thread_name: String::from_utf8_lossy(&thread_name).into_owned(), _probe: probe })
    }

    fn sample(&self, terminal: OwnedFd) -> Result<KernelSample> {
        let asker = thread::Builder::new().name(self.thread_name.clone()).spawn(move || Settings::of(terminal))?;
        let settings = asker.join().ok().flatten().context("the terminal's settings cannot be read")?;
        let copy = self.memory.get(0)?;
        let (address, structure) = copy.split_first_chunk().context("the kernel's copy is short")?;
        Ok(KernelSample { address: u64::from_ne_bytes(*address), structure: structure.to_vec(), settings })
    }

    /// Samples a new pseudo-terminal, and gives its name too.
    fn sample_our_own(&self) -> Result<(KernelSample, String)> {
        let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
        let master = openpt(flags).context("no pseudo-terminal can be made; is /dev/pts mounted?")?;
        unlockpt(&master)?;
        let slave = ioctl_tiocgptpeer(&master, flags)?;
        let number = rustix::fs::minor(rustix::fs::fstat(slave.as_fd())?.st_rdev);
        Ok((self.sample(slave)?, format!("pts{number}")))
    }

    fn sample_target(&self, target: &WatchedPort) -> Result<KernelSample> {
        let (pid, fd) = target
            .any_descriptor()
            .with_context(|| format!("no program has {} open. Start the program first", target.path().display()))?;
        let borrowed = target.borrow(pid, fd);
        self.sample(borrowed.context("on this port, kernel probes need Linux 5.6; pass --watch=trace")?)
    }

    pub fn layout(&self, target: &WatchedPort) -> Result<KernelLayout> {
        if target.is_pseudo() {
            let sample = self.sample_target(target)?;
            return Ok(KernelLayout {
                filter: TerminalFilter::Address(sample.address),
                settings_at: sample.settings_at()?,
            });
        }
        let name = target.kernel_name();
        let (sample, sample_name) = match self.sample_our_own() {
            Ok(ours) => ours,
            Err(error) => (self.sample_target(target).map_err(|_| error)?, name.clone()),
        };
        let at =
            sample.find(|bytes| bytes.strip_prefix(sample_name.as_bytes()).is_some_and(|it| it.starts_with(&[0])))?;
        Ok(KernelLayout { filter: TerminalFilter::Name { at, name }, settings_at: sample.settings_at()? })
    }
}

impl KernelSample {
    /// The offset of the first field that `is_field`. Both of those we want are aligned to four bytes.
    fn find(&self, is_field: impl Fn(&[u8]) -> bool) -> Result<i32> {
        let found = (0..COPIED).step_by(4).find(|&at| is_field(&self.structure[at as usize..]));
        found.ok_or_else(|| anyhow!("this kernel's terminals are laid out in an unknown way; pass --watch=trace"))
    }

    fn settings_at(&self) -> Result<i32> {
        self.find(|bytes| Settings::from_termios(bytes) == Some(self.settings))
    }
}
