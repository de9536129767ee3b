//! JSON Lines and CSV with named columns: our own output, and exports shaped like it.

use super::clock::Clock;
use super::spelling::{Spelling, as_hex, tokens};
use super::{Parsed, Refusal, clean, direction};
use crate::base::text::quoted;
use crate::link::Chunk;
use crate::protocol::Origin;

const BYTES_COLUMNS: [&str; 5] = ["hex", "bytes", "data", "value", "数据"];
const TIME_COLUMNS: [&str; 4] = ["time", "timestamp", "start_time", "时间"];
const DIRECTION_COLUMNS: [&str; 3] = ["direction", "dir", "方向"];

struct Columns {
    delimiter: u8,
    count: usize,
    bytes: usize,
    time: Option<usize>,
    direction: Option<usize>,
}

#[derive(Default)]
pub struct Table {
    columns: Option<Columns>,
    clock: Clock,
    name: Option<&'static str>,
}

fn cells(line: &str, delimiter: u8) -> Vec<String> {
    let mut reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .delimiter(delimiter)
        .buffer_capacity(256)
        .from_reader(line.as_bytes());
    let record = reader.records().next().and_then(Result::ok).unwrap_or_default();
    record.iter().map(|cell| clean(cell).trim().trim_matches('"').to_owned()).collect()
}

fn header(line: &str) -> Option<Columns> {
    let lower = line.get(..line.len().min(1024))?.to_lowercase();
    (line.contains([',', ';', '\t', '|']) && BYTES_COLUMNS.iter().any(|name| lower.contains(name))).then_some(())?;
    [b',', b';', b'\t', b'|'].into_iter().find_map(|delimiter| {
        let names = cells(&lower, delimiter);
        // A unit may follow the name, as in `Time [s]`.
        let is_named =
            |cell: &String, name: &str| cell.split(['[', '(']).next().is_some_and(|cell| cell.trim() == name);
        let find = |wanted: &[&str]| wanted.iter().find_map(|name| names.iter().position(|cell| is_named(cell, name)));
        let (bytes, time, direction) = (find(&BYTES_COLUMNS)?, find(&TIME_COLUMNS), find(&DIRECTION_COLUMNS));
        let is_header = names.len() > 1 && !names.iter().any(|name| name.starts_with(|c: char| c.is_ascii_digit()));
        is_header.then_some(Columns { delimiter, count: names.len(), bytes, time, direction })
    })
}

impl Table {
    pub fn name(&self) -> Option<&'static str> {
        self.name
    }

    pub fn warning(&self) -> Option<String> {
        self.clock.warning()
    }

    fn row(&mut self, hex: &str, time: Option<&str>, direction: Option<&str>) -> Result<Parsed, Refusal> {
        let tokens = tokens(hex);
        // A spreadsheet turns the lone byte 05 into the number 5.
        let is_lone_digit = hex.len() == 1 && tokens.iter().all(|token| token.spelling == Spelling::Odd);
        let bytes = as_hex(&tokens).filter(|_| is_lone_digit || tokens.iter().all(|token| token.is_byte_like()));
        let bytes =
            bytes.ok_or_else(|| format!("{} is not hex bytes; write two digits a byte, like 01 03", quoted(hex)))?;
        let time = match time.filter(|time| !time.is_empty()) {
            Some(time) => self.clock.take(&mut format!("{time} ."))?,
            None => None,
        };
        let origin = direction.and_then(direction::find).map_or(Origin::Heard, |mark| mark.origin);
        Ok(Parsed::Bytes(Chunk { bytes: bytes[..].into(), time, origin }))
    }

    fn json(&mut self, line: &str) -> Option<Result<Parsed, Refusal>> {
        let Ok(object) = serde_json::from_str::<serde_json::Value>(line) else {
            let is_ours = self.name.is_some() || line.contains("\"hex\":");
            return is_ours.then(|| {
                Err("this is not one whole JSON object; keep one record a line, and remove a cut-off last line".into())
            });
        };
        let text = |key: &str| object.as_object()?.iter().find(|(name, _)| name.eq_ignore_ascii_case(key))?.1.as_str();
        let hex = text("hex")?;
        self.name = Some("JSON Lines");
        Some(self.row(hex, text("time"), text("direction")))
    }

    /// `None` if the line is no part of a table.
    pub fn parse(&mut self, line: &str) -> Option<Result<Parsed, Refusal>> {
        let line = line.trim_start_matches('\u{FEFF}');
        if line.trim_start().starts_with('{') && line.contains('"') {
            return self.json(line.trim().trim_end_matches(','));
        }
        // Read as a log, these would give their bytes but lose the times and directions.
        let start = line.trim_start();
        let is_array = start.strip_prefix('[').is_some_and(|rest| rest.trim_start().starts_with("{\""));
        if is_array && line.contains("\"hex\":") || start.starts_with("\"hex\":") {
            return Some(Err("this JSON is not one record a line; convert it with: jq -c '[.] | flatten[]'".into()));
        }
        if let Some(columns) = header(line) {
            (self.columns, self.name) = (Some(columns), Some("CSV"));
            return Some(Ok(Parsed::Structure));
        }
        let columns = self.columns.as_ref()?;
        let cells = cells(line, columns.delimiter);
        if cells.iter().all(String::is_empty) {
            return Some(Ok(Parsed::Structure));
        }
        if cells.iter().skip(columns.count).any(|cell| !cell.is_empty()) {
            return Some(Err(format!(
                "the row has {} cells and the header {}; quote cells that hold the separator",
                cells.len(),
                columns.count
            )));
        }
        let cell = |index: Option<usize>| Some(cells.get(index?)?.as_str());
        let (time, direction) = (cell(columns.time), cell(columns.direction));
        Some(match cell(Some(columns.bytes)).filter(|hex| !hex.is_empty()) {
            Some(hex) => self.row(hex, time, direction),
            None => Ok(Parsed::Unrelated),
        })
    }
}
