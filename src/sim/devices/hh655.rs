//! An HH655, with a running clock and alarms.

use chrono::{Local, NaiveDateTime, TimeDelta};

use super::unit::{Behaviour, Surrounding};
use crate::link::line::uart::Nanos;
use crate::protocol::Kind;
use crate::protocol::hh655::{self, Alarms, Command, DisplayStatus, Limits};

pub struct SimulatedHh655 {
    settings: DisplayStatus,
    /// What its clock read when the simulation began.
    clock_start: NaiveDateTime,
}

impl SimulatedHh655 {
    pub fn new() -> Self {
        let settings = DisplayStatus {
            temperature_limits: Limits { low: 10.0, high: 35.0 },
            humidity_limits: Limits { low: 20.0, high: 80.0 },
            serial: [0x10, 0x06, 0x55],
            firmware: 30,
            ..DisplayStatus::default()
        };
        Self { settings, clock_start: Local::now().naive_local() }
    }

    fn status(&self, place: &Surrounding, clock: NaiveDateTime, now: Nanos) -> DisplayStatus {
        let (temperature, humidity) = (place.temperature(now, 0.0), place.humidity(now));
        let outside = |value, Limits { low, high }, bit| if (low..=high).contains(&value) { 0 } else { bit };
        let alarms = self.settings.alarms.0
            | outside(temperature, self.settings.temperature_limits, Alarms::TEMPERATURE)
            | outside(humidity, self.settings.humidity_limits, Alarms::HUMIDITY);
        DisplayStatus {
            clock: Some(clock),
            temperature,
            humidity,
            alarms: Alarms(alarms),
            address: place.address,
            ..self.settings
        }
    }
}

impl Behaviour for SimulatedHh655 {
    fn answer(&mut self, place: &mut Surrounding, frame: &[u8], now: Nanos) -> Option<Vec<u8>> {
        let command = Command::parse(frame)?;
        if hh655::address(frame, Kind::Request).is_some_and(|to| to != place.address && to != hh655::EVERYONE) {
            return None;
        }
        let elapsed = TimeDelta::nanoseconds(now);
        let (clock, settings) = (self.clock_start + elapsed, &mut self.settings);
        match command {
            Command::Date(date) => self.clock_start = date.and_time(clock.time()) - elapsed,
            Command::Time(time) => self.clock_start = clock.date().and_time(time) - elapsed,
            Command::TemperatureAlarm(limits) => settings.temperature_limits = limits,
            Command::HumidityAlarm(limits) => settings.humidity_limits = limits,
            Command::Emergency(raised) => settings.alarms = Alarms(if raised { Alarms::COMPUTER } else { 0 }),
            Command::SetAddress(address) => place.address = address,
            Command::Blink(_) => {}
            Command::Identify | Command::Read => return Some(self.status(place, clock, now).build()),
        }
        None
    }
}
