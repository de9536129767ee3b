//! The records of one stretch, sorted into what the rules reason about.

use std::time::Duration;

use super::exchange::{ByStation, Exchange, Fate};
use super::incident::{Damage, Incident};
use super::repair::Repair;
use super::symptom::Symptom;
use crate::analysis::{Record, RecordId};
use crate::base::time::median;
use crate::link::Line;
use crate::protocol::modbus::ModbusFraming;
use crate::protocol::{Frame, Kind, Protocol, Station};

/// An adapter can hand over about this many bytes of a frame in its first read, which makes that read late.
const FIRST_READ: usize = 16;

/// What is known about the source of the records.
#[derive(Clone, Copy, Default)]
pub struct Setting {
    pub line: Line,
    /// The whole capture is a few exchanges, so one sign is worth naming, as possible.
    pub is_short: bool,
    /// It is what a master read, which may stop at the length that the master expected.
    pub is_masters_log: bool,
    /// It holds several ports or connections, whose exchanges overlap with no harm.
    pub has_several_wires: bool,
}

/// A damaged frame that is right once one change is undone.
pub struct Mended<'a> {
    pub record: &'a Record,
    pub heard: Vec<u8>,
    pub sent: Frame,
    pub repair: Repair,
    /// `None` for the master.
    pub sender: Option<Station>,
}

#[derive(Default)]
pub struct Survey<'a> {
    pub records: &'a [Record],
    /// Bytes are missing after each of these records.
    pub gaps: &'a [RecordId],
    pub setting: Setting,
    pub bytes: usize,
    pub good_frames: usize,
    /// The requests that expect a reply.
    pub exchanges: Vec<Exchange<'a>>,
    /// Distinct intact requests.
    pub known_requests: Vec<&'a [u8]>,
    pub incidents: Vec<Incident<'a>>,
    pub mended: Vec<Mended<'a>>,
    /// The incidents and strays that are too regular to be noise or collisions, and are not listed with those.
    pub regular: Vec<Incident<'a>>,
    pub regular_strays: Vec<&'a Record>,
    /// Replies after a stray, of which a master's log lacks the end.
    pub read_short: usize,
    /// Requests, each with an intact reply that is not what it asked for.
    pub misfits: Vec<(&'a Record, &'a Record)>,
    /// Intact replies with no request before them.
    pub unasked: Vec<&'a Record>,
    pub broadcast_reads: Vec<&'a Record>,
    /// A few bytes of the kind that a floating line gives, and how many of those touch a frame.
    pub glitches: Vec<&'a Record>,
    pub glitches_beside_frames: usize,
    /// A few bytes of any other kind.
    pub strays: Vec<&'a Record>,
    pub echoes: Vec<&'a Record>,
    /// Replies that came after another request or after the time-out, with who sent them.
    pub late: Vec<(Station, &'a Record)>,
    /// Second replies to one request.
    pub doubled: Vec<(Station, &'a Record)>,
    /// Replies whose only flaw is the checksum, from devices that are known to get it wrong.
    pub wrong_checksum: Vec<&'a Record>,
}

/// Noise or damage. A frame whose checksum the user told us to ignore has readings, and is neither.
pub fn is_junk(record: &Record) -> bool {
    !record.frame.is_sound() && record.readings.is_empty() && record.frame.kind != Kind::Echo
}

/// Whether its protocol has one master, which waits for each reply. Over TCP, requests may overlap.
pub fn takes_turns(record: &Record) -> bool {
    let is_free = |protocol: Protocol| {
        protocol.facts().has_several_masters || ModbusFraming::of(protocol) == Some(ModbusFraming::Tcp)
    };
    !record.frame.protocol.is_some_and(is_free)
}

pub fn bytes_of<'a>(records: impl IntoIterator<Item = &'a Record>) -> Vec<u8> {
    records.into_iter().flat_map(|record| record.frame.bytes.iter()).copied().collect()
}

/// Whether nothing but an adapter's batching lies between two neighbouring records.
pub fn touch(line: Line, earlier: &Record, later: &Record) -> bool {
    let longest = || line.silence() + line.wire_time(later.frame.bytes.len().min(FIRST_READ));
    later.frame.after(&earlier.frame).is_none_or(|gap| gap < longest())
}

impl<'a> Survey<'a> {
    /// How many signs a rule needs: `usual`, or in a short paste, one.
    pub fn fewest(&self, usual: usize) -> usize {
        if self.setting.is_short { 1 } else { usual }
    }

    /// Everything that the tally counts, with the device that it belongs to.
    pub fn symptoms(&self) -> Vec<(Symptom, Option<Station>, &'a Record)> {
        let mut all = Vec::new();
        for incident in self.incidents.iter().chain(&self.regular) {
            all.push((Symptom::Damaged(incident.damage), incident.station(), incident.record()));
        }
        for mended in &self.mended {
            let symptom = if mended.repair == Repair::SwappedCrc { Symptom::SwappedCrc } else { Symptom::TextMode };
            all.push((symptom, mended.sender, mended.record));
        }
        for (symptom, records) in
            [(Symptom::Glitch, &self.glitches), (Symptom::Stray, &self.strays), (Symptom::Echo, &self.echoes)]
        {
            all.extend(records.iter().map(|record| (symptom, None, *record)));
        }
        for (symptom, replies) in [(Symptom::LateReply, &self.late), (Symptom::SecondReply, &self.doubled)] {
            all.extend(replies.iter().map(|(station, record)| (symptom, Some(*station), *record)));
        }
        let exceptions = self.records.iter().filter(|it| it.frame.kind == Kind::Exception && it.frame.is_sound());
        all.extend(exceptions.map(|record| (Symptom::Exception, record.station(), record)));
        all.sort_by_key(|(.., record)| record.id);
        all
    }

    /// The exchanges whose fate is known.
    pub fn stations(&'a self) -> ByStation<'a> {
        let mut stations = ByStation::new();
        for exchange in self.exchanges.iter().filter(|exchange| exchange.fate != Fate::Open) {
            if let Some(station) = exchange.station() {
                stations.entry(station).or_default().push(exchange);
            }
        }
        stations
    }

    pub fn with_damage(&self, kinds: &[Damage]) -> Vec<&Incident<'a>> {
        self.incidents.iter().filter(|incident| kinds.contains(&incident.damage)).collect()
    }

    pub fn usual_latency(&self) -> Option<Duration> {
        median(self.exchanges.iter().filter_map(Exchange::reply_time))
    }
}
