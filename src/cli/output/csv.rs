//! CSV that a spreadsheet opens as it is.

use std::io;

use super::json::direction;
use crate::analysis::Record;
use crate::analysis::filter::Chosen;
use crate::base::text::{hex, spreadsheet_text, written};
use crate::base::time::as_millis;
use crate::device::{Amount, Registry};
use crate::protocol::Protocol;

pub const FRAME_COLUMNS: [&str; 9] =
    ["time", "direction", "protocol", "kind", "address", "check", "latency_ms", "hex", "summary"];
pub const READING_COLUMNS: [&str; 9] =
    ["time", "device", "name", "channel", "quantity", "value", "unit", "guessed", "unverified"];

pub struct CsvRows {
    /// Until it has been written.
    columns: Option<&'static [&'static str]>,
}

fn row<T: AsRef<[u8]>>(cells: impl IntoIterator<Item = T>, out: &mut Vec<u8>) {
    // A Vec takes every byte.
    let _ = csv::WriterBuilder::new().buffer_capacity(256).from_writer(out).write_record(cells);
}

fn cell(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

/// A reading can be text from the bus, but a number's minus sign must not be taken for a formula's.
fn value_cell(amount: Amount) -> String {
    let text = amount.value_text();
    if matches!(amount, Amount::Text(_)) { spreadsheet_text(&text).into() } else { text }
}

impl CsvRows {
    pub fn new(columns: &'static [&'static str]) -> Self {
        Self { columns: Some(columns) }
    }

    pub fn header(&mut self, out: &mut Vec<u8>) {
        let Some(columns) = self.columns.take() else { return };
        // Excel needs the byte-order mark to read °C; a program at the end of a pipe does not want it.
        let is_new_file = rustix::fs::fstat(io::stdout())
            .is_ok_and(|it| rustix::fs::FileType::from_raw_mode(it.st_mode).is_file() && it.st_size == 0);
        if is_new_file {
            out.extend("\u{FEFF}".as_bytes());
        }
        row(columns, out);
    }

    pub fn frame(&mut self, chosen: Chosen, out: &mut Vec<u8>) {
        let (record, frame) = (chosen.record, &chosen.record.frame);
        self.header(out);
        let cells = [
            cell(frame.time.map(|time| time.iso())),
            direction(frame.origin).into(),
            cell(frame.protocol.map(Protocol::name)),
            frame.kind.name().into(),
            cell(record.address),
            frame.check.name().into(),
            cell(record.latency().map(as_millis)),
            hex(&frame.bytes),
            spreadsheet_text(&written(|summary| chosen.write_summary(summary))).into(),
        ];
        row(cells, out);
    }

    pub fn readings(&mut self, record: &Record, registry: &Registry, out: &mut Vec<u8>) {
        let name = record.station().and_then(|station| registry.named(station)?.name.as_deref());
        for reading in &record.readings {
            self.header(out);
            let cells = [
                cell(record.frame.time.map(|time| time.iso())),
                spreadsheet_text(&reading.profile.id(reading.address)).into(),
                cell(name.map(spreadsheet_text)),
                cell(reading.channel),
                spreadsheet_text(reading.quantity).into(),
                value_cell(reading.amount),
                spreadsheet_text(reading.unit).into(),
                reading.guessed.to_string(),
                reading.unverified.to_string(),
            ];
            row(cells, out);
        }
    }
}
