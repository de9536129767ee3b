//! What each kind of device answers, with values that drift and settings that are obeyed.

use std::collections::HashMap;

use chrono::{Local, NaiveDateTime, TimeDelta};

use crate::device::{Device, Profile, Register};
use crate::link::Line;
use crate::link::uart::Nanos;
use crate::protocol::hh655::{Alarms, Command, Limits, Status};
use crate::protocol::modbus::layout::{EXCEPTION_BIT, WRITE_REGISTER};
use crate::protocol::modbus::{self, Message, Role, Span, Table};
use crate::protocol::{Address, HUMIDITY, Protocol, TEMPERATURE, identify, m5000, t26};

/// A device with no profile has this many of each table.
const PLAIN_REGISTERS: u32 = 1000;
const COLLECTOR_CHANNELS: u16 = 3;

pub struct Unit {
    profile: &'static Profile,
    pub address: Address,
    pub line: Line,
    /// Sets this unit's values apart from its neighbours'.
    phase: f64,
    stored: HashMap<(Table, u16), u16>,
    display: Status,
    /// What the display's clock read when the simulation began.
    clock_start: NaiveDateTime,
}

impl Unit {
    pub fn new(device: &Device, line: Line, phase: f64) -> Self {
        let display = Status {
            temperature_limits: Limits { low: 10.0, high: 35.0 },
            humidity_limits: Limits { low: 20.0, high: 80.0 },
            serial: [0x10, 0x06, 0x55],
            firmware: 30,
            ..Status::default()
        };
        let Device { profile, address, .. } = *device;
        Self { profile, address, line, phase, stored: HashMap::new(), display, clock_start: Local::now().naive_local() }
    }

    /// Between -1 and 1.
    fn drift(&self, now: Nanos, which: f64) -> f64 {
        let (seconds, phase) = (now as f64 / 1e9, self.phase + which * 2.1);
        0.8 * (seconds / 9.0 + phase).sin() + 0.2 * (seconds / 2.3 + phase * 3.0).sin()
    }

    fn temperature(&self, now: Nanos, channel: f64) -> f64 {
        21.0 + 3.0 * self.phase.cos() + 1.5 * self.drift(now, channel)
    }

    fn humidity(&self, now: Nanos) -> f64 {
        52.0 + 8.0 * self.phase.sin() + 3.0 * self.drift(now, 0.5)
    }

    pub fn answer(&mut self, frame: &[u8], now: Nanos) -> Option<Vec<u8>> {
        match self.profile.protocol {
            Protocol::Hh655 => self.answer_display(frame, now),
            // These answer only a byte that stands alone.
            Protocol::T26 | Protocol::M5000 if frame != [self.address.0] => None,
            Protocol::T26 => Some(t26::build_reply(self.temperature(now, 0.0))),
            Protocol::M5000 => {
                let slot = |sensor| m5000::Slot { temperature: self.temperature(now, f64::from(sensor)), sensor };
                Some(m5000::build_reply(&(1..=COLLECTOR_CHANNELS).map(slot).collect::<Vec<_>>()))
            }
            _ => self.answer_modbus(frame, now),
        }
    }

    fn answer_display(&mut self, frame: &[u8], now: Nanos) -> Option<Vec<u8>> {
        let command = Command::parse(frame)?;
        identify(frame)
            .own_address()
            .is_none_or(|to| to == self.address || Some(to) == Protocol::Hh655.broadcast())
            .then_some(())?;
        let elapsed = TimeDelta::nanoseconds(now);
        let (clock, display) = (self.clock_start + elapsed, &mut self.display);
        match command {
            Command::Date(date) => self.clock_start = date.and_time(clock.time()) - elapsed,
            Command::Time(time) => self.clock_start = clock.date().and_time(time) - elapsed,
            Command::TemperatureAlarm(limits) => display.temperature_limits = limits,
            Command::HumidityAlarm(limits) => display.humidity_limits = limits,
            Command::Emergency(raised) => display.alarms = Alarms(if raised { Alarms::COMPUTER } else { 0 }),
            Command::SetAddress(address) => self.address = address,
            Command::Blink(_) => {}
            Command::Identify | Command::Read => {
                let (temperature, humidity) = (self.temperature(now, 0.0), self.humidity(now));
                let outside = |value, Limits { low, high }, bit| if (low..=high).contains(&value) { 0 } else { bit };
                let alarms = self.display.alarms.0
                    | outside(temperature, self.display.temperature_limits, Alarms::TEMPERATURE)
                    | outside(humidity, self.display.humidity_limits, Alarms::HUMIDITY);
                return Some(
                    Status {
                        clock: Some(clock),
                        temperature,
                        humidity,
                        alarms: Alarms(alarms),
                        address: self.address,
                        ..self.display
                    }
                    .build(),
                );
            }
        }
        None
    }

    fn stored_words(&self, span: Span) -> Option<Vec<u16>> {
        (span.start..=u16::MAX)
            .take(span.count.into())
            .map(|number| self.stored.get(&(span.table, number)).copied())
            .collect()
    }

    fn words_of(&self, register: &Register, now: Nanos) -> Vec<u16> {
        let correction =
            self.profile.registers.iter().find(|it| it.name.strip_suffix("-offset") == Some(&register.name));
        let correction = correction.and_then(|it| Some(it.decode(&self.stored_words(it.span)?).value())).unwrap_or(0.0);
        let (low, high) = (
            register.min.unwrap_or(0.0),
            register.max.unwrap_or(register.min.unwrap_or(0.0) + 100.0 * register.scale.step.abs()),
        );
        let as_now = |words: &Vec<u16>| {
            register.moves(register.decode(words), self.address, self.line) == Some((self.address, self.line))
        };
        let mut labelled = register
            .labels
            .iter()
            .map(|(raw, _)| register.order.encode(register.kind, crate::device::Amount::Whole(*raw)));
        match (self.stored_words(register.span), register.name.as_str()) {
            (Some(words), _) => words,
            _ if register.role.is_some() => {
                let plain = [self.address.0.into(), self.line.baud.into(), self.line.format.stop_bits.into()]
                    .map(|value| register.encode(value));
                labelled.chain(plain).find(as_now).unwrap_or_else(|| register.encode(low))
            }
            _ if !register.labels.is_empty() => labelled.next().unwrap_or_default(),
            _ if !register.is_measurement => register.encode(0f64.max(low).min(high)),
            (_, TEMPERATURE) => register.encode(self.temperature(now, 0.0) + correction),
            (_, HUMIDITY) => register.encode(self.humidity(now) + correction),
            _ => {
                register.encode((low + high) / 2.0 + (high - low) / 10.0 * self.drift(now, register.span.start.into()))
            }
        }
    }

    fn has(&self, span: Span) -> bool {
        if self.profile.registers.is_empty() { span.end() <= PLAIN_REGISTERS } else { self.profile.covers(span) }
    }

    fn read(&self, span: Span, now: Nanos) -> Vec<u8> {
        let value = |number: u16| {
            let one = Span { start: number, count: 1, ..span };
            match self.profile.registers.iter().find(|register| register.span.contains(one)) {
                Some(register) => self.words_of(register, now)[usize::from(number - register.span.start)],
                // Every other register of a device with no profile counts seconds, so that something moves.
                None => self
                    .stored_words(one)
                    .map_or(number * 37 % 977 + number % 2 * (now / 1_000_000_000 % 1000) as u16, |words| words[0]),
            }
        };
        let values: Vec<u16> = (span.start..=u16::MAX).take(span.count.into()).map(value).collect();
        let payload =
            if span.table.holds_bits() { modbus::pack_bits(&values) } else { modbus::words_to_bytes(&values) };
        [&[payload.len() as u8][..], &payload].concat()
    }

    /// The data of the reply, or an exception code.
    fn carry_out(&mut self, request: &Message, now: Nanos) -> Result<Vec<u8>, u8> {
        const NO_FUNCTION: u8 = 1;
        const NO_REGISTER: u8 = 2;
        const BAD_VALUE: u8 = 3;
        let profile = self.profile;
        let has_table = |span: &Span| {
            profile.registers.is_empty() || profile.registers.iter().any(|it| it.span.table == span.table)
        };
        match (request.read_span().filter(has_table), request.written().filter(|access| has_table(&access.span))) {
            (Some(span), None) if !(1..=span.table.most_read()).contains(&span.count) => Err(BAD_VALUE),
            (Some(span), None) => self.has(span).then(|| self.read(span, now)).ok_or(NO_REGISTER),
            (None, Some(_)) if profile.writes_multiple && request.function() == WRITE_REGISTER => Err(NO_FUNCTION),
            (None, Some(access)) => {
                let is_writable = profile.registers.iter().all(|it| it.writable || !it.span.overlaps(access.span));
                (self.has(access.span) && is_writable).then_some(()).ok_or(NO_REGISTER)?;
                profile
                    .values_in(&access)
                    .all(|(register, amount)| register.allows(amount))
                    .then_some(())
                    .ok_or(BAD_VALUE)?;
                for (register, amount) in profile.values_in(&access) {
                    (self.address, self.line) =
                        register.moves(amount, self.address, self.line).unwrap_or((self.address, self.line));
                }
                self.stored.extend(
                    (access.span.start..=u16::MAX).map(|number| (access.span.table, number)).zip(access.values()),
                );
                Ok(request.bytes()[2..6].to_vec())
            }
            _ => Err(NO_FUNCTION),
        }
    }

    fn answer_modbus(&mut self, frame: &[u8], now: Nanos) -> Option<Vec<u8>> {
        let request = Message::of(Protocol::ModbusRtu, frame).filter(|_| modbus::crc_matches(frame))?;
        let (asked, is_request) =
            (request.address(), request.obeys_length_rule(Role::Request) || !request.is_standard());
        ((asked == self.address || asked == Address(0)) && is_request && request.exception().is_none()).then_some(())?;
        let reply = match self.carry_out(&request, now) {
            Ok(data) => modbus::build(asked, request.function(), &data),
            Err(code) => modbus::build(asked, request.function() | EXCEPTION_BIT, &[code]),
        };
        request.expects_reply().then_some(reply)
    }
}
