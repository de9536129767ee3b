//! One pass over the records, sorting them into what the rules reason about.

use std::time::Duration;

use super::exchange::{ByStation, Exchange, Fate};
use super::incident::{Damage, Incident, is_cut_short};
use crate::analysis::Record;
use crate::base::time::median;
use crate::link::Line;
use crate::protocol::{Check, Kind, Origin, Station, is_idle_glitch};

/// Up to this many bytes are strays. The shortest frame with a checksum has four.
const LONGEST_STRAY: usize = 3;
/// Damage is compared with each known request, so their number bounds the work.
const MOST_KNOWN_REQUESTS: usize = 64;
/// An adapter can hand over about this many bytes of a frame in its first read, which makes that read late.
const FIRST_READ: usize = 16;
/// Address, function and most of what is asked: enough to know a request by, and no reply starts so.
const SHORTEST_ECHO: usize = 5;
/// A late reply is looked for among this many requests, as pairing does.
const RECENT_EXCHANGES: usize = 4;
/// One damaged frame is seldom cut into more records than this; a longer run is several incidents.
const MOST_RECORDS_IN_INCIDENT: usize = 9;
/// So many of a device's replies show whether its checksum is ever right.
const REPLIES_SAMPLED: usize = 32;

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

/// Noise or damage. A frame whose checksum the user told us to ignore has readings, and is neither.
pub fn is_junk(record: &Record) -> bool {
    !record.frame.is_sound() && record.readings.is_empty() && record.frame.kind != Kind::Echo
}

pub fn bytes_of<'a>(records: impl IntoIterator<Item = &'a Record>) -> Vec<u8> {
    records.into_iter().flat_map(|record| record.frame.bytes.iter()).copied().collect()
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
                && survey.known_requests.len() < MOST_KNOWN_REQUESTS
                && !survey.known_requests.contains(&&frame.bytes[..])
            {
                survey.known_requests.push(&frame.bytes);
            }
        }
        let mut index = 0;
        while index < records.len() {
            if is_junk(&records[index]) {
                index += survey.sort_junk(index);
            } else {
                survey.sort_frame(index);
                index += 1;
            }
        }
        survey
    }

    /// Whether nothing but an adapter's batching lies between two neighbouring records.
    pub fn touch(&self, earlier: &Record, later: &Record) -> bool {
        let longest = || self.line.silence() + self.line.wire_time(later.frame.bytes.len().min(FIRST_READ));
        later.frame.after(&earlier.frame).is_none_or(|gap| gap < longest())
    }

    fn open_exchange(&mut self) -> Option<&mut Exchange<'a>> {
        self.exchanges.last_mut().filter(|exchange| exchange.fate == Fate::Open)
    }

    /// A request heard again at once, whole or cut short.
    fn repeats_request(&self, index: usize) -> bool {
        let Some(exchange) = self.exchanges.last().filter(|exchange| exchange.fate == Fate::Open) else { return false };
        let (request, record) = (exchange.request, &self.records[index]);
        let (asked, heard) = (&request.frame.bytes, &record.frame.bytes);
        let is_prefix = asked.starts_with(heard) && heard.len() >= asked.len().min(SHORTEST_ECHO);
        let is_mirrored = request.frame.message().is_some_and(|message| message.is_mirrored());
        // With no times, only a reply straight after tells an echo from a retry.
        let is_no_retry = record.frame.after(&request.frame).is_some()
            || !record.frame.is_sound()
            || self.records.get(index + 1).is_some_and(|next| next.frame.kind.is_answer());
        is_prefix && !is_mirrored && is_no_retry && record.frame.origin == Origin::Heard && self.touch(request, record)
    }

    fn sort_frame(&mut self, index: usize) {
        let record = &self.records[index];
        if record.frame.kind.is_answer() {
            return self.sort_reply(index);
        }
        if record.frame.kind == Kind::Echo || self.repeats_request(index) {
            return self.echoes.push(record);
        }
        if let Some(exchange) = self.open_exchange() {
            exchange.fate = Fate::Unanswered;
            exchange.wait = record.frame.after(&exchange.request.frame);
        }
        if record.frame.kind == Kind::Request && record.frame.as_request().expects_reply() {
            let pause = index.checked_sub(1).and_then(|before| record.frame.after(&self.records[before].frame));
            self.exchanges.push(Exchange::new(record, pause));
        }
    }

    fn sort_reply(&mut self, index: usize) {
        let record = &self.records[index];
        let asked_its_sender = |exchange: &Exchange| match record.station() {
            Some(station) => exchange.station() == Some(station),
            None => exchange.request.frame.bytes.len() == 1,
        };
        let is_on_time = record.answers.is_some() && !record.is_late();
        let recent = self.exchanges.iter_mut().rev().take(RECENT_EXCHANGES);
        let mut recent = recent.filter(|exchange| asked_its_sender(exchange)).peekable();
        let station = record.station().or(recent.peek().and_then(|exchange| exchange.station()));
        match recent.next() {
            Some(exchange) if is_on_time || (record.answers.is_none() && exchange.fate == Fate::Open) => {
                exchange.fate = Fate::Answered;
                exchange.latency = record.latency();
            }
            _ if is_on_time => {
                if let Some(exchange) = self.open_exchange() {
                    exchange.fate = Fate::Answered;
                }
            }
            Some(exchange) if record.is_late() || exchange.fate == Fate::Unanswered => {
                // A reply without an address belongs to whichever request went without one.
                let missed = [exchange].into_iter().chain(recent).find(|exchange| exchange.fate != Fate::Answered);
                if let Some(station) = missed.and_then(|exchange| exchange.station()).or(station) {
                    self.late.push((station, record));
                }
            }
            Some(exchange) if exchange.fate == Fate::Answered => {
                let previous = &self.records[index - 1];
                let is_second = previous.frame.kind.is_answer()
                    && previous.frame.bytes.len() == record.frame.bytes.len()
                    && previous.station() == station;
                if is_second && let Some(station) = station {
                    self.doubled.push((station, record));
                }
            }
            _ => {}
        }
    }

    /// The junk at `index`, and as much of what follows as belongs with it.
    fn junk_run(&self, index: usize) -> &'a [Record] {
        let rest = &self.records[index..];
        if is_cut_short(&rest[0].frame) {
            return &rest[..1];
        }
        let continues =
            |pair: &&[Record]| is_junk(&pair[1]) && !is_cut_short(&pair[1].frame) && self.touch(&pair[0], &pair[1]);
        &rest[..1 + rest.windows(2).take(MOST_RECORDS_IN_INCIDENT - 1).take_while(continues).count()]
    }

    /// Sorts the junk that starts at `index`, and gives how many records that took.
    fn sort_junk(&mut self, index: usize) -> usize {
        let first = &self.records[index];
        if self.repeats_request(index) {
            self.echoes.push(first);
            return 1;
        }
        let run = self.junk_run(index);
        let bytes = bytes_of(run);
        let (before, after) = (self.records[..index].last(), self.records.get(index + run.len()));
        let is_noise = run.iter().all(|record| record.frame.kind == Kind::Noise);
        // Two or three bytes where a reply was due are what is left of that reply.
        let displaces_reply =
            bytes.len() > 1 && self.open_exchange().is_some() && !after.is_some_and(|it| it.frame.kind.is_answer());
        if is_noise && bytes.len() <= 2 * LONGEST_STRAY && bytes.iter().all(|&byte| is_idle_glitch(byte)) {
            let is_beside_frame = before.is_some_and(|it| self.touch(it, first))
                || after.is_some_and(|it| self.touch(&run[run.len() - 1], it));
            self.glitches.push(first);
            self.glitches_beside_frames += usize::from(is_beside_frame);
        } else if is_noise && bytes.len() <= LONGEST_STRAY && !displaces_reply {
            self.strays.extend(run);
        } else if run.len() == 1 && self.is_t26_with_its_own_checksum(first) {
            self.wrong_crc8.push(first);
            if let Some(exchange) = self.open_exchange() {
                exchange.fate = Fate::Answered;
            }
        } else if self.good_frames == 0 || (before.is_some() && after.is_some()) {
            // A capture may begin and end in the middle of a frame, so its edges are no evidence.
            self.add_incident(Incident::new(run, bytes, &self.exchanges, &self.known_requests));
        }
        run.len()
    }

    fn add_incident(&mut self, incident: Incident<'a>) {
        if let Some(exchange) = self.open_exchange() {
            exchange.fate = if incident.follows.is_some() { Fate::Damaged } else { Fate::Unanswered };
            exchange.latency = incident.follows.and_then(|request| incident.record().frame.after(&request.frame));
        }
        self.incidents.push(incident);
    }

    /// Whether this is from a T26 whose checksum is always wrong, as in its manual's example, and not just now and then.
    fn is_t26_with_its_own_checksum(&self, reply: &Record) -> bool {
        if !reply.frame.is_sound_but_for_checksum() || is_cut_short(&reply.frame) || reply.station().is_none() {
            return false;
        }
        let is_its_reply = |record: &&Record| record.frame.kind == Kind::Reply && record.station() == reply.station();
        let mut replies = self.records.iter().filter(is_its_reply).take(REPLIES_SAMPLED);
        // One in 256 passes by chance.
        replies.clone().filter(|record| record.frame.check == Check::Ok).count() <= 1
            && replies.all(|it| it.frame.is_sound_but_for_checksum())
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
