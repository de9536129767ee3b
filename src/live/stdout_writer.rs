//! Standard output on a thread of its own, so that a stalled terminal or pipe never holds up the bus.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, Sender};
use std::thread;
use std::time::{Duration, Instant};

/// With this much unwritten, writing waits after all: memory is bounded, and the port's reader still loses nothing.
const MOST_QUEUED: usize = 16 << 20;

pub struct StdoutWriter {
    queue: Sender<Vec<u8>>,
    queued: Arc<AtomicUsize>,
}

impl StdoutWriter {
    /// `report` is called after each write, with its error if it failed.
    pub fn new(report: impl Fn(io::Result<()>) + Send + 'static) -> io::Result<Self> {
        // Not `Stdout` itself, whose lock a stalled write would hold through the program's exit.
        let mut output = File::from(io::stdout().as_fd().try_clone_to_owned()?);
        let ((queue, pieces), queued) = (mpsc::channel::<Vec<u8>>(), Arc::new(AtomicUsize::new(0)));
        let unwritten = queued.clone();
        thread::spawn(move || {
            for piece in pieces {
                let result = output.write_all(&piece);
                unwritten.fetch_sub(piece.len(), Ordering::Release);
                report(result);
            }
        });
        Ok(Self { queue, queued })
    }

    pub fn is_idle(&self) -> bool {
        self.queued.load(Ordering::Acquire) == 0
    }

    pub fn send(&self, bytes: Vec<u8>) {
        self.wait_until_below(MOST_QUEUED, Duration::MAX);
        if !bytes.is_empty() {
            self.queued.fetch_add(bytes.len(), Ordering::Release);
            let _ = self.queue.send(bytes);
        }
    }

    fn wait_until_below(&self, limit: usize, patience: Duration) {
        let began = Instant::now();
        while self.queued.load(Ordering::Acquire) >= limit && began.elapsed() < patience {
            thread::sleep(Duration::from_millis(1));
        }
    }

    /// Waits for everything to be written, for at most `patience`.
    pub fn drain(&self, patience: Duration) {
        self.wait_until_below(1, patience);
    }
}
