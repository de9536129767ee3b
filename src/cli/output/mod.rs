//! One file an output format.

pub mod csv;
pub mod json;
pub mod report;
pub mod text;

use crate::analysis::Record;

/// Writes records one after another in the format that the flags chose.
pub enum Printer {
    Text,
    Json,
    Csv(csv::Rows),
}

impl Printer {
    pub fn new(json: bool, csv: bool) -> Self {
        match (json, csv) {
            (true, _) => Self::Json,
            (_, true) => Self::Csv(csv::Rows::new(&csv::FRAME_COLUMNS)),
            _ => Self::Text,
        }
    }

    pub fn record(&mut self, record: &Record, out: &mut Vec<u8>) {
        match self {
            Self::Text => out.extend(crate::base::text::written(|line| text::write(record, line)).bytes()),
            Self::Json => json::write(&json::JsonRecord::of(record), out),
            Self::Csv(rows) => rows.frame(record, out),
        }
    }

    /// What must be written even if there was no record.
    pub fn ending(&mut self) -> Vec<u8> {
        let mut out = Vec::new();
        if let Self::Csv(rows) = self {
            rows.header(&mut out);
        }
        out
    }
}
