//! What the doctor concludes.

use serde::Serialize;

use crate::analysis::{Record, RecordId};
use crate::base::text::counted;
use crate::base::time::{Moment, millis};
use crate::link::{Fault, Line};
use crate::protocol::{Address, Station};

pub const SILENT_CHECKS: [&str; 5] = [
    "Is a master polling? Devices speak only when asked; with no master, `tap485 scan` asks them.",
    "Is this the right port, and do the master and the devices have power?",
    "Are A and B both connected at this adapter, and not shorted to each other?",
    "Does the adapter need RTS lowered to listen? Try --direction rts.",
    "Does the master poll less often than this listened? Listen longer with --for.",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Healthy,
    Faulty,
    Silent,
    Unclear,
}

impl Verdict {
    pub fn name(self) -> &'static str {
        match self {
            Self::Healthy => "healthy",
            Self::Faulty => "faulty",
            Self::Silent => "silent",
            Self::Unclear => "unclear",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Confidence {
    Likely,
    Possible,
}

impl Confidence {
    pub fn likely_if(is_strong: bool) -> Self {
        if is_strong { Self::Likely } else { Self::Possible }
    }

    pub fn name(self) -> &'static str {
        if self == Self::Likely { "likely" } else { "possible" }
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct Finding {
    pub fault: Fault,
    pub confidence: Confidence,
    pub address: Option<Address>,
    pub title: String,
    pub evidence: String,
    pub action: String,
    /// How many records bear it out.
    pub count: usize,
    #[serde(skip)]
    pub records: Vec<RecordId>,
    #[serde(skip)]
    first: Option<Moment>,
    #[serde(skip)]
    pub(super) last: Option<Moment>,
}

impl Finding {
    /// `station` is the one device at fault, if there is one; `records` are the evidence.
    pub(super) fn new<'a>(
        fault: Fault,
        confidence: Confidence,
        station: Option<Station>,
        records: impl IntoIterator<Item = &'a Record>,
    ) -> Self {
        let mut records: Vec<&Record> = records.into_iter().collect();
        records.sort_by_key(|record| record.id);
        let probably = if confidence == Confidence::Likely { "probably" } else { "possibly" };
        let device = |nobody: &str| station.map_or(nobody.to_owned(), |station| format!("Device {station}"));
        let title = match fault {
            Fault::SwappedAb => format!("A and B are {probably} swapped"),
            Fault::WrongBaud => format!("The baud rate is {probably} wrong"),
            Fault::WrongParity => format!("The parity setting is {probably} wrong"),
            Fault::NoBias => format!("The line {probably} floats between frames (no bias)"),
            Fault::Noise => format!("Electrical noise is {probably} damaging frames"),
            Fault::Echo => format!("The adapter {probably} echoes what it sends"),
            Fault::TwoMasters => format!("Two masters are {probably} sharing the bus"),
            Fault::DuplicateAddress => format!(
                "Two devices {probably} share {}",
                station.map_or("an address".into(), |it| format!("address {it}"))
            ),
            Fault::DriverOffEarly => format!("{} {probably} stops driving the line too early", device("A sender")),
            Fault::DriverOffLate => format!("The master {probably} keeps driving the line after its request"),
            Fault::NoReply => format!("{} does not answer", device("An address")),
            Fault::LateReply => format!("{} {probably} answers after the master has given up", device("A device")),
            Fault::PollTooFast => format!("{} is {probably} polled too fast", device("The bus")),
        };
        Self {
            fault,
            confidence,
            address: station.map(|station| station.address),
            title,
            evidence: String::new(),
            action: String::new(),
            count: records.len(),
            first: records.first().and_then(|record| record.frame.at()),
            last: records.last().and_then(|record| record.frame.end),
            records: records.iter().map(|record| record.id).collect(),
        }
    }

    pub(super) fn saying(self, evidence: String, action: impl Into<String>) -> Self {
        Self { evidence, action: action.into(), ..self }
    }

    /// For a device that is known only by a lone byte, and so could be of either one-byte kind, or not be at all.
    pub(super) fn soften(&mut self, presumed: Station) {
        let words = format!("{} (a T26 or M5000, by the lone byte that recurs)", presumed.address);
        self.title = self.title.replace(&presumed.to_string(), &presumed.address.to_string());
        self.evidence = self.evidence.replace(&presumed.to_string(), &format!("address {words}"));
        self.confidence = Confidence::Possible;
    }

    /// Whether the bus has gone on until `latest` for much longer than this finding's evidence used to take to recur.
    pub(super) fn has_stopped(&self, latest: Moment) -> bool {
        self.first.zip(self.last).is_some_and(|(first, last)| {
            let spacing = last.since(first) / self.count.saturating_sub(1).max(1) as u32;
            latest.since(last) > (spacing * 5).max(millis(3000))
        })
    }
}

#[derive(Clone, Debug)]
pub struct Diagnosis {
    pub verdict: Verdict,
    pub line: Line,
    /// Most important first.
    pub findings: Vec<Finding>,
    pub notes: Vec<String>,
    pub good_frames: u64,
}

impl Diagnosis {
    pub fn headline(&self) -> String {
        match (self.findings.first(), self.verdict) {
            (Some(finding), _) => finding.title.clone(),
            (None, Verdict::Silent) => "The line is silent".into(),
            (None, Verdict::Unclear) => format!("Too little to judge: {}", counted(self.good_frames, "good frame")),
            (None, _) => "The bus is healthy".into(),
        }
    }
}
