//! What differs between kernels, and putting a program on one of their functions.

use std::ffi::CStr;
use std::os::fd::{AsFd, OwnedFd};
use std::{fs, io};

use anyhow::{Context, Error, Result, anyhow, bail, ensure};
use rustix::process::{Resource, Rlimit, setrlimit};

use super::assembler::{Assembler, Helper, Register, Width};
use crate::link::watch::sys::{self, Map};

const KPROBE_KIND: &str = "/sys/bus/event_source/devices/kprobe/type";

#[derive(Clone, Copy)]
pub enum When {
    Entry = 0,
    Return = 1,
}

/// Where a probe finds a function's arguments and result among the saved registers, as byte offsets.
#[derive(Clone, Copy)]
struct Convention {
    word: Width,
    arguments: [i32; 4],
    result: i32,
}

impl Convention {
    /// By the kernel's architecture, not ours: a 32-bit system often runs on a 64-bit kernel.
    fn of(architecture: &str) -> Result<Self> {
        Ok(match architecture {
            "x86_64" => Self { word: Width::U64, arguments: [112, 104, 96, 88], result: 80 },
            "aarch64" | "armv8l" => Self { word: Width::U64, arguments: [0, 8, 16, 24], result: 0 },
            "armv6l" | "armv7l" => Self { word: Width::U32, arguments: [0, 4, 8, 12], result: 0 },
            other => bail!("tap485 has no probes for a kernel on {other}"),
        })
    }
}

/// `6.1.0-28-arm64` as the kernel's `LINUX_VERSION_CODE`.
fn version_code(release: &str) -> u32 {
    let mut numbers = release.split(|c: char| !c.is_ascii_digit()).map(|number| number.parse().unwrap_or(0));
    (0..3).fold(0, |code, _| code << 8 | numbers.next().unwrap_or(0u32).min(255))
}

/// Tests must never put a probe on the machine that runs them, only in a guest. Release builds have no such door.
fn is_forbidden_by_tests() -> bool {
    cfg!(test) || cfg!(debug_assertions) && std::env::var_os("TAP485_NO_PROBES").is_some()
}

pub fn explain(error: io::Error) -> Error {
    match error.raw_os_error() {
        Some(libc::ENOSYS) => anyhow!("this kernel was built without eBPF (CONFIG_BPF_SYSCALL)"),
        Some(libc::EPERM | libc::EACCES) => {
            anyhow!("the kernel refuses them even to root, as it does in a container or under lockdown")
        }
        _ => anyhow!("the kernel refuses them ({error}); it needs CONFIG_BPF_EVENTS"),
    }
}

/// A map with one value, which programs use as their memory.
pub fn memory(size: usize) -> Result<Map> {
    const ARRAY: u32 = 2;
    Map::create(ARRAY, size, 1).map_err(explain)
}

pub struct Machine {
    convention: Convention,
    version: u32,
    kprobe_kind: u32,
    /// Copies `R2` bytes from the kernel's memory at `R3` to `R1`.
    pub read_kernel: Helper,
}

impl Machine {
    pub fn this() -> Result<Self> {
        ensure!(!is_forbidden_by_tests(), "TAP485_NO_PROBES is set");
        let kprobe_kind = fs::read_to_string(KPROBE_KIND).ok().and_then(|text| text.trim().parse().ok());
        let kprobe_kind =
            kprobe_kind.context("this kernel was built without them (CONFIG_KPROBE_EVENTS), or is older than 4.17")?;
        let system = rustix::system::uname();
        // Before Linux 5.11, maps and programs count against a limit that is often only 64 KiB.
        let _ = setrlimit(Resource::Memlock, Rlimit { current: None, maximum: None });
        let version = version_code(&system.release().to_string_lossy());
        Ok(Self {
            convention: Convention::of(&system.machine().to_string_lossy())?,
            version,
            kprobe_kind,
            read_kernel: if version < version_code("5.5") { Helper::ReadAnywhere } else { Helper::ReadKernel },
        })
    }

    /// Loads the probed function's argument number `index`, a pointer. `saved` holds what `R1` did at the start.
    pub fn load_pointer(&self, code: &mut Assembler, to: Register, saved: Register, index: usize) {
        code.load(self.convention.word, to, saved, self.convention.arguments[index]);
    }

    /// Loads the lower half of an argument, since a count is an `int` in some kernels and a `size_t` in others.
    pub fn load_count(&self, code: &mut Assembler, to: Register, saved: Register, index: usize) {
        code.load(Width::U32, to, saved, self.convention.arguments[index]);
    }

    pub fn load_result(&self, code: &mut Assembler, to: Register, saved: Register) {
        code.load(Width::U32, to, saved, self.convention.result);
    }

    /// The probe stays until the descriptor is closed.
    pub fn attach(&self, function: &CStr, when: When, program: &[u64]) -> Result<OwnedFd> {
        let program = sys::load_program(program, self.version).map_err(explain)?;
        let probe = sys::open_event(self.kprobe_kind, when as u64, Some(function), 0)
            .with_context(|| format!("the kernel's function {} cannot be probed", function.to_string_lossy()))?;
        sys::attach_program(probe.as_fd(), program.as_fd()).map_err(explain)?;
        Ok(probe)
    }
}

#[cfg(test)]
mod tests {
    use super::version_code;

    #[test]
    fn vendors_releases_give_the_kernels_version_code() {
        let codes = ["6.1.0-28-arm64", "4.19.94-ti-r42", "4.19.325+", "5.5"].map(version_code);
        assert_eq!(codes, [0x06_01_00, 0x04_13_5E, 0x04_13_FF, 0x05_05_00]);
    }
}
