//! The other programs that have a port open. The kernel's lock is not enough: root passes it, and many take none.

use std::os::fd::OwnedFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::{fmt, fs, io};

use rustix::process::{Pid, PidfdFlags, PidfdGetfdFlags, pidfd_getfd, pidfd_open};

use super::device_node::DeviceNode;
use crate::base::text::printable;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Holder {
    pub pid: u32,
    pub name: String,
    /// The port's descriptor in that process.
    pub fd: i32,
}

impl Holder {
    /// A copy of the holder's descriptor. Unlike opening the port, this changes no pin. It needs Linux 5.6, and
    /// usually root.
    pub fn borrow(&self) -> io::Result<OwnedFd> {
        let pid = Pid::from_raw(self.pid as i32).ok_or(io::ErrorKind::NotFound)?;
        Ok(pidfd_getfd(pidfd_open(pid, PidfdFlags::empty())?, self.fd, PidfdGetfdFlags::empty())?)
    }

    /// Whether a lock goes with its descriptor, which a copy would keep in force after the holder has gone.
    pub fn has_file_lock(&self) -> bool {
        descriptor_info(self.pid, self.fd).lines().any(|line| line.starts_with("lock:"))
    }
}

impl fmt::Display for Holder {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&described(self.pid))
    }
}

fn name_of(pid: u32) -> Option<String> {
    let name = fs::read(format!("/proc/{pid}/comm")).ok()?;
    Some(printable(String::from_utf8_lossy(&name).trim()).into_owned())
}

/// `mbpoll (process 1234)`.
pub fn described(pid: u32) -> String {
    name_of(pid).map_or(format!("process {pid}"), |name| format!("{name} (process {pid})"))
}

fn descriptor_info(pid: u32, fd: i32) -> String {
    fs::read_to_string(format!("/proc/{pid}/fdinfo/{fd}")).unwrap_or_default()
}

/// Every process but this one.
pub fn other_processes() -> impl Iterator<Item = u32> {
    let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
    entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).filter(|&pid| pid != std::process::id())
}

/// Each descriptor of a process, with the name of its file. Empty if this user may not look.
pub fn open_files(pid: u32) -> Vec<(i32, PathBuf)> {
    let entries = fs::read_dir(format!("/proc/{pid}/fd")).into_iter().flatten().flatten();
    entries
        .filter_map(|entry| Some((entry.file_name().to_str()?.parse().ok()?, fs::read_link(entry.path()).ok()?)))
        .collect()
}

/// The program that made a pseudo-terminal keeps its slave side open, and is no rival.
fn has_made(pid: u32, files: &[(i32, PathBuf)], port: &DeviceNode) -> bool {
    let index = format!("tty-index:\t{}", rustix::fs::minor(port.metadata.rdev()));
    let mut masters = files.iter().filter(|(_, name)| name.ends_with("ptmx"));
    port.is_pseudo() && masters.any(|&(fd, _)| descriptor_info(pid, fd).lines().any(|line| line == index))
}

/// Every holder among the processes that this user may inspect.
pub fn all(path: &Path) -> Vec<Holder> {
    let (Ok(port), Ok(real_path)) = (DeviceNode::at(path), path.canonicalize()) else { return Vec::new() };
    let holder = |pid: u32| {
        let files = open_files(pid);
        let is_port = |(fd, name): &&(i32, PathBuf)| {
            // The name comes first, because asking about a file on a network disk can block.
            (*name == real_path || name.starts_with("/dev"))
                && fs::metadata(format!("/proc/{pid}/fd/{fd}")).is_ok_and(|file| port.is_same_as(&file))
        };
        let &(fd, _) = files.iter().find(is_port)?;
        if has_made(pid, &files, &port) {
            return None;
        }
        Some(Holder { pid, name: name_of(pid)?, fd })
    };
    other_processes().filter_map(holder).collect()
}
