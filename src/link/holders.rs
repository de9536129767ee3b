//! Finds another program with a port open. The kernel's lock is not enough: root passes it, and many programs take none.

use std::fs;
use std::path::Path;

/// `mbpoll (process 1234)`, among the processes that this user may inspect.
pub fn find(port: &Path) -> Option<String> {
    let port = port.canonicalize().ok()?;
    let pty_line = port.strip_prefix("/dev/pts").ok().map(|index| format!("tty-index:\t{}", index.display()));
    fs::read_dir("/proc").ok()?.flatten().find_map(|process| {
        let pid: u32 = process.file_name().to_str()?.parse().ok().filter(|&pid| pid != std::process::id())?;
        let open_files: Vec<_> = fs::read_dir(process.path().join("fd"))
            .ok()?
            .flatten()
            .filter_map(|fd| Some((fd.file_name(), fs::read_link(fd.path()).ok()?)))
            .collect();
        open_files.iter().find(|(_, target)| *target == port)?;
        // The program that made a pseudo-terminal keeps its slave side open, and is no rival.
        let made_it = open_files.iter().filter(|(_, target)| target.ends_with("ptmx")).any(|(fd, _)| {
            let info = fs::read_to_string(process.path().join("fdinfo").join(fd)).unwrap_or_default();
            info.lines().any(|line| Some(line) == pty_line.as_deref())
        });
        let name = fs::read_to_string(process.path().join("comm")).unwrap_or_default();
        (!made_it).then(|| format!("{} (process {pid})", name.trim()))
    })
}
