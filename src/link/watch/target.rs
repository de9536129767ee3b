//! The terminal being watched: how it is told from all others, and who has it open.

use std::fs::{self, Metadata};
use std::os::fd::OwnedFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, ensure};
use rustix::fs::{major, minor};

use crate::link::holders::{self, Holder};
use crate::link::ports;

/// The tracer's process name. It does not contain "tap485", so that `pkill -STOP tap485` cannot stop it.
pub const TRACER_NAME: &str = "port-tracer";

const PSEUDO_TERMINAL_MAJORS: std::ops::RangeInclusive<u32> = 136..=143;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Identity {
    /// The same under any name, and in any container.
    Hardware { device: u64 },
    /// Each container numbers its own, and a number is handed on to the next terminal, which could be someone's login.
    Pseudo { device: u64, filesystem: u64, made: (i64, i64) },
}

impl Identity {
    fn of(node: &Metadata) -> Option<Self> {
        if !node.file_type().is_char_device() {
            return None;
        }
        let device = node.rdev();
        if PSEUDO_TERMINAL_MAJORS.contains(&major(device)) {
            return Some(Self::Pseudo { device, filesystem: node.dev(), made: (node.ctime(), node.ctime_nsec()) });
        }
        Some(Self::Hardware { device })
    }
}

/// /dev/tty1 and its like are keyboards, and /dev/tty, /dev/console and /dev/ptmx stand for other terminals.
fn is_keyboard_or_alias(device: u64) -> bool {
    matches!((major(device), minor(device)), (4, 0..64) | (5, _))
}

fn sysfs_folder(device: u64) -> PathBuf {
    format!("/sys/dev/char/{}:{}", major(device), minor(device)).into()
}

/// The last part of where a symbolic link leads.
fn linked_name(link: &Path) -> Option<String> {
    Some(fs::read_link(link).ok()?.file_name()?.to_str()?.to_owned())
}

/// The processes, threads or descriptors that a folder of /proc lists.
pub fn numbered_entries(folder: &str) -> Vec<u32> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect()
}

#[derive(Clone, Debug)]
pub struct Target {
    /// With symbolic links followed.
    pub path: PathBuf,
    identity: Identity,
}

impl Target {
    pub fn at(port: &Path) -> Result<Self> {
        let not_a_port = || {
            anyhow!(
                "--watch needs a serial port of this machine, and {} is not one; `tap485 ports` lists them",
                port.display()
            )
        };
        ensure!(!port.to_string_lossy().contains("://"), not_a_port());
        let path = port.canonicalize().map_err(|_| anyhow!(ports::missing(port)))?;
        let identity = Identity::of(&path.metadata()?).ok_or_else(not_a_port)?;
        if let Identity::Hardware { device } = identity {
            let is_terminal = linked_name(&sysfs_folder(device).join("subsystem")).is_none_or(|class| class == "tty");
            ensure!(is_terminal && !is_keyboard_or_alias(device), not_a_port());
        }
        let target = Self { path, identity };
        ensure!(
            !target.is_someones_terminal(),
            "{} is a terminal that someone types at, not a bus, so it will not be watched. Check the name",
            port.display()
        );
        Ok(target)
    }

    /// Our own terminal, or a pseudo-terminal on which a program both takes its input and reports its errors.
    fn is_someones_terminal(&self) -> bool {
        let runs_on_it = |pid: u32| self.is_open_as(pid, 0) && self.is_open_as(pid, 2);
        runs_on_it(std::process::id()) || self.is_pseudo() && self.holders().iter().any(|it| runs_on_it(it.pid))
    }

    pub fn is_pseudo(&self) -> bool {
        matches!(self.identity, Identity::Pseudo { .. })
    }

    fn is_at(&self, path: &Path) -> bool {
        path.metadata().is_ok_and(|node| Identity::of(&node) == Some(self.identity))
    }

    pub fn is_present(&self) -> bool {
        self.is_at(&self.path)
    }

    /// Whether the process or thread `pid` has this terminal open as descriptor `fd`.
    pub fn is_open_as(&self, pid: u32, fd: i32) -> bool {
        let link = PathBuf::from(format!("/proc/{pid}/fd/{fd}"));
        // The name comes first, because asking about a file on a network disk can block.
        let may_be_device = |name: PathBuf| name == self.path || name.iter().any(|part| part == "dev");
        fs::read_link(&link).is_ok_and(may_be_device) && self.is_at(&link)
    }

    /// The kernel's name for a hardware port, such as `ttyUSB0`, whatever its node is called.
    pub fn kernel_name(&self) -> String {
        let (Identity::Hardware { device } | Identity::Pseudo { device, .. }) = self.identity;
        // In sysfs, `!` stands for `/`.
        let from_sysfs = linked_name(&sysfs_folder(device)).map(|name| name.replace('!', "/"));
        from_sysfs.unwrap_or_else(|| self.path.file_name().unwrap_or_default().to_string_lossy().into_owned())
    }

    /// Leaves out tracers, which borrow a descriptor for an instant.
    pub fn holders(&self) -> Vec<Holder> {
        let mut holders = holders::all(&self.path);
        holders.retain(|holder| holder.name != TRACER_NAME && self.is_open_as(holder.pid, holder.fd));
        holders
    }

    /// Any program's descriptor will do, even that of a pseudo-terminal's maker, which is not among its holders.
    pub fn any_descriptor(&self) -> Option<(u32, i32)> {
        let descriptors =
            |pid| numbered_entries(&format!("/proc/{pid}/fd")).into_iter().map(move |fd| (pid, fd as i32));
        numbered_entries("/proc").into_iter().flat_map(descriptors).find(|&(pid, fd)| self.is_open_as(pid, fd))
    }

    /// A copy of a program's descriptor, which changes no pin. It keeps the port open, so drop it at once.
    pub fn borrow(&self, pid: u32, fd: i32) -> Option<OwnedFd> {
        let copy = Holder { pid, fd, name: String::new() }.borrow().ok()?;
        // The program may have given the number to another file meanwhile.
        let file = fs::File::from(copy);
        (Identity::of(&file.metadata().ok()?) == Some(self.identity)).then(|| file.into())
    }
}
