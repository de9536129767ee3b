//! One line a record.

use crate::analysis::Record;
use crate::base::text::write_hex;

/// The width of nine bytes, which most frames fit in.
const HEX_COLUMN: usize = PADDING.len() - 2;
const PADDING: &str = "                            ";

pub fn write_record(record: &Record, line: &mut String) {
    if let Some(time) = record.frame.time {
        time.write_clock(line);
        line.push(' ');
    }
    record.write_heading(line);
    line.push(' ');
    let end = line.len() + HEX_COLUMN;
    write_hex(line, &record.frame.bytes);
    line.push_str(&PADDING[..end.saturating_sub(line.len()) + 2]);
    record.write_summary(line);
    record.write_latency(line);
    if let Some(request) = &record.follows_unanswered {
        line.extend([" (after ", &request.text(), ")"]);
    }
    line.push('\n');
}
