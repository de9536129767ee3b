//! One line a record.

use crate::analysis::Record;
use crate::base::text_buffer::TextBuffer;
use crate::protocol::{Frame, Kind};

/// The width of nine bytes, which most frames fit in.
const HEX_COLUMN: usize = 26;

pub struct Lines {
    /// Requests and their text, by their last byte. A master sends the same few over and over.
    requests: Box<[Option<(Frame, String)>; 256]>,
}

fn describe(record: &Record, line: &mut TextBuffer) {
    record.write_heading(line);
    line.push(" ");
    line.hex(&record.frame.bytes, HEX_COLUMN);
    line.push("  ");
    record.write_summary(line);
    record.write_latency(line);
}

impl Lines {
    pub fn new() -> Self {
        Self { requests: Box::new([const { None }; 256]) }
    }

    #[inline]
    pub fn write(&mut self, record: &Record, line: &mut TextBuffer) {
        let frame = &record.frame;
        if let Some(time) = frame.time {
            time.write_clock(line);
            line.push(" ");
        }
        match frame
            .bytes
            .last()
            .filter(|_| frame.kind == Kind::Request)
            .map(|&last| &mut self.requests[usize::from(last)])
        {
            Some(Some((known, text))) if known.is_same_but_for_time(frame) => line.push(text),
            Some(slot) => line.push(&slot.insert((frame.clone(), TextBuffer::string(|text| describe(record, text)))).1),
            None => describe(record, line),
        }
        if let Some(request) = &record.follows_unanswered {
            line.push(" (after ");
            line.push(&request.text());
            line.push(")");
        }
        line.push("\n");
    }
}
