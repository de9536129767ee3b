//! A link that keeps trying to come back when it is lost.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use anyhow::Result;

use super::{Notice, Post};
use crate::link::{Line, Link, PortName, PortOptions};

const RETRY_EVERY: Duration = Duration::from_millis(400);

pub struct Port {
    pub options: PortOptions,
    pub link: Option<Link>,
    post: Post,
    generation: u64,
    /// A link can die before the notice that it was opened is handled.
    last_dead: Option<u64>,
    is_closed: Arc<AtomicBool>,
}

fn open(options: &PortOptions, generation: u64, post: &Post) -> Result<Link> {
    let post = post.clone();
    Link::open(options, move |event| post(Notice::Link(generation, event)))
}

impl Port {
    pub fn open(options: PortOptions, post: Post) -> Result<Self> {
        let link = Some(open(&options, 0, &post)?);
        Ok(Self { options, link, post, generation: 0, last_dead: None, is_closed: Arc::default() })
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
        let is_news = generation == self.generation && self.link.take().is_some();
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
        let (options, generation, post, is_closed) =
            (self.options.clone(), self.generation, self.post.clone(), self.is_closed.clone());
        thread::spawn(move || {
            loop {
                thread::sleep(RETRY_EVERY);
                if is_closed.load(Ordering::Relaxed) {
                    return;
                }
                if let Ok(link) = open(&options, generation, &post) {
                    return post(Notice::Reopened(generation, link));
                }
            }
        });
    }
}

impl Drop for Port {
    fn drop(&mut self) {
        self.is_closed.store(true, Ordering::Relaxed);
    }
}
