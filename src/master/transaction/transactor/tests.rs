//! Transactions behind the real analyzer, on a clock that the test holds.

use super::*;
use crate::analysis::{Analyzer, Event, preview};
use crate::base::time::{Calendar, Stamp};
use crate::capture::{Input, Note, NoteKind};
use crate::command::parse;
use crate::device::Library;
use crate::link::Chunk;

const READ: &str = "modbus 1 read-holding 0 2";
const REPLY: &str = "01 03 04 02 B1 01 00 +crc16";
const WRITE: &str = "modbus 1 write-register 9 7";
const TIMEOUT: Duration = millis(300);

fn frame(line: &str) -> Frame {
    parse(line, &Library::default()).unwrap().frames.remove(0)
}

struct Bus {
    milliseconds: i64,
    analyzer: Analyzer,
    transactor: Transactor,
    /// What others will put on the line, and when.
    coming: Vec<(i64, Frame)>,
}

struct Ended {
    outcome: Outcome,
    sent_at: Option<i64>,
    ended_at: i64,
}

impl Bus {
    fn new() -> Self {
        Self {
            milliseconds: 0,
            analyzer: Analyzer::default(),
            transactor: Transactor::new(Moment(0), true),
            coming: Vec::new(),
        }
    }

    fn stamp(&self) -> Stamp {
        Stamp::new(self.milliseconds * 1000, Calendar::Utc)
    }

    fn will_hear(&mut self, at: i64, hex: &str) {
        self.coming.push((at, frame(&format!("hex {hex}"))));
    }

    fn feed(&mut self, input: Option<Input>) {
        let (now, mut events) = (self.stamp().at, Vec::new());
        match input {
            Some(input) => self.analyzer.feed_live(input, now, &mut events),
            None => self.analyzer.tick(now, &mut events),
        }
        events.iter().filter_map(Event::record).for_each(|record| self.transactor.observe(record));
    }

    fn pass_a_millisecond(&mut self) {
        self.milliseconds += 1;
        while let Some(index) = self.coming.iter().position(|(at, _)| *at <= self.milliseconds) {
            let (_, heard) = self.coming.remove(index);
            self.transactor.hear_bytes(self.stamp().at);
            self.feed(Some(Input::Chunk(Chunk::heard(&heard.bytes, Some(self.stamp())))));
        }
        self.feed(None);
    }

    /// Sends `line`. Each of `answers` comes that many milliseconds after it has gone out.
    fn transact(&mut self, line: &str, answers: &[(i64, &str)]) -> Ended {
        self.transactor.begin(Request::new(frame(line), TIMEOUT), self.stamp().at);
        let mut sent_at = None;
        loop {
            let time = self.stamp();
            match self.transactor.step(time.at, Line::default(), self.analyzer.has_pending()).unwrap() {
                TransactorStep::WaitUntil(_) => self.pass_a_millisecond(),
                TransactorStep::GiveUp => {
                    self.feed(Some(Input::Note(Note { time: Some(time), kind: NoteKind::GaveUp })))
                }
                TransactorStep::Done(_, outcome) => return Ended { outcome, sent_at, ended_at: self.milliseconds },
                TransactorStep::Send(frame) => {
                    sent_at = Some(self.milliseconds);
                    answers.iter().for_each(|(delay, hex)| self.will_hear(self.milliseconds + delay, hex));
                    self.feed(Some(Input::Frame(Frame {
                        time: Some(time),
                        end: Some(time.at),
                        ..preview(frame).frame
                    })));
                }
            }
        }
    }
}

#[test]
fn a_request_waits_out_the_first_listen_and_ends_with_its_reply() {
    let Ended { outcome, sent_at, ended_at } = Bus::new().transact(READ, &[(40, REPLY)]);
    assert_eq!(outcome.record().and_then(Record::latency), Some(millis(40)));
    assert!(outcome.is_success());
    assert_eq!(sent_at, Some(120));
    assert!((160..=180).contains(&ended_at), "{ended_at}");
}

#[test]
fn the_time_out_leaves_room_for_both_frames_on_the_wire() {
    let Ended { outcome, sent_at, ended_at } = Bus::new().transact(READ, &[]);
    assert!(matches!(outcome, Outcome::NoReply));
    // Eight bytes and nine take 17.7 ms at 9600 baud.
    assert_eq!(ended_at - sent_at.unwrap(), 318);
}

#[test]
fn a_line_that_never_goes_quiet_is_not_sent_on() {
    let mut bus = Bus::new();
    (0..600).for_each(|tick| bus.will_hear(tick * 10, "55"));
    let Ended { outcome, sent_at, ended_at } = bus.transact(READ, &[]);
    assert!(outcome.text().contains("never went quiet"));
    assert_eq!((sent_at, ended_at), (None, 5001));
}

#[test]
fn another_masters_request_is_left_the_line_for_its_reply() {
    let mut bus = Bus::new();
    bus.will_hear(50, "02 03 00 00 00 02 +crc16");
    bus.will_hear(400, "02 03 04 00 01 00 02 +crc16");
    assert_eq!(bus.transact(READ, &[(40, REPLY)]).sent_at, Some(480));
}

#[test]
fn after_a_time_out_only_a_request_with_a_like_reply_is_held_back() {
    for (next, wait) in [("modbus 1 read-holding 8 2", 600), ("modbus 2 read-holding 0 2", 0)] {
        let mut bus = Bus::new();
        let first = bus.transact(READ, &[]);
        assert_eq!(bus.transact(next, &[]).sent_at, Some(first.ended_at + wait), "{next}");
    }
}

#[test]
fn an_m5000_gets_a_second_between_requests_and_a_t26_needs_none() {
    let mut bus = Bus::new();
    assert_eq!(bus.transact("t26 5 read", &[(20, "AA 40 07 00 00 00 00 +crc8")]).sent_at, Some(120));
    assert_eq!(bus.transact("m5000 7 read", &[]).sent_at, Some(1030));
}

#[test]
fn a_broadcast_waits_for_no_reply() {
    let Ended { outcome, sent_at, ended_at } = Bus::new().transact("modbus 0 write-register 9 7", &[]);
    assert!(matches!(outcome, Outcome::Sent));
    assert_eq!(ended_at - sent_at.unwrap(), 109);
}

#[test]
fn a_reply_that_does_not_fit_is_named_for_what_it_is() {
    let cases = [
        (WRITE, "01 06 00 09 00 08", "value 8, not 7"),
        (WRITE, "01 06 00 0A 00 07", "register 10, not 9"),
        (WRITE, "02 06 00 09 00 07", "address 2, not 1"),
        (WRITE, "01 10 00 09 00 01", "function 10, not 06"),
        (WRITE, "02 86 02", "address 2, not 1"),
        ("modbus 1 write-coil 3 on", "01 05 00 03 00 00", "value off, not on"),
        ("modbus 1 write-registers 4 1 2", "01 10 00 04 00 01", "count 1, not 2"),
        ("modbus 1 write-registers 4 1 2", "01 10 00 05 00 02", "register 5, not 4"),
        ("modbus 1 write-coils 4 1 0 1", "01 0F 00 04 00 02", "count 2, not 3"),
        ("hex 01 16 00 04 00 F2 00 25 +crc16", "01 16 00 04 00 F2 00 26", "OR mask 38, not 37"),
        (READ, "01 03 02 02 B1", "1 register, but the request was for 2 registers"),
        (READ, "01 03 06 02 B1 01 00 00 00", "3 registers, but"),
        (READ, "01 04 04 02 B1 01 00", "function 04, not 03"),
        (READ, "07 03 04 02 B1 01 00", "address 7, not 1"),
        ("modbus 1 read-coils 0 9", "01 01 01 FF", "1 data byte, but the request was for 9 bits"),
    ];
    for (line, reply, difference) in cases {
        let (reply, echo) = (format!("{reply} +crc16"), crate::base::text::hex(&frame(line).bytes));
        for answers in [&[(40, reply.as_str())][..], &[(5, &echo), (40, &reply)]] {
            let outcome = Bus::new().transact(line, answers).outcome;
            assert!(outcome.text().contains(difference) && !outcome.is_success(), "{answers:?}: {}", outcome.text());
        }
    }
}

#[test]
fn a_stray_reply_does_not_hide_the_right_one() {
    let outcome = Bus::new().transact(READ, &[(30, "07 03 04 00 00 00 00 +crc16"), (90, REPLY)]).outcome;
    assert!(matches!(outcome, Outcome::Reply(_)), "{}", outcome.text());
}

#[test]
fn another_masters_answered_write_is_not_a_wrong_reply_to_ours() {
    let theirs = "02 06 00 09 00 07 +crc16";
    let outcome = Bus::new().transact(WRITE, &[(60, theirs), (120, theirs)]).outcome;
    assert!(matches!(outcome, Outcome::NoReply), "{}", outcome.text());
}
