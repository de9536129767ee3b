//! One pass over the records, sorting them into what the rules reason about.

use std::collections::BTreeSet;
use std::time::Duration;

use super::exchange::{ByStation, Exchange, Fate};
use super::incident::{Damage, Incident, is_cut_short};
use super::regular_damage;
use super::repair::{self, Repair};
use super::symptom::Symptom;
use super::thresholds::PATTERN;
use crate::analysis::Record;
use crate::base::time::median;
use crate::link::Line;
use crate::protocol::modbus::Framing;
use crate::protocol::modbus::layout::EXCEPTION_BIT;
use crate::protocol::{Check, Frame, Kind, Origin, Protocol, Station, is_idle_glitch};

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
    let is_free =
        |protocol: Protocol| protocol.rules().has_several_masters() || Framing::of(protocol) == Some(Framing::Tcp);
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

/// A frame of a known protocol that passes its checksum, or has none to pass. One byte vouches for nothing.
fn is_good(record: &Record) -> bool {
    let frame = &record.frame;
    (frame.is_sound() && frame.protocol.is_some() && frame.bytes.len() > 1) || !record.readings.is_empty()
}

impl<'a> Survey<'a> {
    /// The exchanges with `probed` addresses are a scan's, and are left open so that no rule judges them.
    pub fn of(records: &'a [Record], setting: Setting, probed: &BTreeSet<Station>) -> Self {
        let mut survey = Self { records, setting, ..Self::default() };
        for record in records {
            let frame = &record.frame;
            survey.bytes += frame.bytes.len();
            survey.good_frames += usize::from(is_good(record));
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
        for exchange in survey.exchanges.iter_mut().filter(|it| it.station().is_some_and(|it| probed.contains(&it))) {
            exchange.fate = Fate::Open;
        }
        survey.set_regular_damage_aside();
        survey
    }

    fn set_regular_damage_aside(&mut self) {
        let was_answered = |request: &[u8]| {
            self.exchanges.iter().any(|it| it.fate == Fate::Answered && *it.request.frame.bytes == *request)
        };
        let fewest = if self.setting.is_short { 2 } else { PATTERN };
        self.regular = regular_damage::take_incidents(&mut self.incidents, &self.known_requests, was_answered, fewest);
        self.regular_strays = regular_damage::take_strays(&mut self.strays);
    }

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

    fn touch(&self, earlier: &Record, later: &Record) -> bool {
        touch(self.setting.line, earlier, later)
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
        let is_mirrored = request.frame.as_request().is_copied_by_reply();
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
            exchange.wait = record.frame.after(&exchange.request.frame).filter(|_| takes_turns(exchange.request));
        }
        if record.frame.message().is_some_and(|it| it.is_read() && !it.expects_reply()) {
            self.broadcast_reads.push(record);
        } else if record.frame.kind == Kind::Request && record.frame.as_request().expects_reply() {
            let pause = index.checked_sub(1).and_then(|before| record.frame.after(&self.records[before].frame));
            self.exchanges.push(Exchange::new(record, pause.filter(|_| takes_turns(record))));
        }
    }

    /// Notes a reply that comes straight after a request and is not what that asked for, or that follows none.
    fn check_fit(&mut self, reply: &'a Record) {
        let Some(request) = self.open_exchange().map(|exchange| exchange.request) else {
            if reply.answers.is_none() && !reply.frame.protocol.is_some_and(|it| it.rules().has_several_masters()) {
                self.unasked.push(reply);
            }
            return;
        };
        let due = request.frame.as_request().reply_len().filter(|_| reply.frame.kind == Kind::Reply);
        // A one-byte request may reach a T26 or an M5000, so only a request that names its reply can be held to it.
        let is_its_reply = reply.answers.as_ref().is_some_and(|answered| answered.id == request.id);
        let has_wrong_length = is_its_reply && due.is_some_and(|due| due != reply.frame.bytes.len());
        if request.frame.bytes.len() > 1
            && takes_turns(request)
            && reply.frame.is_sound()
            && (reply.answers.is_none() || has_wrong_length)
        {
            self.misfits.push((request, reply));
        }
    }

    fn sort_reply(&mut self, index: usize) {
        let record = &self.records[index];
        self.check_fit(record);
        let asked_its_sender = |exchange: &Exchange| match record.station() {
            Some(station) => exchange.station() == Some(station),
            None => exchange.request.frame.bytes.len() == 1,
        };
        if let Some(answered) = record.answers.as_ref().filter(|_| !record.is_late()) {
            // Where the request's echo was taken for a retry, the reply is paired with that.
            let asked = self.exchanges.iter_mut().rev().find(|exchange| exchange.request.id <= answered.id);
            if let Some(exchange) = asked.filter(|it| it.request.id == answered.id || it.fate == Fate::Open) {
                exchange.answer(record);
            }
            return;
        }
        let recent = self.exchanges.iter_mut().rev().take(RECENT_EXCHANGES);
        let mut recent = recent.filter(|exchange| asked_its_sender(exchange)).peekable();
        let station = record.station().or(recent.peek().and_then(|exchange| exchange.station()));
        match recent.next() {
            Some(exchange) if record.answers.is_none() && exchange.fate == Fate::Open => exchange.answer(record),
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

    fn is_one_burst(&self, earlier: &Record, later: &Record) -> bool {
        earlier.frame.origin == later.frame.origin && self.touch(earlier, later)
    }

    /// The junk from `index` up to the next silence or sound frame.
    fn burst(&self, index: usize) -> &'a [Record] {
        let rest = &self.records[index..];
        let continues = |pair: &&[Record]| is_junk(&pair[1]) && self.is_one_burst(&pair[0], &pair[1]);
        &rest[..1 + rest.windows(2).take(MOST_RECORDS_IN_INCIDENT - 1).take_while(continues).count()]
    }

    /// Sorts a frame at `index` whose damage can be undone, and gives how many records that took.
    fn sort_mended(&mut self, index: usize) -> Option<usize> {
        let burst = self.burst(index);
        let bytes = bytes_of(burst);
        let ends: Vec<usize> =
            (1..=burst.len()).map(|count| burst[..count].iter().map(|it| it.frame.bytes.len()).sum()).collect();
        // The splitter could not tell where this frame ends, so every likely end is tried.
        let mut lengths = ends.iter().copied().chain(repair::ruled_lengths(&bytes).filter(|len| !ends.contains(len)));
        let (len, (repair, sent)) = lengths.find_map(|len| Some((len, repair::undo(bytes.get(..len)?)?)))?;
        let asked = self.open_exchange().map(|exchange| exchange.request.station());
        let named = Record::new(burst[0].id, sent.clone()).station();
        let is_reply = sent.kind.is_answer() || (sent.kind == Kind::Unknown && asked == Some(named));
        if let Some(exchange) = self.open_exchange() {
            exchange.fate = if is_reply { Fate::Damaged } else { Fate::Unanswered };
        }
        let sender = named.or(asked.flatten()).filter(|_| is_reply);
        self.mended.push(Mended { record: &burst[0], heard: bytes[..len].to_vec(), sent, repair, sender });
        Some(1 + ends.partition_point(|end| *end < len))
    }

    /// A master that counts a stray as the first byte of its reply stops reading early, so its log lacks the end.
    fn sort_stray_before_reply(&mut self, index: usize) -> Option<usize> {
        let (burst, request) = (self.burst(index), self.open_exchange()?.request.frame.as_request());
        // A source with no times is nearly always such a log.
        if !self.setting.is_masters_log && burst[0].frame.time.is_some() {
            return None;
        }
        let (bytes, head) = (bytes_of(burst), request.reply_head());
        let is_reply = |rest: &[u8]| {
            let is_exception =
                rest.len() > 1 && head.len() > 1 && rest[0] == head[0] && rest[1] == head[1] | EXCEPTION_BIT;
            (head.len() > 1 && rest.starts_with(&head[..2])) || is_exception
        };
        let mut strays = (1..=LONGEST_STRAY.min(bytes.len())).take_while(|&count| is_idle_glitch(bytes[count - 1]));
        let strays = strays.find(|&count| is_reply(&bytes[count..]))?;
        if bytes.len() - strays >= request.reply_len()? {
            return None;
        }
        self.open_exchange()?.fate = Fate::Answered;
        self.glitches.push(&burst[0]);
        self.glitches_beside_frames += 1;
        self.read_short += 1;
        Some(burst.len())
    }

    /// The junk at `index`, and as much of what follows as belongs with it.
    fn junk_run(&self, index: usize) -> &'a [Record] {
        let burst = self.burst(index);
        // A frame that lacks only its end is an incident by itself.
        match burst.iter().position(|record| is_cut_short(&record.frame)) {
            Some(cut) => &burst[..cut.max(1)],
            None => burst,
        }
    }

    /// Sorts the junk that starts at `index`, and gives how many records that took.
    fn sort_junk(&mut self, index: usize) -> usize {
        let first = &self.records[index];
        if self.repeats_request(index) {
            self.echoes.push(first);
            return 1;
        }
        if let Some(count) = self.sort_mended(index).or_else(|| self.sort_stray_before_reply(index)) {
            return count;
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
        } else if run.len() == 1 && self.has_its_own_checksum(first) {
            self.wrong_checksum.push(first);
            if let Some(exchange) = self.open_exchange() {
                exchange.fate = Fate::Answered;
            }
        } else if self.good_frames == 0 || (before.is_some() && (after.is_some() || self.setting.is_short)) {
            // A capture may begin and end in the middle of a frame, so its edges are no evidence. A paste ends with
            // what its author wants explained.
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

    /// Whether this device's checksum is always wrong, as its manual may have it, and not just now and then.
    fn has_its_own_checksum(&self, reply: &Record) -> bool {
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
