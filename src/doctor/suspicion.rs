//! What a rule says about one stretch. Its words are finished later, with the counts of the whole capture.

use std::sync::Arc;

use super::episode;
use super::finding::{Confidence, Finding};
use super::symptom::{Mark, Symptom};
use super::tally::{Sign, Tally};
use crate::analysis::Record;
use crate::base::time::Stamp;
use crate::link::Fault;
use crate::protocol::Station;

/// Writes the evidence, given the whole capture's tally and the finding's count in it.
type Evidence = Arc<dyn Fn(&Tally, usize) -> String + Send + Sync>;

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
    /// In place of the fault's usual title. `{probably}` stands for the confidence.
    title: Option<String>,
    evidence: Evidence,
    action: String,
}

fn usual_title(fault: Fault, station: Option<Station>) -> String {
    let device = |nobody: &str| station.map_or(nobody.to_owned(), |station| format!("Device {station}"));
    match fault {
        Fault::SwappedAb => "A and B are {probably} swapped".into(),
        Fault::WrongBaud => "The baud rate is {probably} wrong".into(),
        Fault::WrongParity => "The parity setting is {probably} wrong".into(),
        Fault::NoBias => "The line {probably} floats between frames (no bias)".into(),
        Fault::Noise => "Electrical noise is {probably} damaging frames".into(),
        Fault::Echo => "The adapter {probably} echoes what it sends".into(),
        Fault::TwoMasters => "Two masters are {probably} sharing the bus".into(),
        Fault::DuplicateAddress => {
            let address = station.map_or("an address".into(), |station| format!("address {station}"));
            format!("Two devices {{probably}} share {address}")
        }
        Fault::DriverOffEarly => device("A sender") + " {probably} stops driving the line too early",
        Fault::DriverOffLate => "The master {probably} keeps driving the line after its request".into(),
        Fault::NoReply => device("An address") + " does not answer",
        Fault::LateReply => device("A device") + " {probably} answers after the master has given up",
        Fault::PollTooFast => device("The bus") + " is {probably} polled too fast",
        Fault::SwappedCrc => device("The master") + " {probably} sends its two CRC bytes in the wrong order",
        Fault::TextMode => "A port in text mode is {probably} changing bytes".into(),
        Fault::ConsoleOnBus => "A console or a modem program is {probably} writing to the bus".into(),
        Fault::WrongFraming => "The master {probably} uses the wrong kind of Modbus".into(),
        Fault::Refused => {
            station.map_or("Every request is refused".into(), |it| format!("Device {it} refuses a request"))
        }
        Fault::BroadcastRead => "The master reads from address 0, which no device answers".into(),
        Fault::Outage => "The whole bus fell silent, and came back".into(),
    }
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
            title: None,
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
        Self { title: Some(title.into()), ..self }
    }

    pub fn evidence(self, write: impl Fn(&Tally, usize) -> String + Send + Sync + 'static) -> Self {
        Self { evidence: Arc::new(write), ..self }
    }

    pub fn action(self, action: impl Into<String>) -> Self {
        Self { action: action.into(), ..self }
    }

    /// Causes come before their symptoms, and within a rank the weightier comes first.
    pub fn rank(&self) -> (u8, std::cmp::Reverse<usize>) {
        let rank = match self.fault {
            Fault::SwappedCrc | Fault::TextMode | Fault::ConsoleOnBus => 0,
            Fault::WrongFraming | Fault::BroadcastRead | Fault::Refused => 2,
            Fault::Outage => 3,
            Fault::NoReply => 4,
            _ => 1,
        };
        (rank, std::cmp::Reverse(self.weight))
    }

    pub fn finding(&self, tally: &Tally) -> Finding {
        let mut track = tally.merged(&self.signs);
        for episode in &mut track.episodes {
            episode.with = tally.failed_with(episode, self.station);
        }
        let title = self.title.clone().unwrap_or_else(|| usual_title(self.fault, self.station));
        let date = |time: Option<Stamp>| Some(time?.local()?.date());
        Finding {
            fault: self.fault,
            confidence: self.confidence,
            address: self.station.map(|station| station.address),
            station: self.station,
            bus: self.station.and_then(|station| station.bus.name()),
            title: title
                .replace("{probably}", if self.confidence == Confidence::Likely { "probably" } else { "possibly" }),
            evidence: (self.evidence)(tally, track.count),
            action: self.action.clone(),
            count: track.count,
            period_s: episode::period(&track.episodes).map(|period| period.as_secs_f64()),
            episodes: track.episodes,
            episodes_dropped: track.dropped,
            records: track.records,
            spans_days: date(tally.first_time) != date(tally.last_time),
        }
    }
}
