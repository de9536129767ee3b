//! A Modbus device with the registers of its profile.

use std::collections::HashMap;

use super::unit::{Behaviour, Place};
use crate::device::{Profile, Register};
use crate::link::uart::Nanos;
use crate::protocol::modbus::layout::{EXCEPTION_BIT, WRITE_REGISTER};
use crate::protocol::modbus::{self, Framing, Message, Role, Span, Table};
use crate::protocol::{Address, Check, HUMIDITY, TEMPERATURE, identify};

/// A device with no profile has this many of each table.
const PLAIN_REGISTERS: u32 = 1000;

pub struct ModbusDevice {
    profile: &'static Profile,
    stored: HashMap<(Table, u16), u16>,
}

impl ModbusDevice {
    pub fn new(profile: &'static Profile) -> Self {
        Self { profile, stored: HashMap::new() }
    }

    fn stored_words(&self, span: Span) -> Option<Vec<u16>> {
        (span.start..=u16::MAX)
            .take(span.count.into())
            .map(|number| self.stored.get(&(span.table, number)).copied())
            .collect()
    }

    fn words_of(&self, place: &Place, register: &Register, now: Nanos) -> Vec<u16> {
        let correction =
            self.profile.registers.iter().find(|it| it.name.strip_suffix("-offset") == Some(&register.name));
        let correction = correction.and_then(|it| Some(it.decode(&self.stored_words(it.span)?).value())).unwrap_or(0.0);
        let (low, high) = (
            register.min.unwrap_or(0.0),
            register.max.unwrap_or(register.min.unwrap_or(0.0) + 100.0 * register.scale.step.abs()),
        );
        let as_now = |words: &Vec<u16>| {
            register.moves(register.decode(words), place.address, place.line) == Some((place.address, place.line))
        };
        let mut labelled = register
            .labels
            .iter()
            .map(|(raw, _)| register.order.encode(register.kind, crate::device::Amount::Whole(*raw)));
        match (self.stored_words(register.span), register.name.as_str()) {
            (Some(words), _) => words,
            _ if register.role.is_some() => {
                let plain = [
                    place.address.number().unwrap_or_default().into(),
                    place.line.baud.into(),
                    place.line.format.stop_bits.into(),
                ]
                .map(|value| register.encode(value));
                labelled.chain(plain).find(as_now).unwrap_or_else(|| register.encode(low))
            }
            _ if !register.labels.is_empty() => labelled.next().unwrap_or_default(),
            _ if !register.is_measurement => register.encode(0f64.max(low).min(high)),
            (_, TEMPERATURE) => register.encode(place.temperature(now, 0.0) + correction),
            (_, HUMIDITY) => register.encode(place.humidity(now) + correction),
            _ => {
                register.encode((low + high) / 2.0 + (high - low) / 10.0 * place.drift(now, register.span.start.into()))
            }
        }
    }

    fn has(&self, span: Span) -> bool {
        if self.profile.registers.is_empty() { span.end() <= PLAIN_REGISTERS } else { self.profile.covers(span) }
    }

    fn read(&self, place: &Place, span: Span, now: Nanos) -> Vec<u8> {
        let value = |number: u16| {
            let one = Span { start: number, count: 1, ..span };
            match self.profile.registers.iter().find(|register| register.span.contains(one)) {
                Some(register) => self.words_of(place, register, now)[usize::from(number - register.span.start)],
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
    fn carry_out(&mut self, place: &mut Place, request: &Message, now: Nanos) -> Result<Vec<u8>, u8> {
        const NO_FUNCTION: u8 = 1;
        const NO_REGISTER: u8 = 2;
        const BAD_VALUE: u8 = 3;
        let profile = self.profile;
        let has_table = |span: &Span| {
            profile.registers.is_empty() || profile.registers.iter().any(|it| it.span.table == span.table)
        };
        match (request.read_span().filter(has_table), request.written().filter(|access| has_table(&access.span))) {
            (Some(span), None) if !(1..=span.table.most_read()).contains(&span.count) => Err(BAD_VALUE),
            (Some(span), None) => self.has(span).then(|| self.read(place, span, now)).ok_or(NO_REGISTER),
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
                    (place.address, place.line) =
                        register.moves(amount, place.address, place.line).unwrap_or((place.address, place.line));
                }
                self.stored.extend(
                    (access.span.start..=u16::MAX).map(|number| (access.span.table, number)).zip(access.values()),
                );
                Ok(request.bytes()[2..6].to_vec())
            }
            _ => Err(NO_FUNCTION),
        }
    }
}

impl Behaviour for ModbusDevice {
    fn answer(&mut self, place: &mut Place, frame: &[u8], now: Nanos) -> Option<Vec<u8>> {
        let frame = identify(frame);
        let framing = frame
            .protocol
            .and_then(Framing::of)
            .filter(|it| it.protocol() == self.profile.protocol && frame.check == Check::Ok)?;
        let request = frame.message()?;
        let asked = request.address();
        let is_request =
            (request.obeys_length_rule(Role::Request) || !request.is_standard()) && request.exception().is_none();
        if !is_request || (asked != place.address && asked != Address::Number(0)) {
            return None;
        }
        let reply = match self.carry_out(place, &request, now) {
            Ok(data) => modbus::build(asked, request.function(), &data),
            Err(code) => modbus::build(asked, request.function() | EXCEPTION_BIT, &[code]),
        };
        request.expects_reply().then(|| framing.reframe(&reply))
    }
}
