//! Cuts a stream of bytes into frames, from structure, checksums and the request outstanding.
//!
//! The scan finds frames that vouch for themselves ([`probe`]). What lies between two of them is a [`gap`], explained
//! afterwards from its edges: first frames that only their CRC vouches for ([`unruly`]), then [`damage`]d frames,
//! one-byte requests and noise. [`memory`] is what earlier frames have taught.
//!
//! A decision waits for every byte that could change it, so batching cannot. Only a live source's clock cuts that short.

mod damage;
mod gap;
mod memory;
mod probe;
mod unruly;

use std::collections::VecDeque;
use std::time::Duration;

use crate::base::bytes::Bytes;
use crate::base::time::{Moment, Stamp, millis};
use crate::capture::{Happening, Input, Note};
use crate::link::{Chunk, Line};
use crate::protocol::modbus::LONGEST;
use crate::protocol::{Frame, Origin, Probe, Shape};
use gap::{Break, Gap};
use memory::Memory;
use probe::Patience;

/// A gap this long is explained without waiting for its end, which bounds memory and work.
const LONGEST_GAP: usize = 8 * LONGEST;
/// The end of such a gap is kept back, in case a frame and the one that vouches for it start there.
const KEPT_BACK: usize = 2 * LONGEST;

struct Read {
    /// In the stream, as all positions here are.
    start: u64,
    time: Option<Stamp>,
    len: usize,
    /// When the read before this one returned.
    previous: Option<Moment>,
}

impl Read {
    /// Worked out only when asked, which on a clean bus is never.
    fn break_before(&self, line: Line) -> Break {
        let waited = self.time.zip(self.previous).map(|(time, previous)| time.at.since(previous));
        let idle = waited.map(|waited| waited.saturating_sub(line.wire_time(self.len)));
        if idle.is_some_and(|idle| idle >= line.silence()) { Break::Silence } else { Break::Read }
    }
}

#[derive(Default)]
pub struct Splitter {
    pub line: Line,
    /// Nobody is waiting on the frames, so reads may be gathered and scanned in one go.
    pub is_unhurried: bool,
    buffer: Vec<u8>,
    /// The position of `buffer[0]`.
    base: u64,
    /// Bytes before this have been given out.
    head: u64,
    /// No frame that vouches for itself starts between `head` and this.
    scanned: u64,
    /// The bytes before `head` were noise, not a frame or the start of the stream.
    adrift: bool,
    reads: VecDeque<Read>,
    last_read: Option<Moment>,
    origin: Origin,
    memory: Memory,
}

impl Splitter {
    fn end(&self) -> u64 {
        self.base + self.buffer.len() as u64
    }

    fn from(&self, position: u64) -> &[u8] {
        &self.buffer[(position - self.base) as usize..]
    }

    pub fn is_empty(&self) -> bool {
        self.head == self.end()
    }

    /// The bytes not yet given out.
    pub fn pending(&self) -> Option<Chunk> {
        let time = self.reads.front().filter(|_| !self.is_empty())?.time;
        Some(Chunk { bytes: self.from(self.head).into(), time, origin: self.origin })
    }

    /// Makes a lone byte with this address count as a request.
    pub fn expect(&mut self, station: crate::protocol::Station) {
        self.memory.expect(station);
    }

    /// Gives back a note, which belongs after the frames given out so far.
    #[inline(always)]
    pub fn feed(&mut self, input: Input, out: &mut Vec<Frame>) -> Option<Note> {
        match input {
            Input::Chunk(ref chunk) => self.push(chunk, out),
            Input::Frame(mut frame) => {
                self.flush(out);
                self.memory.observe(&mut frame);
                out.push(frame);
            }
            Input::Note(note) => {
                self.heed(&note.happening, out);
                return Some(note);
            }
        }
        None
    }

    fn heed(&mut self, happening: &Happening, out: &mut Vec<Frame>) {
        match happening {
            Happening::Line(line) => {
                self.flush(out);
                self.line = *line;
            }
            Happening::Device(device) => self.expect(device.station()),
            Happening::Lost(_) | Happening::GaveUp => self.flush(out),
            _ => {}
        }
    }

    #[inline(always)]
    fn push(&mut self, chunk: &Chunk, out: &mut Vec<Frame>) {
        if chunk.bytes.is_empty() {
            return;
        }
        if chunk.origin != self.origin {
            self.flush(out);
            self.origin = chunk.origin;
        }
        let previous = std::mem::replace(&mut self.last_read, chunk.time.map(|time| time.at));
        self.reads.push_back(Read { start: self.end(), time: chunk.time, len: chunk.bytes.len(), previous });
        if self.head - self.base >= LONGEST_GAP as u64 {
            self.buffer.drain(..(self.head - self.base) as usize);
            self.base = self.head;
        }
        self.buffer.extend_from_slice(&chunk.bytes);
        if !self.is_unhurried || self.end() - self.scanned >= 2 * LONGEST as u64 {
            self.scan(0, Patience::Full, out);
        }
    }

    /// The source has paused. Gives out whole frames, and keeps anything that the next bytes might complete.
    pub fn settle(&mut self, out: &mut Vec<Frame>) {
        if self.scan(0, Patience::Expected, out) && !self.is_empty() {
            let breaks = self.breaks(self.end());
            let gap = self.gap(self.end(), &breaks, true, None);
            if unruly::find(&gap, &self.memory)
                .last()
                .is_some_and(|(start, shape)| start + shape.len == gap.bytes.len())
            {
                self.flush(out);
            }
        }
    }

    /// Nothing more is coming. Gives out every byte.
    pub fn flush(&mut self, out: &mut Vec<Frame>) {
        self.flush_before(self.end(), out);
    }

    fn flush_before(&mut self, position: u64, out: &mut Vec<Frame>) {
        self.scan(position, Patience::Full, out);
        self.explain(position, true, None, out);
    }

    /// Whether the pending bytes look like the start of something, and so deserve a longer wait.
    fn is_promising(&self) -> bool {
        self.end() - self.head == 1 || self.memory.is_promising(self.from(self.scanned))
    }

    /// How long a quiet line is given before pending bytes are shown for what they are.
    pub fn patience(&self) -> Duration {
        // Some adapters pass nothing on until they have 32 bytes.
        self.line.wire_time(34) + if self.is_promising() { millis(600) } else { millis(200) }
    }

    /// On a line that never rests, gives out what is old and was followed by a silence.
    pub fn release_stale(&mut self, now: Moment, out: &mut Vec<Frame>) {
        let age = if self.is_promising() { millis(3000) } else { millis(500) };
        let is_stale = |read: &&Read| {
            read.break_before(self.line) == Break::Silence && read.time.is_some_and(|time| now.since(time.at) >= age)
        };
        if let Some(position) = self.reads.iter().rfind(is_stale).map(|read| read.start) {
            self.flush_before(position, out);
        }
    }

    /// Frames that start before `forced` are decided on the bytes at hand. True if the scan reached the end.
    fn scan(&mut self, forced: u64, patience: Patience, out: &mut Vec<Frame>) -> bool {
        let (mut position, mut is_certain) = (self.scanned, true);
        while position < self.end() {
            let patience = if position < forced { Patience::None } else { patience };
            let before = &self.from(self.head)[..(position - self.head) as usize];
            match probe::frame_at(self.from(position), before, &self.memory, patience) {
                Probe::Yes(shape) => {
                    // Checked here too, to save a call for every frame of a clean bus.
                    if position > self.head {
                        self.explain(position, true, Some(shape), out);
                    }
                    self.emit(shape, out);
                    (position, is_certain) = (self.head, true);
                }
                Probe::More if patience == Patience::Full => return false,
                Probe::More if patience == Patience::Expected && self.memory.is_promising(self.from(position)) => {
                    return false;
                }
                probe => {
                    // Skipping a possible frame is only a trial, unless a later frame bears it out.
                    is_certain &= probe == Probe::No || patience == Patience::None;
                    position += 1;
                }
            }
            if is_certain {
                self.scanned = position;
                if position - self.head >= LONGEST_GAP as u64 {
                    self.explain(position, false, None, out);
                }
            }
        }
        true
    }

    /// What separates each byte from the one before, from `head` up to and including `end`.
    fn breaks(&self, end: u64) -> Vec<Break> {
        let mut breaks = vec![Break::None; (end - self.head) as usize + 1];
        for read in self.reads.iter().skip_while(|read| read.start < self.head).take_while(|read| read.start <= end) {
            breaks[(read.start - self.head) as usize] = read.break_before(self.line);
        }
        breaks
    }

    fn gap<'a>(&'a self, end: u64, breaks: &'a [Break], is_closed: bool, next: Option<Shape>) -> Gap<'a> {
        let bytes = &self.from(self.head)[..(end - self.head) as usize];
        Gap {
            bytes,
            breaks,
            is_anchored: !self.adrift,
            is_closed,
            next,
            is_timed: self.last_read.is_some(),
            origin: self.origin,
        }
    }

    /// Gives out the gap that ends at `end`: all of it if it `is_closed`, otherwise its older part.
    fn explain(&mut self, end: u64, is_closed: bool, next: Option<Shape>, out: &mut Vec<Frame>) {
        if end <= self.head {
            return;
        }
        let breaks = self.breaks(end);
        let view = self.gap(end, &breaks, is_closed, next);
        let bytes = view.bytes.to_vec();
        let gap = Gap { bytes: &bytes, breaks: &breaks, ..view };
        let limit = if is_closed { bytes.len() } else { bytes.len() - KEPT_BACK };
        let mut unruly = unruly::find(&gap, &self.memory).into_iter().peekable();
        let mut at = 0;
        while at < limit {
            let shape = match unruly.next_if(|(start, _)| *start == at) {
                Some((_, shape)) => shape,
                None => gap.piece(at, unruly.peek().map(|(start, _)| *start), !self.adrift, &self.memory),
            };
            self.emit(shape, out);
            at += shape.len;
        }
        self.adrift &= !is_closed;
    }

    fn emit(&mut self, shape: Shape, out: &mut Vec<Frame>) {
        let bytes = Bytes::prefix(shape.len, self.from(self.head));
        self.head += shape.len as u64;
        self.scanned = self.scanned.max(self.head);
        let (time, mut end) = (self.reads.front().and_then(|read| read.time), None);
        while let Some(read) = self.reads.front().filter(|read| read.start < self.head) {
            end = read.time.map(|time| time.at);
            if read.start + read.len as u64 > self.head {
                break;
            }
            self.reads.pop_front();
        }
        self.adrift = shape.protocol.is_none() && shape.len > gap::MOST_STRAYS;
        let Shape { protocol, kind, check, .. } = shape;
        let at = out.len();
        out.extend(std::iter::once_with(|| Frame { bytes, protocol, kind, check, origin: self.origin, time, end }));
        self.memory.observe(&mut out[at]);
    }
}
