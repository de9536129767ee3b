//! The system calls that no safe crate wraps.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, IntoRawFd, OwnedFd};

use serialport::TTYPort;

use super::line::errors::LineErrors;

/// `struct serial_rs485`: the flags, two delays and padding.
pub type Rs485Settings = [u32; 8];

fn checked(status: libc::c_int) -> io::Result<()> {
    if status < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

/// Hands an open port to `serialport`, which locks it against other programs and leaves its settings as they are.
pub fn locked_port(port: OwnedFd) -> TTYPort {
    // SAFETY: the descriptor is open, and nothing else owns it.
    unsafe { TTYPort::from_raw_fd(port.into_raw_fd()) }
}

pub fn error_counts(port: BorrowedFd) -> io::Result<LineErrors> {
    let mut counts = [0u32; 20];
    // SAFETY: `struct serial_icounter_struct` is twenty ints.
    checked(unsafe { libc::ioctl(port.as_raw_fd(), libc::TIOCGICOUNT, counts.as_mut_ptr()) })?;
    let [_, _, _, _, _, _, framing, overrun, parity, breaks, buffer_overrun, ..] = counts;
    Ok(LineErrors { framing, parity, breaks, overrun: overrun.wrapping_add(buffer_overrun) })
}

/// The levels of the modem lines, as `TIOCM_` bits. A pseudo-terminal has none, and fails.
pub fn pins(port: BorrowedFd) -> io::Result<libc::c_int> {
    let mut pins = 0;
    // SAFETY: the kernel writes one int.
    checked(unsafe { libc::ioctl(port.as_raw_fd(), libc::TIOCMGET, &mut pins) })?;
    Ok(pins)
}

pub fn set_pins(port: BorrowedFd, pins: libc::c_int, is_raised: bool) -> io::Result<()> {
    let request = if is_raised { libc::TIOCMBIS } else { libc::TIOCMBIC };
    // SAFETY: the kernel reads one int.
    checked(unsafe { libc::ioctl(port.as_raw_fd(), request, &pins) })
}

/// Whether some program has asked the kernel to keep everyone but root from opening the port.
pub fn is_exclusive(port: BorrowedFd) -> bool {
    let mut is_exclusive: libc::c_int = 0;
    // SAFETY: the kernel writes one int.
    unsafe { libc::ioctl(port.as_raw_fd(), libc::TIOCGEXCL, &mut is_exclusive) == 0 && is_exclusive != 0 }
}

pub fn rs485(port: BorrowedFd) -> io::Result<Rs485Settings> {
    let mut settings = Rs485Settings::default();
    // SAFETY: the array has the size of `struct serial_rs485`.
    checked(unsafe { libc::ioctl(port.as_raw_fd(), libc::TIOCGRS485, settings.as_mut_ptr()) })?;
    Ok(settings)
}

pub fn set_rs485(port: BorrowedFd, mut settings: Rs485Settings) -> io::Result<()> {
    // SAFETY: the array has the size of `struct serial_rs485`, which the kernel reads and writes back.
    checked(unsafe { libc::ioctl(port.as_raw_fd(), libc::TIOCSRS485, settings.as_mut_ptr()) })
}

/// While this lives, no ordinary task is run in place of the thread that made it. Without root it does nothing.
pub struct Urgency {
    is_granted: bool,
}

fn set_policy(policy: libc::c_int, priority: libc::c_int) -> bool {
    // SAFETY: all zeros is a valid `sched_param`, which the kernel only reads.
    unsafe {
        let mut parameters: libc::sched_param = std::mem::zeroed();
        parameters.sched_priority = priority;
        libc::sched_setscheduler(0, policy, &parameters) == 0
    }
}

impl Urgency {
    pub fn begin() -> Self {
        // SAFETY: the call takes no pointer.
        let is_ordinary = unsafe { libc::sched_getscheduler(0) } == libc::SCHED_OTHER;
        Self { is_granted: is_ordinary && set_policy(libc::SCHED_FIFO, 1) }
    }
}

impl Drop for Urgency {
    fn drop(&mut self) {
        if self.is_granted {
            set_policy(libc::SCHED_OTHER, 0);
        }
    }
}

/// Whether whoever started us, such as `nohup`, asked for `signal` to be ignored.
pub fn is_ignored(signal: libc::c_int) -> bool {
    // SAFETY: all zeros is a valid `sigaction`, and with a null new action the call only reads.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action) == 0 && action.sa_sigaction == libc::SIG_IGN
    }
}
