//! One pass over the records, sorting them into what the rules reason about.

use std::collections::BTreeMap;
use std::time::Duration;

use super::incident::{self, Incident};
use crate::analysis::Record;
use crate::base::time::{median, millis};
use crate::link::Line;
use crate::protocol::{Check, Kind, Station, is_idle_glitch};

/// How often a thing must be seen before it counts as a pattern.
pub const FEWEST: usize = 3;
/// What an adapter's batching can add to any interval.
pub const JITTER: Duration = millis(17);
const LONGEST_STRAY: usize = 3;

pub type Stations<'a> = BTreeMap<Station, Vec<&'a Exchange<'a>>>;

/// What came after a request, before the next one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fate {
    Answered,
    Damaged,
    Unanswered,
    /// The records end before that is known.
    Open,
}

pub struct Exchange<'a> {
    pub request: &'a Record,
    pub fate: Fate,
    /// How long until the reply, or the damage in its place.
    pub latency: Option<Duration>,
    /// The silence before the request.
    pub lead: Option<Duration>,
    /// How long after an unanswered request the next one came.
    pub wait: Option<Duration>,
}

impl Exchange<'_> {
    pub fn reply_time(&self) -> Option<Duration> {
        self.latency.filter(|_| self.fate == Fate::Answered)
    }
}

#[derive(Default)]
pub struct Survey<'a> {
    pub records: &'a [Record],
    pub line: Line,
    pub bytes: usize,
    pub good_frames: usize,
    /// The requests that expect a reply.
    pub exchanges: Vec<Exchange<'a>>,
    /// Distinct intact requests.
    pub known_requests: Vec<&'a [u8]>,
    pub incidents: Vec<Incident<'a>>,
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
    /// T26 replies whose only flaw is the checksum.
    pub wrong_crc8: Vec<&'a Record>,
}

fn is_junk(record: &Record) -> bool {
    !record.frame.is_sound() && record.readings.is_empty() && record.frame.kind != Kind::Echo
}

impl<'a> Survey<'a> {
    pub fn of(records: &'a [Record], line: Line) -> Self {
        let mut survey = Self { records, line, ..Self::default() };
        for record in records {
            let frame = &record.frame;
            survey.bytes += frame.bytes.len();
            survey.good_frames += usize::from(frame.check == Check::Ok || !record.readings.is_empty());
            if frame.check == Check::Ok
                && frame.kind == Kind::Request
                && survey.known_requests.len() < 64
                && !survey.known_requests.contains(&&frame.bytes[..])
            {
                survey.known_requests.push(&frame.bytes);
            }
        }
        let mut index = 0;
        while index < records.len() {
            index += if is_junk(&records[index]) { survey.sort_junk(index) } else { survey.sort_frame(index) };
        }
        survey
    }

    /// Whether nothing but an adapter's batching lies between two neighbouring records.
    pub fn touch(&self, earlier: &Record, later: &Record) -> bool {
        later
            .frame
            .after(&earlier.frame)
            .is_none_or(|gap| gap < self.line.silence() + self.line.wire_time(later.frame.bytes.len().min(16)))
    }

    fn open_exchange(&mut self) -> Option<&mut Exchange<'a>> {
        self.exchanges.last_mut().filter(|exchange| exchange.fate == Fate::Open)
    }

    /// A request heard again at once, whole or cut short.
    fn repeats_request(&self, index: usize) -> bool {
        let (record, Some(exchange)) = (&self.records[index], self.exchanges.last()) else { return false };
        let (request, bytes) = (exchange.request, &record.frame.bytes);
        let is_prefix = request.frame.bytes.starts_with(bytes) && bytes.len() >= request.frame.bytes.len().min(5);
        let is_mirrored = request.frame.message().is_some_and(|message| message.is_mirrored());
        // With no times, only a reply straight after tells an echo from a retry.
        let is_confirmed = record.frame.after(&request.frame).is_some()
            || !record.frame.is_sound()
            || self.records.get(index + 1).is_some_and(|next| next.frame.kind.is_answer());
        exchange.fate == Fate::Open
            && is_prefix
            && !is_mirrored
            && is_confirmed
            && record.frame.origin == crate::protocol::Origin::Heard
            && self.touch(request, record)
    }

    fn sort_frame(&mut self, index: usize) -> usize {
        let record = &self.records[index];
        match record.frame.kind {
            Kind::Reply | Kind::Exception => self.sort_reply(index),
            _ if record.frame.kind == Kind::Echo || self.repeats_request(index) => self.echoes.push(record),
            _ => {
                if let Some(exchange) = self.open_exchange() {
                    (exchange.fate, exchange.wait) = (Fate::Unanswered, record.frame.after(&exchange.request.frame));
                }
                let lead = index.checked_sub(1).and_then(|before| record.frame.after(&self.records[before].frame));
                if record.frame.kind == Kind::Request && record.frame.as_request().expects_reply() {
                    self.exchanges.push(Exchange {
                        request: record,
                        fate: Fate::Open,
                        latency: None,
                        lead,
                        wait: None,
                    });
                }
            }
        }
        1
    }

    fn sort_reply(&mut self, index: usize) {
        let record = &self.records[index];
        let is_from = |exchange: &Exchange| match record.station() {
            Some(station) => exchange.request.station() == Some(station),
            None => exchange.request.frame.bytes.len() == 1,
        };
        let is_on_time = record.answers.is_some() && !record.is_late();
        let mut recent = self.exchanges.iter_mut().rev().take(4).filter(|exchange| is_from(exchange)).peekable();
        let station = record.station().or(recent.peek().and_then(|exchange| exchange.request.station()));
        match recent.next() {
            Some(exchange) if is_on_time || (record.answers.is_none() && exchange.fate == Fate::Open) => {
                (exchange.fate, exchange.latency) = (Fate::Answered, record.latency());
            }
            _ if is_on_time => self.open_exchange().into_iter().for_each(|exchange| exchange.fate = Fate::Answered),
            Some(exchange) if record.is_late() || exchange.fate == Fate::Unanswered => {
                // A reply without an address belongs to whichever request went without one.
                let missed = [exchange].into_iter().chain(recent).find(|exchange| exchange.fate != Fate::Answered);
                self.late.extend(
                    missed.and_then(|exchange| exchange.request.station()).or(station).map(|station| (station, record)),
                );
            }
            Some(exchange) if exchange.fate == Fate::Answered && self.records[index - 1].frame.kind.is_answer() => {
                let previous = &self.records[index - 1];
                let is_same = previous.frame.bytes.len() == record.frame.bytes.len() && previous.station() == station;
                self.doubled.extend(station.filter(|_| is_same).map(|station| (station, record)));
            }
            _ => {}
        }
    }

    /// Sorts the junk that starts at `index`, and gives how many records that took.
    fn sort_junk(&mut self, index: usize) -> usize {
        let (records, first) = (self.records, &self.records[index]);
        if self.repeats_request(index) {
            self.echoes.push(first);
            return 1;
        }
        let is_cut = |record: &Record| incident::is_cut_short(&record.frame);
        let continues = |at: &usize| {
            is_junk(&records[*at]) && !is_cut(&records[*at]) && self.touch(&records[at - 1], &records[*at])
        };
        let count =
            if is_cut(first) { 1 } else { 1 + (index + 1..records.len()).take(8).take_while(continues).count() };
        let run = &records[index..index + count];
        let bytes: Vec<u8> = run.iter().flat_map(|record| record.frame.bytes.iter()).copied().collect();
        let is_noise = run.iter().all(|record| record.frame.kind == Kind::Noise);
        let (before, after) = (index.checked_sub(1).map(|at| &records[at]), records.get(index + count));
        if is_noise && bytes.len() <= 2 * LONGEST_STRAY && bytes.iter().all(|&byte| is_idle_glitch(byte)) {
            self.glitches.push(first);
            self.glitches_beside_frames += usize::from(
                before.is_some_and(|it| self.touch(it, first))
                    || after.is_some_and(|it| self.touch(&run[count - 1], it)),
            );
        } else if is_noise
            && bytes.len() <= LONGEST_STRAY
            && (bytes.len() == 1 || self.open_exchange().is_none() || after.is_some_and(|it| it.frame.kind.is_answer()))
        {
            self.strays.extend(run);
        } else if count == 1
            && crate::protocol::t26::is_well_formed(&bytes)
            && !is_cut(first)
            && self.is_habitual(first)
        {
            self.wrong_crc8.push(first);
            self.open_exchange().into_iter().for_each(|exchange| exchange.fate = Fate::Answered);
        } else if self.good_frames == 0 || (before.is_some() && after.is_some()) {
            // A capture may begin and end in the middle of a frame, so its edges are no evidence.
            let incident = Incident::new(run, bytes, self);
            if let Some(exchange) = self.open_exchange() {
                exchange.fate = if incident.follows.is_some() { Fate::Damaged } else { Fate::Unanswered };
                exchange.latency = incident.follows.and_then(|request| first.frame.after(&request.frame));
            }
            self.incidents.push(incident);
        }
        count
    }

    /// Whether this T26's checksum is always wrong, as in its manual's example, rather than damaged now and then.
    fn is_habitual(&self, reply: &Record) -> bool {
        let is_its_reply = |record: &&Record| record.frame.kind == Kind::Reply && record.station() == reply.station();
        let mut replies = self.records.iter().filter(is_its_reply).take(32);
        reply.station().is_some()
            && replies.clone().filter(|record| record.frame.check == Check::Ok).count() <= 1
            && replies.all(|it| crate::protocol::t26::is_well_formed(&it.frame.bytes))
    }

    pub fn stations(&self) -> BTreeMap<Station, Vec<&Exchange<'a>>> {
        let mut stations: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for exchange in self.exchanges.iter().filter(|exchange| exchange.fate != Fate::Open) {
            exchange.request.station().inspect(|station| stations.entry(*station).or_default().push(exchange));
        }
        stations
    }

    pub fn usual_latency(&self) -> Option<Duration> {
        median(self.exchanges.iter().filter_map(Exchange::reply_time))
    }
}

/// The station that comes up most, and how often.
pub fn commonest(stations: impl IntoIterator<Item = Option<Station>>) -> Option<(Station, usize)> {
    let mut counts = BTreeMap::new();
    stations.into_iter().flatten().for_each(|station| *counts.entry(station).or_insert(0) += 1);
    counts.into_iter().max_by_key(|(_, count)| *count)
}
