//! Splitting a file ahead of the rest of the analysis, in batches that can cross to another thread.

use super::split::Splitter;
use super::{Analyzer, Event};
use crate::capture::{Input, Note};
use crate::protocol::Frame;

/// Enough that handing a batch over costs little, and few enough that it stays in the processor's cache.
const BATCH_ENTRIES: usize = 2048;
/// Fills a batch of long frames, or of noise.
const BATCH_BYTES: usize = 64 * 1024;
/// Events are given out this many frames at a time, while their memory is still at hand.
const FRAMES_AT_ONCE: usize = 12;

#[derive(Default)]
pub struct Batch {
    frames: Vec<Frame>,
    /// Each with the number of frames before it.
    notes: Vec<(usize, Note)>,
    bytes_fed: usize,
}

impl Batch {
    pub fn is_full(&self) -> bool {
        self.frames.len() + self.notes.len() >= BATCH_ENTRIES || self.bytes_fed >= BATCH_BYTES
    }
}

/// The part of an [`Analyzer`] that runs ahead.
pub struct Scout(Splitter);

impl Scout {
    #[inline(always)]
    pub fn feed(&mut self, input: Input, batch: &mut Batch) {
        batch.bytes_fed += match &input {
            Input::Chunk(chunk) => chunk.bytes.len(),
            Input::Frame(frame) => frame.bytes.len(),
            Input::Note(_) => 0,
        };
        if let Some(note) = self.0.feed(input, &mut batch.frames) {
            batch.notes.push((batch.frames.len(), note));
        }
    }

    pub fn finish(mut self, batch: &mut Batch) {
        self.0.flush(&mut batch.frames);
    }
}

impl Analyzer {
    /// Hands over the splitting. From here on, the analyzer is fed only [`batches`](Self::feed_batch).
    pub fn scout(&mut self) -> Scout {
        let mut splitter = std::mem::take(&mut self.splitter);
        splitter.is_unhurried = true;
        Scout(splitter)
    }

    /// Empties `batch`, and shows `take` the events that come of it, a few at a time.
    pub fn feed_batch<E>(
        &mut self,
        batch: &mut Batch,
        mut take: impl FnMut(&Self, &[Event]) -> Result<(), E>,
    ) -> Result<(), E> {
        let (mut events, mut frames, mut done) = (Vec::new(), batch.frames.drain(..), 0);
        let (total, mut notes) = (frames.len(), batch.notes.drain(..).peekable());
        while done < total || notes.peek().is_some() {
            let until = notes.peek().map_or(total, |(before, _)| *before).min(done + FRAMES_AT_ONCE);
            frames.by_ref().take(until - done).for_each(|frame| self.pairing.push(frame, &mut events));
            done = until;
            self.read_replies(&mut events);
            if let Some((_, note)) = notes.next_if(|(before, _)| *before == done) {
                self.heed(note, &mut events);
            }
            take(self, &events)?;
            events.clear();
        }
        batch.bytes_fed = 0;
        Ok(())
    }
}
