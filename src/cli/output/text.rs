//! One line a record.

use crate::analysis::Record;
use crate::base::text_buffer::TextBuffer;

/// The width of nine bytes, which most frames fit in.
const HEX_COLUMN: usize = 26;

pub fn write(record: &Record, line: &mut TextBuffer) {
    if let Some(time) = record.frame.time {
        time.write_clock(line);
        line.push(" ");
    }
    record.write_heading(line);
    line.push(" ");
    line.hex(&record.frame.bytes, HEX_COLUMN);
    line.push("  ");
    record.write_summary(line);
    record.write_latency(line);
    if let Some(request) = &record.follows_unanswered {
        line.push(" (after ");
        line.push(&request.text());
        line.push(")");
    }
    line.push("\n");
}
