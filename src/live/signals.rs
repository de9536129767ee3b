//! Every way of being told to stop, turned into one orderly exit.

use std::io;
use std::sync::Arc;
use std::thread;

use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;

use crate::link::sys::is_ignored;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    Signal,
    /// Another thread has panicked, so the work can no longer be trusted.
    Panic,
}

/// Calls `stop` from another thread. Under `nohup`, a hang-up is left ignored.
pub fn watch(stop: impl Fn(Stop) + Send + Sync + 'static) -> io::Result<()> {
    let stop = Arc::new(stop);
    // Caught only so that a file size limit is a write error like a full disk, and not the end of the program.
    let mut signals =
        Signals::new([SIGINT, SIGTERM, SIGQUIT, SIGXFSZ].into_iter().chain((!is_ignored(SIGHUP)).then_some(SIGHUP)))?;
    let (previous, on_panic) = (std::panic::take_hook(), stop.clone());
    std::panic::set_hook(Box::new(move |info| {
        previous(info);
        on_panic(Stop::Panic);
    }));
    thread::spawn(move || signals.forever().filter(|&signal| signal != SIGXFSZ).for_each(|_| stop(Stop::Signal)));
    Ok(())
}

/// Lets the tests see what a panic leaves behind. Release builds have no such door.
pub fn panic_if_asked(event: &crate::analysis::Event) {
    #[cfg(debug_assertions)]
    if let crate::analysis::Event::Record(record) = event {
        static TRIGGER: std::sync::LazyLock<Option<String>> =
            std::sync::LazyLock::new(|| std::env::var("TAP485_PANIC_AT").ok());
        assert!(
            TRIGGER.as_ref().is_none_or(|hex| *hex != crate::base::text::hex(&record.frame.bytes)),
            "asked to panic"
        );
    }
    let _ = event;
}
