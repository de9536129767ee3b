//! One line a record.

use crate::analysis::RecordId;
use crate::analysis::filter::Chosen;
use crate::base::text::Append;

/// The width of nine bytes, which most frames fit in.
const HEX_COLUMN: usize = 26;

#[derive(Default)]
pub struct TextRows {
    /// Kept between records so that its memory is.
    line: String,
    /// The last request whose own row said that it got no reply.
    said_unanswered: Option<RecordId>,
}

impl TextRows {
    pub fn write(&mut self, chosen: Chosen, out: &mut Vec<u8>) {
        let (record, line) = (chosen.record, &mut self.line);
        line.clear();
        if chosen.follows_break {
            line.push_str("--\n");
        }
        if let Some(time) = record.frame.time {
            time.write_clock(line);
            line.push(' ');
        }
        record.write_heading(line);
        line.push(' ');
        let hex_start = line.len();
        line.hex(&record.frame.bytes);
        line.spaces((hex_start + HEX_COLUMN).saturating_sub(line.len()));
        line.push_str("  ");
        chosen.write_summary(line);
        record.write_latency(line);
        if let Some(request) = &record.follows_unanswered
            && self.said_unanswered != Some(request.id)
        {
            line.extend([" (after ", &request.text(), ")"]);
        }
        if chosen.is_unanswered {
            self.said_unanswered = Some(record.id);
        }
        line.push('\n');
        out.extend_from_slice(line.as_bytes());
    }
}
