//! Whether a setting took, and how to reach a device that it moved.

use chrono::Timelike;

use super::report::{Report, Status};
use super::request::Outcome;
use crate::analysis::Record;
use crate::command::Setting;
use crate::link::Line;
use crate::protocol::hh655::{self, Alarms, Command, Limits};
use crate::protocol::modbus::{self, Message};
use crate::protocol::{Address, Frame, Protocol, identify};

pub struct ReadBack {
    setting: Setting,
    line: Line,
    is_wanted: bool,
    /// The device did not answer where it should have moved to, and is being asked where it was.
    is_at_old_place: bool,
}

pub enum FollowUp {
    /// `line` is given if the read needs other settings than the usual ones.
    Read {
        read_back: ReadBack,
        frame: Frame,
        line: Option<Line>,
    },
    Report(Report),
}

/// Whether `status` shows `command` carried out, and what it shows.
fn display_shows(command: Command, status: &hh655::Status) -> (bool, String) {
    let limits = |wanted: Limits, shown: Limits| {
        let is_near = |wanted: f64, shown: f64| (wanted.min(99.0) - shown).abs() < 1.0;
        (
            is_near(wanted.low, shown.low) && is_near(wanted.high, shown.high),
            format!("limits {} to {} (it reports whole units)", shown.low, shown.high),
        )
    };
    let clock = status.clock_text();
    match command {
        Command::Date(date) => (status.clock.is_some_and(|clock| clock.date() == date), clock),
        Command::Time(time) => {
            let ahead = |clock: chrono::NaiveDateTime| {
                (86_400 + clock.num_seconds_from_midnight() - time.num_seconds_from_midnight()) % 86_400
            };
            (status.clock.is_some_and(|clock| ahead(clock) <= 10), clock)
        }
        Command::TemperatureAlarm(wanted) => limits(wanted, status.temperature_limits),
        Command::HumidityAlarm(wanted) => limits(wanted, status.humidity_limits),
        Command::Emergency(raised) => {
            (raised == (status.alarms.0 & Alarms::COMPUTER != 0), format!("alarms: {}", status.alarms))
        }
        _ => (true, format!("address {}", status.address)),
    }
}

impl ReadBack {
    pub fn new(setting: Setting, line: Line, is_wanted: bool) -> Self {
        Self { setting, line, is_wanted, is_at_old_place: false }
    }

    fn old_place(&self) -> (Address, Line) {
        let (Setting::Register { address, .. } | Setting::Display { address, .. }) = self.setting;
        (address, self.line)
    }

    fn new_place(&self) -> (Address, Line) {
        match &self.setting {
            Setting::Register { address, register, words } => {
                register.moves(register.decode(words), *address, self.line)
            }
            Setting::Display { command: Command::SetAddress(new), .. } => Some((*new, self.line)),
            Setting::Display { .. } => None,
        }
        .unwrap_or(self.old_place())
    }

    /// A read at the address that the setting moves the device to, where nothing must answer beforehand.
    pub fn vacancy_probe(&self) -> Option<Frame> {
        let (new, old) = (self.new_place().0, self.old_place().0);
        let bytes = match &self.setting {
            _ if new == old => return None,
            Setting::Register { register, .. } => modbus::build_read(new, register.span),
            Setting::Display { .. } => Command::Read.build(new),
        };
        Some(identify(&bytes))
    }

    /// `reach it now at address 5`, if the setting moves the device.
    pub fn new_reach(&self) -> Option<String> {
        let ((address, line), (old_address, old_line)) = (self.new_place(), self.old_place());
        let by_line = (line != old_line).then(|| format!("reach it now with -b {} --line {}", line.baud, line.format));
        by_line.or((address != old_address).then(|| format!("reach it now at address {address}")))
    }

    fn report(&self, status: Status, text: String) -> Report {
        let reach = self.new_reach().filter(|_| status != Status::Refused).map(|reach| format!("; {reach}"));
        Report::new(status, text + &reach.unwrap_or_default())
    }

    pub fn unconfirmed(&self, reason: &str) -> Report {
        self.report(Status::Unconfirmed, format!("sent but not confirmed: {reason}"))
    }

    pub fn begin(self) -> FollowUp {
        let (address, line) = if self.is_at_old_place { self.old_place() } else { self.new_place() };
        let bytes = match &self.setting {
            _ if !self.is_wanted => return FollowUp::Report(self.unconfirmed("no read-back was asked for")),
            Setting::Display { command: Command::Blink(_), .. } => {
                return FollowUp::Report(self.unconfirmed("the display does not report this setting; look at it"));
            }
            Setting::Display { .. } if Some(address) != Protocol::Hh655.broadcast() => Command::Read.build(address),
            Setting::Register { register, .. } if address != Address::Number(0) => {
                modbus::build_read(address, register.span)
            }
            _ => return FollowUp::Report(self.unconfirmed("a broadcast cannot be read back; read each device")),
        };
        let line = Some(line).filter(|line| *line != self.line);
        FollowUp::Read { read_back: self, frame: identify(&bytes), line }
    }

    fn shown(&self, reply: &Record) -> Option<(bool, String)> {
        match &self.setting {
            Setting::Display { command, .. } => {
                Some(display_shows(*command, &hh655::Status::parse(&reply.frame.bytes)?))
            }
            Setting::Register { register, words, .. } => {
                let request = Message::of(Protocol::ModbusRtu, reply.request()?)?;
                let values: Vec<u16> = reply.frame.message()?.values_for(&request)?.values().collect();
                Some((values == *words, format!("{} {}", register.name, register.text(register.decode(&values)))))
            }
        }
    }

    pub fn judge(self, outcome: &Outcome) -> FollowUp {
        let has_old_place = matches!(self.setting, Setting::Register { address, .. } if address != Address::Number(0))
            && self.new_reach().is_some();
        let shown = if let Outcome::Reply(reply) = outcome { self.shown(reply) } else { None };
        FollowUp::Report(match shown {
            Some((true, shown)) if self.is_at_old_place => Report::new(
                Status::Unconfirmed,
                format!(
                    "stored, and read back as {shown}, but it still answers as before; after a power cycle, {}",
                    self.new_reach().unwrap_or_default().replace(" now", "")
                ),
            ),
            Some((true, shown)) => self.report(Status::Done, format!("confirmed: it took, and reads back {shown}")),
            Some((false, shown)) => {
                self.report(Status::Refused, format!("it did not take: the device reads back {shown}"))
            }
            None if has_old_place && !self.is_at_old_place => return Self { is_at_old_place: true, ..self }.begin(),
            None => self.unconfirmed(&format!("the read-back got {}", outcome.text())),
        })
    }
}
