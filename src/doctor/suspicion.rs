//! What a rule says about one stretch. Its words are finished later, with the counts of the whole capture.

use std::sync::Arc;

use super::finding::{Confidence, Finding};
use super::ledger::symptom::{Account, Mark, Symptom};
use super::ledger::{Ledger, Sign, episode};
use super::words::{DEVICE, Names, PROBABLY};
use crate::analysis::{Record, RecordId};
use crate::base::time::Stamp;
use crate::link::Fault;
use crate::protocol::Station;

/// Writes the evidence, given the whole capture's ledger and the finding's count in it.
type Evidence = Arc<dyn Fn(&Ledger, usize) -> String + Send + Sync>;

#[derive(Clone)]
pub struct Suspicion {
    pub fault: Fault,
    pub confidence: Confidence,
    /// The one device at fault, if there is one.
    pub station: Option<Station>,
    /// The records of the stretch that bear it out, in order.
    pub marks: Vec<Mark>,
    /// How many those are, which ranks it.
    pub weight: usize,
    /// The symptoms whose counts and episodes are its own.
    pub signs: Vec<Sign>,
    /// The incidents that it causes besides, such as the replies missed because of a collision.
    pub consequences: Vec<RecordId>,
    title: String,
    evidence: Evidence,
    action: String,
}

impl Suspicion {
    /// `records` are the evidence in this stretch. Unless it is [`shown_by`](Self::shown_by) symptoms that are
    /// counted everywhere, they are also what it counts.
    pub fn new<'a>(
        fault: Fault,
        confidence: Confidence,
        station: Option<Station>,
        records: impl IntoIterator<Item = &'a Record>,
    ) -> Self {
        let mut marks: Vec<Mark> = records.into_iter().map(Mark::of).collect();
        marks.sort_by_key(|mark| mark.id);
        Self {
            fault,
            confidence,
            station,
            weight: marks.len(),
            marks,
            signs: vec![(Symptom::SignOf(fault), station)],
            consequences: Vec::new(),
            title: String::new(),
            evidence: Arc::new(|_, _| String::new()),
            action: String::new(),
        }
    }

    pub fn shown_by(self, symptoms: &[Symptom]) -> Self {
        Self { signs: symptoms.iter().map(|symptom| (*symptom, self.station)).collect(), ..self }
    }

    pub fn counts_its_own_records(&self) -> bool {
        self.signs == [(Symptom::SignOf(self.fault), self.station)]
    }

    pub fn titled(self, title: impl Into<String>) -> Self {
        Self { title: title.into(), ..self }
    }

    pub fn causing<'a>(mut self, records: impl IntoIterator<Item = &'a Record>) -> Self {
        self.consequences.extend(records.into_iter().map(|record| record.id));
        self
    }

    pub fn account(&self) -> Account {
        Account::Finding(self.fault, self.station)
    }

    pub fn evidence(self, write: impl Fn(&Ledger, usize) -> String + Send + Sync + 'static) -> Self {
        Self { evidence: Arc::new(write), ..self }
    }

    pub fn action(self, action: impl Into<String>) -> Self {
        Self { action: action.into(), ..self }
    }

    /// `device` is what to call its own device, and `names` the others.
    pub fn finding(&self, ledger: &Ledger, device: &str, names: Names) -> Finding {
        let mut track = ledger.merged(&self.signs, Some(self.account()));
        // When the whole bus is silent, no device has failed.
        for episode in track.episodes.iter_mut().filter(|_| self.fault != Fault::Outage) {
            episode.with = ledger.failed_with(episode, self.station);
        }
        let date = |time: Option<Stamp>| Some(time?.local()?.date());
        let spans_days = date(ledger.first_time) != date(ledger.last_time);
        let probably = if self.confidence == Confidence::Likely { "probably" } else { "possibly" };
        Finding {
            fault: self.fault,
            confidence: self.confidence,
            address: self.station.map(|station| station.address),
            station: self.station,
            bus: self.station.and_then(|station| station.bus.name()),
            title: self.title.replace(PROBABLY, probably).replace(DEVICE, device),
            evidence: (self.evidence)(ledger, track.count).replace(DEVICE, device),
            action: self.action.clone(),
            count: track.count,
            explains: ledger.incidents(|account| account == self.account()).iter().map(|(_, count)| count).sum(),
            period_s: episode::period(&track.episodes).map(|period| period.as_secs_f64()),
            when: episode::lines(&track.episodes, track.dropped, spans_days, names),
            episodes: track.episodes,
            episodes_dropped: track.dropped,
            records: track.records,
        }
    }
}
