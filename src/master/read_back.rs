//! Whether a setting took, and how to reach a device that it moved.

use super::report::{Report, Status};
use super::request::Outcome;
use crate::analysis::Record;
use crate::command::Setting;
use crate::link::Line;
use crate::protocol::modbus::{self, Message};
use crate::protocol::speaker::{Dialect, Shown};
use crate::protocol::{Address, Frame, identify};

/// Where a device answers.
#[derive(Clone, Copy, PartialEq)]
struct Place {
    /// `None` for a setting that goes to whichever devices are listening.
    address: Option<Address>,
    line: Line,
}

pub struct ReadBack {
    frame: Frame,
    /// Given if a profile describes the setting. Otherwise the frame's protocol does.
    setting: Option<Setting>,
    old: Place,
    new: Place,
    is_wanted: bool,
    /// The device did not answer where it should have moved to, and is being asked where it was.
    is_at_old_place: bool,
}

pub enum FollowUp {
    /// `line` is given if the read needs other settings than the usual ones.
    Read {
        read_back: Box<ReadBack>,
        frame: Frame,
        line: Option<Line>,
    },
    Report(Report),
}

impl ReadBack {
    /// For `frame`, which is about to be sent at the settings `line`.
    pub fn new(frame: &Frame, setting: Option<Setting>, line: Line, is_wanted: bool) -> Self {
        let old = Place { address: frame.own_address(), line };
        let moved = match &setting {
            Some(Setting::Register { address, register, words }) => {
                register.moves(register.decode(words), *address, line)
            }
            None => Dialect::of_frame(frame).and_then(|it| it.speaker.moves_to(&frame.bytes)).map(|new| (new, line)),
        };
        let new = moved.map_or(old, |(address, line)| Place { address: Some(address), line });
        Self { frame: frame.clone(), setting, old, new, is_wanted, is_at_old_place: false }
    }

    /// The read that shows the setting of a device at `place`, or why there is none.
    fn read_at(&self, place: Place) -> Result<Frame, &'static str> {
        let dialect = Dialect::of_frame(&self.frame).ok_or("it is in no known protocol")?;
        let Some(Setting::Register { register, .. }) = &self.setting else {
            return Ok(dialect.request(&dialect.speaker.read_back(&self.frame.bytes)?));
        };
        match place.address.filter(|address| Some(*address) != dialect.protocol.broadcast()) {
            Some(address) => Ok(identify(&modbus::build_read(address, register.span))),
            None => Err("a broadcast cannot be read back; read each device"),
        }
    }

    /// A read at the address that the setting moves the device to, where nothing must answer beforehand.
    pub fn vacancy_probe(&self) -> Option<Frame> {
        self.read_at(self.new).ok().filter(|_| self.new.address != self.old.address)
    }

    /// `at address 5` or `with -b 19200 --line 8N1`, if the setting moves the device.
    fn new_place_text(&self) -> Option<String> {
        let Place { address, line } = self.new;
        if line != self.old.line {
            return Some(format!("with -b {} --line {}", line.baud, line.format));
        }
        address.filter(|_| address != self.old.address).map(|address| format!("at address {address}"))
    }

    pub fn new_reach(&self) -> Option<String> {
        Some(format!("reach it now {}", self.new_place_text()?))
    }

    fn report(&self, status: Status, text: String) -> Report {
        match self.new_reach().filter(|_| status != Status::Refused) {
            Some(reach) => Report::new(status, format!("{text}; {reach}")),
            None => Report::new(status, text),
        }
    }

    pub fn unconfirmed(&self, reason: &str) -> Report {
        self.report(Status::Unconfirmed, format!("sent but not confirmed: {reason}"))
    }

    pub fn begin(self) -> FollowUp {
        let place = if self.is_at_old_place { self.old } else { self.new };
        let read = if self.is_wanted { self.read_at(place) } else { Err("no read-back was asked for") };
        match read {
            Err(reason) => FollowUp::Report(self.unconfirmed(reason)),
            Ok(frame) => {
                let line = Some(place.line).filter(|line| *line != self.old.line);
                FollowUp::Read { read_back: Box::new(self), frame, line }
            }
        }
    }

    fn shown(&self, reply: &Record) -> Option<Shown> {
        let Some(Setting::Register { register, words, .. }) = &self.setting else {
            return Dialect::of_frame(&self.frame)?.speaker.shows(&self.frame.bytes, &reply.frame.bytes);
        };
        let request = Message::of(reply.frame.protocol?, reply.request()?)?;
        let values: Vec<u16> = reply.frame.message()?.values_for(&request)?.values().collect();
        let text = format!("{} {}", register.name, register.text(register.decode(&values)));
        Some(Shown { has_taken: values == *words, text })
    }

    pub fn judge(self, outcome: &Outcome) -> FollowUp {
        let shown = if let Outcome::Reply(reply) = outcome { self.shown(reply) } else { None };
        let Some(Shown { has_taken, text }) = shown else {
            // Many devices store a new address or baud rate, and use it only after a power cycle.
            let has_old_place = self.setting.is_some() && self.new != self.old && self.read_at(self.old).is_ok();
            if has_old_place && !self.is_at_old_place {
                return Self { is_at_old_place: true, ..self }.begin();
            }
            return FollowUp::Report(self.unconfirmed(&format!("the read-back got {}", outcome.text())));
        };
        FollowUp::Report(match self.new_place_text() {
            _ if !has_taken => self.report(Status::Refused, format!("it did not take: the device reads back {text}")),
            Some(place) if self.is_at_old_place => Report::new(
                Status::Unconfirmed,
                format!(
                    "stored, and read back as {text}, but it still answers as before; after a power cycle, reach it {place}"
                ),
            ),
            _ => self.report(Status::Done, format!("confirmed: it took, and reads back {text}")),
        })
    }
}
