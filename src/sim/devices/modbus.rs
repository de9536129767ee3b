//! A Modbus device with the registers of its profile.

use std::collections::HashMap;

use super::unit::{Behaviour, Surrounding};
use crate::device::profile::library;
use crate::device::{Amount, Device, Profile, Register};
use crate::link::line::uart::Nanos;
use crate::protocol::modbus::layout::{EXCEPTION_BIT, WRITE_REGISTER};
use crate::protocol::modbus::{self, Message, ModbusFraming, Role, Span, Table, rtu};
use crate::protocol::{Address, Check, HUMIDITY, Protocol, TEMPERATURE, identify};

/// A device with no profile has this many of each table.
const PLAIN_REGISTERS: u32 = 1000;
/// The profiles of common devices list only the useful registers. Masters read those devices in blocks, so gaps of
/// up to this many are answered, with zeros.
const LONGEST_GAP: usize = 40;
const NANOS_A_SECOND: Nanos = 1_000_000_000;

/// For each unit: a usual value, and the share of it by which it wanders. Of two, the first that the register allows.
const TYPICAL: [(&str, f64, f64); 11] = [
    ("V", 230.0, 0.01),
    ("V", 13.2, 0.02),
    ("A", 2.0, 0.1),
    ("W", 440.0, 0.1),
    ("VA", 460.0, 0.1),
    ("var", 130.0, 0.1),
    ("kW", 0.44, 0.1),
    ("kvar", 0.13, 0.1),
    ("Hz", 50.0, 0.001),
    ("Wh", 52_000.0, 0.0),
    ("kWh", 1250.0, 0.0),
];

/// A value that a meter might show, if the register's unit or name suggests one that it can hold.
fn typical_value(register: &Register, drift: f64, now: Nanos) -> Option<f64> {
    if register.name.starts_with("power-factor") {
        return Some(0.95 + 0.02 * drift);
    }
    // Energy only ever rises: here by a millionth each second.
    let growth = if register.unit.ends_with("Wh") { (now / NANOS_A_SECOND) as f64 * 1e-6 } else { 0.0 };
    let of_unit = TYPICAL.iter().filter(|(unit, ..)| *unit == register.unit);
    of_unit.map(|(_, usual, share)| usual * (1.0 + share * drift + growth)).find(|&value| {
        let held = register.decode(register.encode(value));
        register.allows(held) && (held.value() - value).abs() <= register.scale.step.abs()
    })
}

pub struct ModbusDevice {
    profile: &'static Profile,
    /// The one framing that it answers in.
    protocol: Protocol,
    swaps_crc: bool,
    stored: HashMap<(Table, u16), u16>,
}

impl ModbusDevice {
    pub fn of(device: &Device) -> Self {
        let Device { profile, protocol, swaps_crc, .. } = *device;
        Self { profile, protocol, swaps_crc, stored: HashMap::new() }
    }

    fn in_own_crc_order(&self, frame: &[u8]) -> Vec<u8> {
        let is_swapped = self.swaps_crc && self.protocol == Protocol::ModbusRtu;
        if is_swapped { rtu::with_swapped_crc(frame) } else { frame.to_vec() }
    }

    fn stored_words(&self, span: Span) -> Option<Vec<u16>> {
        (span.start..=u16::MAX)
            .take(span.count.into())
            .map(|number| self.stored.get(&(span.table, number)).copied())
            .collect()
    }

    /// What a register of that role holds for the settings that the device is at.
    fn setting_words(place: &Surrounding, register: &Register) -> Option<Vec<u16>> {
        let labelled = register.labels.iter().map(|(raw, _)| register.order.encode(register.kind, Amount::Whole(*raw)));
        let address = place.address.number().unwrap_or_default();
        let numbers = [address.into(), place.line.baud.into(), place.line.format.stop_bits.into()];
        let is_as_now = |words: &Vec<u16>| {
            register.moves(register.decode(words), place.address, place.line) == Some((place.address, place.line))
        };
        labelled.chain(numbers.map(|number| register.encode(number))).find(is_as_now)
    }

    /// What has been written to `temperature-offset`, for `temperature`.
    fn correction(&self, register: &Register) -> f64 {
        let offset = self.profile.registers.iter().find(|it| it.name.strip_suffix("-offset") == Some(&register.name));
        offset.and_then(|it| Some(it.decode(&self.stored_words(it.span)?).value())).unwrap_or(0.0)
    }

    fn words_of(&self, place: &Surrounding, register: &Register, now: Nanos) -> Vec<u16> {
        let Register { kind, order, .. } = *register;
        let low = register.min.unwrap_or(0.0);
        let high = register.max.unwrap_or(low + 100.0 * register.scale.step.abs());
        let drift = place.drift(now, register.span.start.into());
        match (self.stored_words(register.span), register.labels.first()) {
            (Some(words), _) => words,
            _ if register.role.is_some() => {
                Self::setting_words(place, register).unwrap_or_else(|| register.encode(low))
            }
            (_, Some((raw, _))) => order.encode(kind, Amount::Whole(*raw)),
            _ if kind.is_text() => order.encode_text(kind, b"SIMULATED"),
            _ if !register.is_measurement || !register.flags.is_empty() => register.encode(0f64.max(low).min(high)),
            _ if register.name.ends_with(TEMPERATURE) => {
                register.encode(place.temperature(now, 0.0) + self.correction(register))
            }
            _ if register.name == HUMIDITY => register.encode(place.humidity(now) + self.correction(register)),
            _ => {
                let middling = (low + high) / 2.0 + (high - low) / 10.0 * drift;
                register.encode(typical_value(register, drift, now).unwrap_or(middling))
            }
        }
    }

    fn has(&self, span: Span) -> bool {
        let registers = &self.profile.registers;
        if registers.is_empty() {
            return span.end() <= PLAIN_REGISTERS;
        }
        let is_in_short_gap = |number: u32| {
            registers.windows(2).any(|pair| {
                let gap = pair[0].span.end()..u32::from(pair[1].span.start);
                pair.iter().all(|it| it.span.table == span.table) && gap.contains(&number) && gap.len() <= LONGEST_GAP
            })
        };
        let is_common = library::common().iter().any(|it| std::ptr::eq(it, self.profile));
        let exists = |number: u32| {
            u16::try_from(number).is_ok_and(|start| self.profile.covers(Span { start, count: 1, ..span }))
                || (is_common && is_in_short_gap(number))
        };
        (span.start.into()..span.end()).all(exists)
    }

    fn word_at(&self, place: &Surrounding, one: Span, now: Nanos) -> u16 {
        if self.profile.registers.is_empty() {
            // Every other register of a device with no profile counts seconds, so that something moves.
            let made_up = one.start * 37 % 977 + one.start % 2 * (now / NANOS_A_SECOND % 1000) as u16;
            return self.stored_words(one).map_or(made_up, |words| words[0]);
        }
        let word_of =
            |register: &Register| self.words_of(place, register, now)[usize::from(one.start - register.span.start)];
        let holders = || self.profile.registers.iter().filter(|register| register.span.contains(one));
        match holders().find(|register| !register.kind.is_partial()) {
            Some(whole) => word_of(whole),
            None => holders().fold(0, |word, part| word | word_of(part)),
        }
    }

    fn read(&self, place: &Surrounding, span: Span, now: Nanos) -> Vec<u8> {
        let value = |start: u16| self.word_at(place, Span { start, count: 1, ..span }, now);
        let values: Vec<u16> = (span.start..=u16::MAX).take(span.count.into()).map(value).collect();
        let payload =
            if span.table.holds_bits() { modbus::pack_bits(&values) } else { modbus::words_to_bytes(&values) };
        [&[payload.len() as u8][..], &payload].concat()
    }

    /// The data of the reply, or an exception code.
    fn carry_out(&mut self, place: &mut Surrounding, request: &Message, now: Nanos) -> Result<Vec<u8>, u8> {
        const NO_FUNCTION: u8 = 1;
        const NO_REGISTER: u8 = 2;
        const BAD_VALUE: u8 = 3;
        let profile = self.profile;
        let has_table = |span: &Span| {
            profile.registers.is_empty() || profile.registers.iter().any(|it| it.span.table == span.table)
        };
        match (request.read_span().filter(has_table), request.written().filter(|access| has_table(&access.span))) {
            (Some(span), None) if !(1..=span.table.most_read()).contains(&span.count) => Err(BAD_VALUE),
            (Some(span), None) if self.has(span) => Ok(self.read(place, span, now)),
            (Some(_), None) => Err(NO_REGISTER),
            (None, Some(_)) if profile.writes_multiple && request.function() == WRITE_REGISTER => Err(NO_FUNCTION),
            (None, Some(access)) => {
                let is_writable = profile.registers.iter().all(|it| it.writable || !it.span.overlaps(access.span));
                if !self.has(access.span) || !is_writable {
                    return Err(NO_REGISTER);
                }
                if !profile.values_in(&access).all(|(register, amount)| register.allows(amount)) {
                    return Err(BAD_VALUE);
                }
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
    fn answer(&mut self, place: &mut Surrounding, frame: &[u8], now: Nanos) -> Option<Vec<u8>> {
        let frame = identify(&self.in_own_crc_order(frame));
        let framing = frame
            .protocol
            .and_then(ModbusFraming::of)
            .filter(|it| it.protocol() == self.protocol && frame.check == Check::Ok)?;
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
        request.expects_reply().then(|| self.in_own_crc_order(&framing.reframe(&reply)))
    }
}
