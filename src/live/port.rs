//! A link that keeps trying to come back when it is lost.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread;
use std::time::Duration;

use anyhow::Result;

use super::{Notice, Post};
use crate::link::{Chunk, Line, LineErrors, Link, LinkEvent, PortName, PortOptions};

const RETRY_EVERY: Duration = Duration::from_millis(400);

/// With this much read and not yet handled, the reader waits. No real line gets there; a flood through a
/// pseudo-terminal or a socket does, and is held back at its source.
const MOST_BACKLOG: usize = 4 << 20;

/// Shared with the threads that read and reopen.
#[derive(Default)]
struct Shared {
    backlog: AtomicUsize,
    /// A link is being dropped, so its reader must not wait.
    is_dropping: AtomicBool,
    is_closed: AtomicBool,
}

pub struct Port {
    pub options: PortOptions,
    pub link: Option<Link>,
    post: Post,
    generation: u64,
    /// A link can die before the notice that it was opened is handled.
    last_dead: Option<u64>,
    shared: Arc<Shared>,
}

fn weight(chunk: &Chunk) -> usize {
    chunk.bytes.len() + size_of::<Notice>()
}

fn open(options: &PortOptions, generation: u64, post: &Post, shared: &Arc<Shared>) -> Result<Link> {
    let (post, shared) = (post.clone(), shared.clone());
    Link::open(options, move |event| {
        if let LinkEvent::Bytes(chunk) = &event {
            shared.backlog.fetch_add(weight(chunk), Ordering::Relaxed);
        }
        post(Notice::Link(generation, event));
        while shared.backlog.load(Ordering::Relaxed) > MOST_BACKLOG && !shared.is_dropping.load(Ordering::Relaxed) {
            thread::sleep(Duration::from_millis(2));
        }
    })
}

impl Port {
    pub fn open(options: PortOptions, post: Post) -> Result<Self> {
        let shared = Arc::default();
        let link = Some(open(&options, 0, &post, &shared)?);
        Ok(Self { options, link, post, generation: 0, last_dead: None, shared })
    }

    pub fn mark_handled(&self, chunk: &Chunk) {
        self.shared.backlog.fetch_sub(weight(chunk), Ordering::Relaxed);
    }

    /// `None` while disconnected, and where the driver does not count.
    pub fn errors(&self) -> Option<LineErrors> {
        self.link.as_ref()?.errors()
    }

    pub fn has_backlog(&self) -> bool {
        self.shared.backlog.load(Ordering::Relaxed) > 0
    }

    /// True if there was a link.
    pub fn drop_link(&mut self) -> bool {
        self.shared.is_dropping.store(true, Ordering::Relaxed);
        let was_open = self.link.take().is_some();
        self.shared.is_dropping.store(false, Ordering::Relaxed);
        was_open
    }

    /// The number of a pseudo-terminal that has gone is handed to the next, which could be anyone's.
    pub fn can_come_back(&self) -> bool {
        !matches!(&self.options.name, PortName::Serial(path) if path.starts_with("/dev/pts"))
    }

    pub fn set_line(&mut self, line: Line) -> Result<()> {
        self.link.as_mut().map_or(Ok(()), |link| link.set_line(line))?;
        self.options.line = line;
        Ok(())
    }

    /// True if this is news: the link in use has died.
    pub fn lose(&mut self, generation: Option<u64>) -> bool {
        let generation = generation.unwrap_or(self.generation);
        self.last_dead = self.last_dead.max(Some(generation));
        let is_news = generation == self.generation && self.drop_link();
        if is_news && self.can_come_back() {
            self.reopen();
        }
        is_news
    }

    /// True if the port is usable again.
    pub fn restore(&mut self, generation: u64, mut link: Link) -> bool {
        if self.last_dead == Some(generation) {
            drop(link);
            self.reopen();
            return false;
        }
        // The settings may have been changed meanwhile. A raw socket has none to set, and refuses.
        let _ = link.set_line(self.options.line);
        self.link = Some(link);
        true
    }

    fn reopen(&mut self) {
        self.generation += 1;
        let (options, generation, post, shared) =
            (self.options.clone(), self.generation, self.post.clone(), self.shared.clone());
        thread::spawn(move || {
            loop {
                thread::sleep(RETRY_EVERY);
                if shared.is_closed.load(Ordering::Relaxed) {
                    return;
                }
                if let Ok(link) = open(&options, generation, &post, &shared) {
                    return post(Notice::Reopened(generation, link));
                }
            }
        });
    }
}

impl Drop for Port {
    fn drop(&mut self) {
        self.shared.is_closed.store(true, Ordering::Relaxed);
        self.drop_link();
    }
}
