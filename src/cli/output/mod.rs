//! One file an output format.
//!
//! - [`text`], [`json`], [`csv`]: records; [`report`]: the doctor's report
//! - this file: the [`Printer`], which takes the format that the flags chose

pub mod csv;
pub mod json;
pub mod report;
pub mod text;

use crate::analysis::Record;
use crate::analysis::filter::Chosen;

/// Writes records one after another.
pub enum Printer {
    Text(text::TextRows),
    Json,
    Csv(csv::CsvRows),
}

impl Printer {
    pub fn new(json: bool, csv: bool) -> Self {
        match (json, csv) {
            (true, _) => Self::Json,
            (_, true) => Self::Csv(csv::CsvRows::new(&csv::FRAME_COLUMNS)),
            _ => Self::Text(text::TextRows::default()),
        }
    }

    pub fn record(&mut self, record: &Record, out: &mut Vec<u8>) {
        self.chosen(Chosen { record, is_unanswered: false, follows_break: false }, out);
    }

    pub fn chosen(&mut self, chosen: Chosen, out: &mut Vec<u8>) {
        match self {
            Self::Text(lines) => lines.write(chosen, out),
            Self::Json => json::write(&json::JsonRecord::chosen(chosen), out),
            Self::Csv(rows) => rows.frame(chosen, out),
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
