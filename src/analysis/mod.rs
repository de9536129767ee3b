//! From inputs to meaning. Pure: it takes bytes and times, and touches no port, clock or screen.
//!
//! - [`split`]: bytes to frames; [`pairing`] and [`echo`]: frames to [`Record`]s
//! - [`sensors`], [`series`], [`statistics`]: the state of each device and of the bus
//! - [`filter`]: the filter language
//! - [`learn`]: the framing and checksum of an unknown protocol
//! - [`doctor`]: what is wrong with the wiring
//! - this file: the [`Analyzer`], which runs the first two

pub mod doctor;
mod echo;
pub mod filter;
pub mod learn;
mod pairing;
pub mod record;
pub mod sensors;
pub mod series;
mod split;
pub mod statistics;

use std::time::Duration;

pub use record::{Event, Record, RecordId};

use crate::base::time::{Moment, millis};
use crate::capture::{Happening, Input, Note};
use crate::device::Registry;
use crate::link::{Chunk, Line};
use crate::protocol::{Frame, Kind, Origin, Shape};
use pairing::Pairing;
use split::Splitter;

/// How long a frame of unclear direction waits on a quiet line for the one that would explain it.
const HOLD: Duration = millis(500);

/// When a pipe pauses, whole frames are shown after the first of these and everything after the second.
pub const PIPE_SETTLES: Duration = millis(50);
const PIPE_GIVES_UP: Duration = millis(2000);

#[derive(Default)]
pub struct Analyzer {
    splitter: Splitter,
    pairing: Pairing,
    pub registry: Registry,
    frames: Vec<Frame>,
    /// When bytes last arrived from a live source.
    last_heard: Moment,
    is_settled: bool,
    /// Our own master decides when to stop waiting.
    is_ours_outstanding: bool,
}

impl Analyzer {
    pub fn new(line: Line, registry: Registry) -> Self {
        let mut analyzer = Self::default();
        registry.devices().for_each(|device| analyzer.splitter.expect(device.station()));
        (analyzer.splitter.line, analyzer.pairing.line, analyzer.registry) = (line, line, registry);
        analyzer
    }

    /// Nobody is waiting on each frame, so reads may be gathered and scanned in one go.
    pub fn gather_reads(&mut self) {
        self.splitter.is_unhurried = true;
    }

    pub fn line(&self) -> Line {
        self.pairing.line
    }

    pub fn adapter_echoes(&self) -> Option<bool> {
        self.pairing.echoes.adapter_echoes
    }

    /// Bytes that are in no record yet.
    pub fn pending(&self) -> Option<Chunk> {
        self.splitter.pending()
    }

    pub fn has_pending(&self) -> bool {
        !self.splitter.is_empty()
    }

    /// Whether any byte fed is still to come out.
    pub fn is_withholding(&self) -> bool {
        self.has_pending() || self.pairing.is_holding()
    }

    /// Runs `split`, pairs the frames that it gives, runs `then`, and reads the replies.
    fn run(
        &mut self,
        out: &mut Vec<Event>,
        split: impl FnOnce(&mut Splitter, &mut Vec<Frame>),
        then: fn(&mut Pairing, &mut Vec<Event>),
    ) {
        let first = out.len();
        split(&mut self.splitter, &mut self.frames);
        self.frames.drain(..).for_each(|frame| self.pairing.push(frame, out));
        then(&mut self.pairing, out);
        self.read_replies(&mut out[first..]);
    }

    fn read_replies(&mut self, events: &mut [Event]) {
        for event in events {
            if let Event::Record(record) = event
                && record.frame.kind.is_answer()
            {
                record.read_with(&mut self.registry);
                self.is_ours_outstanding &= record.answers.is_none() || record.is_late();
            }
        }
    }

    /// Acts on a note that has been through the splitter.
    fn heed(&mut self, note: Note, out: &mut Vec<Event>) {
        let first = out.len();
        self.pairing.heed(&note.happening, out);
        self.read_replies(&mut out[first..]);
        match &note.happening {
            Happening::Device(device) => self.registry.name(device.clone()),
            Happening::GaveUp => self.is_ours_outstanding = false,
            _ => {}
        }
        out.push(Event::Note(note));
    }

    pub fn feed(&mut self, input: Input, out: &mut Vec<Event>) {
        self.is_settled = false;
        let mut note = None;
        self.run(out, |splitter, frames| note = splitter.feed(input, frames), |_, _| {});
        note.into_iter().for_each(|note| self.heed(note, out));
    }

    /// Like [`feed`](Self::feed), for a source that [`tick`](Self::tick) will be told the time of.
    pub fn feed_live(&mut self, input: Input, now: Moment, out: &mut Vec<Event>) {
        match &input {
            Input::Frame(frame) if frame.origin == Origin::Sent => {
                self.is_ours_outstanding = frame.kind == Kind::Request && frame.as_request().expects_reply()
            }
            Input::Chunk(_) | Input::Frame(_) => self.last_heard = now,
            Input::Note(_) => {}
        }
        self.feed(input, out);
    }

    /// The source has paused: gives out whole frames without waiting for those that follow them.
    fn settle(&mut self, out: &mut Vec<Event>) {
        self.is_settled = true;
        self.run(out, Splitter::settle, |_, _| {});
    }

    /// Acts on the time that has passed on a pipe, where a pause says nothing about the bus.
    pub fn settle_if_quiet(&mut self, now: Moment, out: &mut Vec<Event>) {
        match now.since(self.last_heard) {
            quiet if quiet >= PIPE_GIVES_UP => self.finish(out),
            quiet if quiet >= PIPE_SETTLES && !self.is_settled => self.settle(out),
            _ => {}
        }
    }

    /// The source has ended: gives out everything.
    pub fn finish(&mut self, out: &mut Vec<Event>) {
        self.run(out, Splitter::flush, Pairing::release);
    }

    fn release_time(&self) -> Option<Moment> {
        (self.pairing.is_holding() && !self.is_ours_outstanding).then(|| self.last_heard + HOLD)
    }

    /// When [`tick`](Self::tick) next has something to do, if no more bytes come.
    pub fn deadline(&self) -> Option<Moment> {
        match self.has_pending() {
            true if self.is_settled => Some(self.last_heard + self.splitter.patience()),
            true => Some(self.last_heard + self.line().silence()),
            false => self.release_time().or(self.pairing.expiry()),
        }
    }

    /// Acts on the time that has passed on a port.
    pub fn tick(&mut self, now: Moment, out: &mut Vec<Event>) {
        while self.deadline().is_some_and(|deadline| deadline <= now) {
            match self.has_pending() {
                true if self.is_settled => self.run(out, Splitter::flush, |_, _| {}),
                true => self.settle(out),
                false if self.release_time().is_some() => self.run(out, |_, _| {}, Pairing::release),
                false => self.run(out, |_, _| {}, Pairing::give_up),
            }
        }
        if self.has_pending() {
            self.run(out, |splitter, frames| splitter.release_stale(now, frames), |_, _| {});
        }
    }
}

/// A frame that is about to be sent, as the Bus pane will show it.
pub fn preview(frame: Frame) -> Record {
    // Raw hex that is no good frame is shown as whatever a listener would take it for.
    let mut frame = match frame.kind {
        Kind::Noise if frame.bytes.len() == 1 => Frame::new(&frame.bytes, Shape::one_byte_request(None)),
        Kind::Noise => <[Record; 1]>::try_from(records_of(&frame.bytes)).map_or(frame, |[only]| only.frame),
        _ => frame,
    };
    frame.kind = if frame.kind == Kind::Unknown { Kind::Request } else { frame.kind };
    frame.origin = Origin::Sent;
    Record::new(RecordId::default(), frame)
}

/// The records of some bytes taken by themselves.
pub fn records_of(bytes: &[u8]) -> Vec<Record> {
    let (mut analyzer, mut events) = (Analyzer::default(), Vec::new());
    analyzer.feed(Input::Chunk(Chunk::heard(bytes, None)), &mut events);
    analyzer.finish(&mut events);
    events.into_iter().filter_map(Event::into_record).collect()
}
