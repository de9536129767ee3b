//! Counts the lines that gave no bytes, so that none is dropped unsaid.

use crate::base::text::{counted, quoted};

/// How many lines of one kind there were, and what to say of the first.
#[derive(Default)]
pub struct SkippedCount {
    count: u64,
    first: String,
}

impl SkippedCount {
    pub fn add(&mut self, describe: impl FnOnce() -> String) {
        if self.count == 0 {
            self.first = describe();
        }
        self.count += 1;
    }

    pub fn add_line(&mut self, number: u64, line: &str) {
        self.add(|| format!("line {number}, {}", quoted(line.trim())));
    }
}

#[derive(Default)]
pub struct Skipped {
    pub unrelated: SkippedCount,
    pub doubtful: SkippedCount,
    pub unreadable: SkippedCount,
    pub gaps: SkippedCount,
}

impl Skipped {
    pub fn warnings(&self) -> Vec<String> {
        let kinds = [
            (&self.unreadable, "that could not be read"),
            (&self.doubtful, "with numbers that nothing shows to be bus bytes"),
            (&self.unrelated, "with no bus bytes"),
        ];
        let mut warnings: Vec<String> = kinds
            .into_iter()
            .filter(|(tally, _)| tally.count > 0)
            .map(|(tally, kind)| {
                format!("skipped {} {kind}; the first is {}", counted(tally.count, "line"), tally.first)
            })
            .collect();
        if self.gaps.count > 0 {
            warnings.push(format!(
                "bytes are missing in {}; the first is {}",
                counted(self.gaps.count, "place"),
                self.gaps.first
            ));
        }
        warnings
    }

    /// Why a text that gave no bytes at all is refused. `None` if it was empty.
    pub fn refusal(&self) -> Option<String> {
        if self.unreadable.count > 0 {
            return Some(self.unreadable.first.clone());
        }
        let tally = [&self.doubtful, &self.unrelated].into_iter().find(|tally| tally.count > 0)?;
        Some(format!(
            "no bytes found in this text (see {}). Write them in hex, like 01 03 00 00, or use --format raw",
            tally.first
        ))
    }
}
