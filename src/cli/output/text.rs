//! One line a record.

use crate::analysis::Record;
use crate::base::text::Append;

/// The width of nine bytes, which most frames fit in.
const HEX_COLUMN: usize = 26;

pub fn write(record: &Record, line: &mut String) {
    if let Some(time) = record.frame.time {
        time.write_clock(line);
        line.push(' ');
    }
    record.write_heading(line);
    line.push(' ');
    line.hex(&record.frame.bytes);
    line.spaces((HEX_COLUMN + 1).saturating_sub(3 * record.frame.bytes.len()));
    line.push_str("  ");
    record.write_summary(line);
    record.write_latency(line);
    if let Some(request) = &record.follows_unanswered {
        line.push_str(" (after ");
        line.push_str(&request.text());
        line.push(')');
    }
    line.push_str("\n");
}
