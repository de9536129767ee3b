//! The one pass over a stretch's records that makes its survey.

use std::collections::BTreeSet;

use super::exchange::{Exchange, Fate};
use super::incident::{Incident, is_cut_short};
use super::survey::{Mended, Setting, Survey, bytes_of, is_junk, takes_turns, touch};
use super::thresholds::PATTERN;
use super::{regular_damage, repair};
use crate::analysis::{Record, RecordId};
use crate::protocol::modbus::layout::EXCEPTION_BIT;
use crate::protocol::{Check, Kind, Origin, Station, is_idle_glitch};

/// Up to this many bytes are strays. The shortest frame with a checksum has four.
const LONGEST_STRAY: usize = 3;
/// Damage is compared with each known request, so their number bounds the work.
const MOST_KNOWN_REQUESTS: usize = 64;
/// Address, function and most of what is asked: enough to know a request by, and no reply starts so.
const SHORTEST_ECHO: usize = 5;
/// A late reply is looked for among this many requests, as pairing does.
const RECENT_EXCHANGES: usize = 4;
/// One damaged frame is seldom cut into more records than this; a longer run is several incidents.
const MOST_RECORDS_IN_INCIDENT: usize = 9;
/// In a short paste, the same bytes twice are a repeat.
const REPEAT: usize = 2;
/// So many of a device's replies show whether its checksum is ever right.
const REPLIES_SAMPLED: usize = 32;

/// A frame of a known protocol that passes its checksum, or has none to pass. One byte vouches for nothing.
fn is_good(record: &Record) -> bool {
    let frame = &record.frame;
    (frame.is_sound() && frame.protocol.is_some() && frame.bytes.len() > 1) || !record.readings.is_empty()
}

/// The runs of `records` between `gaps`, without the replies to requests that were lost in a gap.
fn between_gaps<'a>(records: &'a [Record], gaps: &[RecordId]) -> impl Iterator<Item = &'a [Record]> {
    let gaps_before = |record: &Record| gaps.partition_point(|&before| before < record.id);
    let without_first_replies =
        |run: &'a [Record]| &run[run.iter().take_while(|it| it.frame.kind.is_answer()).count()..];
    let mut runs = records.chunk_by(move |one, next| gaps_before(one) == gaps_before(next));
    runs.next().into_iter().chain(runs.map(without_first_replies))
}

impl<'a> Survey<'a> {
    /// The exchanges with `probed` addresses are a scan's, and are left open so that no rule judges them.
    pub fn of(records: &'a [Record], gaps: &'a [RecordId], setting: Setting, probed: &BTreeSet<Station>) -> Self {
        let mut survey = Self { gaps, setting, ..Self::default() };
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
        between_gaps(records, gaps).for_each(|run| survey.sort_run(run));
        survey.records = records;
        for exchange in survey.exchanges.iter_mut().filter(|it| it.station().is_some_and(|it| probed.contains(&it))) {
            exchange.fate = Fate::Open;
        }
        survey.set_regular_damage_aside();
        survey
    }

    /// Sorts records that have no gap among them. Meanwhile, no other record or exchange is in sight.
    fn sort_run(&mut self, run: &'a [Record]) {
        let mut exchanges = std::mem::take(&mut self.exchanges);
        let first_incident = self.incidents.len();
        self.records = run;
        let mut index = 0;
        while index < run.len() {
            if is_junk(&run[index]) {
                index += self.sort_junk(index);
            } else {
                self.sort_frame(index);
                index += 1;
            }
        }
        for incident in &mut self.incidents[first_incident..] {
            incident.exchanges_before = exchanges.len()..exchanges.len() + incident.exchanges_before.end;
        }
        exchanges.append(&mut self.exchanges);
        self.exchanges = exchanges;
    }

    fn set_regular_damage_aside(&mut self) {
        let was_answered = |request: &[u8]| {
            self.exchanges.iter().any(|it| it.fate == Fate::Answered && *it.request.frame.bytes == *request)
        };
        let fewest = if self.setting.is_short { REPEAT } else { PATTERN };
        self.regular = regular_damage::take_incidents(&mut self.incidents, &self.known_requests, was_answered, fewest);
        self.regular_strays = regular_damage::take_strays(&mut self.strays);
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
            if reply.answers.is_none() && !reply.frame.protocol.is_some_and(|it| it.facts().has_several_masters) {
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
        // Two or three bytes where a reply was due are what is left of that reply, and so is its first byte.
        let could_be_reply = |exchange: &mut Exchange| {
            bytes.len() > 1 || exchange.request.frame.as_request().reply_head().first() == bytes.first()
        };
        let displaces_reply =
            self.open_exchange().is_some_and(could_be_reply) && !after.is_some_and(|it| it.frame.kind.is_answer());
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
}
