//! The public library. Whatever is here stays supported.

use crate::analysis::{Analyzer, Event, Record};
use crate::capture::Input;
use crate::command::{self, Mistake};
use crate::device::Library;
use crate::link::Chunk;
use crate::protocol::{Check, Kind, Protocol};

/// Finds the frames in a stream of bytes. How the bytes are divided between calls does not change which intact
/// frames are found, and every byte ends up in exactly one [`DecodedFrame`].
#[derive(Default)]
pub struct Decoder(Analyzer);

fn frames(events: Vec<Event>) -> Vec<DecodedFrame> {
    events.into_iter().filter_map(Event::into_record).map(DecodedFrame).collect()
}

impl Decoder {
    pub fn new() -> Self {
        Self::default()
    }

    /// The frames that are certain by now. The last frame waits for the next bytes, or for [`finish`](Self::finish).
    pub fn feed(&mut self, bytes: &[u8]) -> Vec<DecodedFrame> {
        let mut events = Vec::new();
        self.0.feed(Input::Chunk(Chunk::heard(bytes, None)), &mut events);
        frames(events)
    }

    /// Everything still held. Call it at the end, or when the line has been quiet for a while; feeding may go on.
    pub fn finish(&mut self) -> Vec<DecodedFrame> {
        let mut events = Vec::new();
        self.0.finish(&mut events);
        frames(events)
    }
}

/// A frame, a damaged frame, or noise.
#[derive(Clone, Debug)]
pub struct DecodedFrame(Record);

impl DecodedFrame {
    pub fn bytes(&self) -> &[u8] {
        &self.0.frame.bytes
    }

    pub fn protocol(&self) -> Option<Protocol> {
        self.0.frame.protocol
    }

    pub fn kind(&self) -> Kind {
        self.0.frame.kind
    }

    pub fn check(&self) -> Check {
        self.0.frame.check
    }

    /// For a T26 or M5000 reply, the address of the request before it. `None` for a meter's long address.
    pub fn address(&self) -> Option<u8> {
        self.0.address?.number()
    }

    /// The meaning in a few words. The wording may change between releases.
    pub fn summary(&self) -> String {
        self.0.summary()
    }

    /// The object that `tap485 decode --json` prints, with fields and readings.
    pub fn to_json(&self) -> String {
        crate::cli::JsonRecord::of(&self.0).text()
    }
}

/// What is wrong with a line of the frame language.
#[derive(Clone, Debug, thiserror::Error)]
#[error(transparent)]
pub struct BuildError(Mistake);

impl BuildError {
    /// The word at fault, counted in characters. Empty where the line is only unfinished.
    pub fn span(&self) -> std::ops::Range<usize> {
        self.0.span.clone()
    }
}

/// The frames that a line of the frame language means, with the built-in profiles. Nearly every line gives one.
pub fn build(line: &str) -> Result<Vec<Vec<u8>>, BuildError> {
    let order = command::parse(line, &Library::default()).map_err(BuildError)?;
    Ok(order.frames.into_iter().map(|frame| frame.bytes.to_vec()).collect())
}
