//! The system calls that no safe crate wraps.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

use super::LineErrors;

/// `struct serial_rs485`: the flags, two delays and padding.
pub type Rs485Settings = [u32; 8];
const RS485_ENABLED: u32 = 1;
const RS485_RTS_ON_SEND: u32 = 2;
const RS485_RTS_AFTER_SEND: u32 = 4;

fn checked(status: libc::c_int) -> io::Result<()> {
    if status < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

pub fn error_counts(port: BorrowedFd) -> io::Result<LineErrors> {
    let mut counts = [0u32; 20];
    // SAFETY: `struct serial_icounter_struct` is twenty ints.
    checked(unsafe { libc::ioctl(port.as_raw_fd(), libc::TIOCGICOUNT, counts.as_mut_ptr()) })?;
    let [_, _, _, _, _, _, framing, overrun, parity, _, buffer_overrun, ..] = counts;
    Ok(LineErrors { framing, parity, overrun: overrun.wrapping_add(buffer_overrun) })
}

/// Turns the kernel's RS-485 mode on and gives back the settings from before.
pub fn enable_rs485(port: BorrowedFd) -> io::Result<Rs485Settings> {
    let mut before = Rs485Settings::default();
    // SAFETY: the array has the size of `struct serial_rs485`.
    checked(unsafe { libc::ioctl(port.as_raw_fd(), libc::TIOCGRS485, before.as_mut_ptr()) })?;
    let mut wanted = before;
    // A board's own polarity, from its device tree, is kept.
    let has_polarity = before[0] & (RS485_RTS_ON_SEND | RS485_RTS_AFTER_SEND) != 0;
    wanted[0] |= RS485_ENABLED | if has_polarity { 0 } else { RS485_RTS_ON_SEND };
    set_rs485(port, wanted).map(|()| before)
}

pub fn set_rs485(port: BorrowedFd, mut settings: Rs485Settings) -> io::Result<()> {
    // SAFETY: the array has the size of `struct serial_rs485`, which the kernel reads and writes back.
    checked(unsafe { libc::ioctl(port.as_raw_fd(), libc::TIOCSRS485, settings.as_mut_ptr()) })
}

/// Whether whoever started us, such as `nohup`, asked for `signal` to be ignored.
pub fn is_ignored(signal: libc::c_int) -> bool {
    // SAFETY: all zeros is a valid `sigaction`, and with a null new action the call only reads.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action) == 0 && action.sa_sigaction == libc::SIG_IGN
    }
}
