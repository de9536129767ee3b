//! The incidents that no finding accounts for, and whether a bus with those can be called healthy.

use std::collections::BTreeMap;

use super::ledger::symptom::{Account, Symptom};
use super::ledger::{Ledger, Sign};
use super::thresholds::{PATTERN, TOLERATED_FAILURES};
use super::words::Names;
use crate::base::text::counted;
use crate::protocol::Station;

pub struct Unexplained {
    counts: Vec<(Sign, usize)>,
    /// The device that fails too large a share of its requests, with its failures and its requests.
    worst: Option<(Station, usize, usize)>,
}

impl Unexplained {
    pub fn of(ledger: &Ledger) -> Self {
        let counts = ledger.incidents(|account| account == Account::Unexplained);
        let mut failures = BTreeMap::new();
        // A late reply was a missed one first.
        for ((_, station), count) in counts.iter().filter(|((symptom, _), _)| *symptom != Symptom::LateReply) {
            if let Some(station) = station {
                *failures.entry(*station).or_insert(0) += count;
            }
        }
        let worst = (failures.into_iter())
            .map(|(station, failed)| (station, failed, ledger.requests_to(station).max(failed)))
            .filter(|(_, failed, asked)| TOLERATED_FAILURES.is_exceeded(*failed, *asked))
            .max_by_key(|(_, failed, _)| *failed);
        Self { counts, worst }
    }

    pub fn count(&self) -> usize {
        self.counts.iter().map(|(_, count)| count).sum()
    }

    /// By what they are called, and only those that are `wanted`.
    fn by_noun(&self, wanted: impl Fn(Sign) -> bool) -> BTreeMap<&'static str, usize> {
        let mut by_noun = BTreeMap::new();
        for (sign, count) in self.counts.iter().filter(|(sign, _)| wanted(*sign)) {
            *by_noun.entry(sign.0.noun().unwrap_or_default()).or_insert(0) += count;
        }
        by_noun
    }

    /// Why the bus cannot be called healthy, if it cannot.
    pub fn objection(&self, name: Names) -> Option<String> {
        if let Some((station, failed, asked)) = self.worst {
            return Some(format!("{} failed {failed} of {}", name(station), counted(asked, "request")));
        }
        // A device's misses and refusals have been held against its requests.
        let others = self.by_noun(|sign| !matches!(sign, (Symptom::NoReply | Symptom::Exception, Some(_))));
        let (noun, count) = others.into_iter().max_by_key(|(_, count)| *count)?;
        (count >= PATTERN).then(|| format!("{} have no known cause", counted(count, noun)))
    }

    pub fn note(&self) -> Option<String> {
        let parts: Vec<String> = self.by_noun(|_| true).into_iter().map(|(noun, count)| counted(count, noun)).collect();
        (!parts.is_empty()).then(|| format!("Unexplained: {}.", parts.join(", ")))
    }
}
