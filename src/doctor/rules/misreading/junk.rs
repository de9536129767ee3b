//! The bytes that are in no good frame, and what they look like.

use std::collections::HashSet;

use super::bursts::Bursts;
use crate::analysis::Record;
use crate::base::text::counted;
use crate::doctor::finding::Confidence;
use crate::doctor::survey::stretch::Survey;
use crate::doctor::suspicion::Suspicion;
use crate::doctor::thresholds::Share;
use crate::doctor::words::PROBABLY;
use crate::link::Fault;

/// Traffic repeats itself even when misread. In this many random bytes, hardly any three in a row do.
const FEWEST_BYTES_TO_CALL_RANDOM: usize = 256;
const HARDLY_REPEATS: Share = Share::percent(97);

pub fn title(fault: Fault) -> String {
    match fault {
        Fault::SwappedAb => format!("A and B are {PROBABLY} swapped"),
        Fault::WrongBaud => format!("The baud rate is {PROBABLY} wrong"),
        _ => format!("The parity setting is {PROBABLY} wrong"),
    }
}

pub struct Junk<'a> {
    pub survey: &'a Survey<'a>,
    pub records: Vec<&'a Record>,
    pub bytes: Vec<u8>,
}

impl Junk<'_> {
    /// `evidence` follows the number of unreadable bytes.
    pub fn suspicion(&self, fault: Fault, confidence: Confidence, evidence: String, action: &str) -> Suspicion {
        let line = self.survey.setting.line;
        Suspicion::new(fault, confidence, None, self.records.iter().copied())
            .titled(title(fault))
            .evidence(move |all, _| {
                format!("{} at {line} hold no valid frame. {evidence}", counted(all.junk_bytes, "byte"))
            })
            .action(action)
    }

    pub fn count(&self, test: impl Fn(u8) -> bool) -> usize {
        self.bytes.iter().filter(|&&byte| test(byte)).count()
    }

    pub fn reaches(&self, share: Share, test: impl Fn(u8) -> bool) -> bool {
        share.is_reached(self.count(test), self.bytes.len())
    }

    pub fn exceeds(&self, share: Share, test: impl Fn(u8) -> bool) -> bool {
        share.is_exceeded(self.count(test), self.bytes.len())
    }

    pub fn bursts(&self) -> Bursts<'_> {
        Bursts::of(&self.records)
    }

    pub fn is_random(&self) -> bool {
        let triples: HashSet<&[u8]> = self.bytes.windows(3).collect();
        self.bytes.len() >= FEWEST_BYTES_TO_CALL_RANDOM && HARDLY_REPEATS.is_exceeded(triples.len(), self.bytes.len())
    }
}
