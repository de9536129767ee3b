//! Keeps tracing from cutting `tcdrain` short, on any port.
//!
//! Attaching wakes a thread, and a traced thread is woken even by a signal that it ignores, such as that of a child
//! that exits. The kernel starts most calls again unnoticed. But `tcdrain` fails, and the program may then switch its
//! transmitter off in the middle of a frame.

use std::collections::HashSet;
use std::fs;
use std::time::{Duration, Instant};

use super::abi::{self, Call, CallKind, CallStop};
use super::attach::threads;
use crate::link::watch::sys;

/// The longest Modbus frame takes 2.3 s at 1200 baud.
const LONGEST_DRAIN: Duration = Duration::from_secs(3);

/// The kernel's `ERESTARTNOHAND`. It starts the call again, unless the program handles the signal: then the call fails
/// with `EINTR`, as it would without a tracer.
const RESTART_UNLESS_HANDLED: i64 = -514;

/// Whether an `ioctl` is `tcdrain`. With an argument of 0, the same request sends a break.
fn is_drain(request: u64, argument: u64) -> bool {
    request as libc::Ioctl == libc::TCSBRK && argument != 0
}

fn is_draining(thread: u32) -> bool {
    let call = fs::read_to_string(format!("/proc/{thread}/syscall")).unwrap_or_default();
    let mut arguments = call.split(' ').skip(2).map(|it| u64::from_str_radix(it.strip_prefix("0x")?, 16).ok());
    let (Some(Some(request)), Some(Some(argument))) = (arguments.next(), arguments.next()) else { return false };
    is_drain(request, argument)
}

/// Returns at a good moment to attach to the process: when its frames have left.
pub fn wait_until_drained(pid: u32) {
    let deadline = Instant::now() + LONGEST_DRAIN;
    while Instant::now() < deadline && threads(pid).into_iter().any(is_draining) {
        std::thread::sleep(Duration::from_millis(1));
    }
}

/// The traced threads that are in `tcdrain`.
#[derive(Default)]
pub struct Drains(HashSet<u32>);

impl Drains {
    /// `thread` is stopped with these `registers`. If its `tcdrain` was interrupted, has it drain again.
    pub fn observe(&mut self, thread: u32, stop: CallStop, registers: &[u8]) {
        let was_draining = self.0.remove(&thread);
        match stop {
            CallStop::Start(Some(Call { kind: CallKind::Control, arguments: [_, request, argument], .. }))
                if is_drain(request, argument) =>
            {
                self.0.insert(thread);
            }
            CallStop::End(result) if was_draining && result == -i64::from(libc::EINTR) => {
                if let Some(changed) = abi::with_result(registers, RESTART_UNLESS_HANDLED) {
                    // This fails only if the thread has been killed meanwhile.
                    let _ = sys::set_registers(thread, &changed);
                }
            }
            _ => {}
        }
    }

    pub fn forget(&mut self, thread: u32) {
        self.0.remove(&thread);
    }
}
