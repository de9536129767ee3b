//! A kind of device: its protocol and, for Modbus, what its registers mean.

use std::borrow::Borrow;

use super::number::{Amount, NumberType, Order, Scale};
use crate::base::text::{parse_integer, parse_number, printable, quoted};
use crate::link::{Line, Parity};
use crate::protocol::modbus::{self, Access, Span};
use crate::protocol::{Address, Frame, Protocol, identify};

#[derive(Debug)]
pub struct Profile {
    pub name: String,
    pub description: String,
    pub protocol: Protocol,
    /// Even one register is written with function 10.
    pub writes_multiple: bool,
    /// Sorted by table and address.
    pub registers: Vec<Register>,
    /// The TOML of a user's profile, which recordings carry along.
    pub source: Option<String>,
}

/// A register that decides how the device is reached.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RegisterRole {
    Address,
    Baud,
    Parity,
    StopBits,
}

#[derive(Debug)]
pub struct Register {
    pub name: String,
    pub span: Span,
    pub kind: NumberType,
    pub order: Order,
    pub scale: Scale,
    pub unit: String,
    pub min: Option<f64>,
    pub max: Option<f64>,
    pub labels: Vec<(i128, String)>,
    pub writable: bool,
    pub is_measurement: bool,
    pub role: Option<RegisterRole>,
}

impl Profile {
    /// `ts-com:1`.
    pub fn id(&self, address: Address) -> String {
        format!("{}:{address}", self.name)
    }

    /// The fewest reads that cover the measurements without touching a register the profile does not list.
    pub fn measurement_spans(&self) -> Vec<Span> {
        let has_measurements = self.registers.iter().any(|register| register.is_measurement);
        let mut spans: Vec<Span> = Vec::new();
        for span in self.registers.iter().filter(|it| it.is_measurement || !has_measurements).map(|it| it.span) {
            match spans.last_mut().map(|last| (span.end().saturating_sub(last.start.into()), last)) {
                Some((count, last))
                    if last.table == span.table
                        && u32::from(span.start) <= last.end()
                        && count <= span.table.most_read().into() =>
                {
                    last.count = last.count.max(count as u16);
                }
                _ => spans.push(span),
            }
        }
        spans
    }

    /// The requests that read a device's measurements.
    pub fn read_requests(&self, address: Address) -> Vec<Frame> {
        if self.registers.is_empty() {
            let requests = self.protocol.rules().poll_requests(address);
            return requests.iter().map(|bytes| self.protocol.request(bytes)).collect();
        }
        self.measurement_spans().into_iter().map(|span| identify(&modbus::build_read(address, span))).collect()
    }

    pub fn write_request(&self, address: Address, span: Span, words: &[u16]) -> Vec<u8> {
        match words {
            [word] if !self.writes_multiple => modbus::build_write_one(address, span.table, span.start, *word),
            _ => modbus::build_write_many(address, span.table, span.start, words),
        }
    }

    /// Each register that `span` holds whole.
    fn registers_in(&self, span: Span) -> impl Iterator<Item = &Register> {
        let key = |span: Span| (span.table, span.start);
        // Searching pays only in a long list.
        let first =
            if self.registers.len() > 16 { self.registers.partition_point(|it| key(it.span) < key(span)) } else { 0 };
        let end = (span.table, span.end());
        let before_end =
            self.registers[first..].iter().take_while(move |it| (it.span.table, it.span.start.into()) < end);
        before_end.filter(move |register| span.contains(register.span))
    }

    /// Each register that `access` holds whole, with its value.
    pub fn values_in<'a>(&'a self, access: &Access) -> impl Iterator<Item = (&'a Register, Amount)> {
        self.registers_in(access.span).map(|register| (register, register.value_in(access)))
    }

    /// Whether every register of `span` is in the profile.
    pub fn covers(&self, span: Span) -> bool {
        let reached =
            self.registers.iter().filter(|it| it.span.overlaps(span)).fold(u32::from(span.start), |reached, it| {
                if u32::from(it.span.start) <= reached { reached.max(it.span.end()) } else { reached }
            });
        reached >= span.end()
    }
}

/// The reply in hand, by the profile last tried on it: the guess, the settings and the readings all need its values.
#[derive(Clone, Default)]
pub struct Decoded {
    profile: Option<&'static Profile>,
    values: Vec<(&'static Register, Amount)>,
}

impl Decoded {
    /// Another reply is in hand.
    pub fn forget(&mut self) {
        self.profile = None;
    }

    pub fn of(&mut self, profile: &'static Profile, access: &Access) -> &[(&'static Register, Amount)] {
        if self.profile.replace(profile).is_none_or(|last| !std::ptr::eq(last, profile)) {
            self.values.clear();
            self.values.extend(profile.values_in(access));
        }
        &self.values
    }
}

/// A value's name as it is typed in the frame language.
pub fn as_word(label: &str) -> String {
    label.to_lowercase().replace(' ', "-")
}

impl Register {
    pub fn decode(&self, words: impl IntoIterator<Item = impl Borrow<u16>>) -> Amount {
        self.scale.apply(self.order.decode(self.kind, words))
    }

    /// `access` must hold the register.
    pub fn value_in(&self, access: &Access) -> Amount {
        self.decode(access.values_of(self.span))
    }

    pub fn label(&self, amount: Amount) -> Option<&str> {
        self.labels
            .iter()
            .find(|(raw, _)| self.scale.apply(Amount::Whole(*raw)) == amount)
            .map(|(_, label)| label.as_str())
    }

    /// `0.2 °C` or `19200`.
    pub fn text(&self, amount: Amount) -> String {
        let value = self.label(amount).map_or_else(|| amount.to_string(), |label| printable(label).into_owned());
        format!("{value} {}", self.unit).trim_end().to_owned()
    }

    pub fn allows(&self, amount: Amount) -> bool {
        let value = amount.value();
        let in_range =
            value.is_finite() && self.min.is_none_or(|min| value >= min) && self.max.is_none_or(|max| value <= max);
        in_range && (self.labels.is_empty() || self.label(amount).is_some())
    }

    /// What may be written, in words.
    pub fn range_text(&self) -> String {
        if !self.labels.is_empty() {
            return self.labels.iter().map(|(_, label)| printable(label)).collect::<Vec<_>>().join(", ");
        }
        let ends =
            self.kind.bounds().map(|(low, high)| [low, high].map(|raw| self.scale.apply(Amount::Whole(raw)).value()));
        let least = self.min.or(ends.map(|[low, high]| low.min(high)));
        let range = match (least, self.max.or(ends.map(|[low, high]| low.max(high)))) {
            (Some(least), Some(most)) => format!("{least} to {most}"),
            (Some(least), None) => format!("at least {least}"),
            (None, Some(most)) => format!("at most {most}"),
            (None, None) => "a number".to_owned(),
        };
        format!("{range} {}", self.unit).trim_end().to_owned()
    }

    /// The registers for a value in the device's own units, rounded to the nearest step.
    pub fn encode(&self, value: f64) -> Vec<u16> {
        self.order.encode(self.kind, Amount::Float(self.scale.steps(value)))
    }

    /// The registers for a value as the user typed it. Nothing is rounded or wrapped to fit.
    pub fn parse(&self, text: &str) -> Result<Vec<u16>, String> {
        let refusal = || format!("{} is not a value for {}; use {}", quoted(text), self.name, self.range_text());

        let raw = if !self.labels.is_empty() {
            Amount::Whole(self.labels.iter().find(|(_, label)| as_word(label) == as_word(text)).ok_or_else(refusal)?.0)
        } else {
            let steps = self.scale.steps(parse_number(text).ok_or_else(refusal)?);
            match (self.kind.bounds(), parse_integer(text)) {
                (None, _) => Amount::Float(steps),
                (Some(_), Some(whole)) if self.scale.is_none() => Amount::Whole(whole),
                _ if (steps - steps.round()).abs() > 1e-6 => {
                    return Err(format!(
                        "{} is finer than {} can hold; use steps of {}",
                        quoted(text),
                        self.name,
                        self.scale.step
                    ));
                }
                _ => Amount::Whole(steps.round() as i128),
            }
        };
        let words = self.order.encode(self.kind, raw);
        let fits = self.kind.bounds().is_none() || self.order.decode(self.kind, &words) == raw;
        if fits && self.allows(self.decode(&words)) { Ok(words) } else { Err(refusal()) }
    }

    /// Where a device that was at `address` and `line` is reached once this register holds `amount`.
    pub fn moves(&self, amount: Amount, mut address: Address, mut line: Line) -> Option<(Address, Line)> {
        let word = self.label(amount).map_or_else(|| amount.to_string(), str::to_lowercase);
        match self.role? {
            RegisterRole::Address => address = Address::Number(word.parse().ok()?),
            RegisterRole::Baud => line.baud = crate::link::line::parse_baud(&word).ok()?,
            RegisterRole::StopBits => {
                line.format.stop_bits = word.parse().ok().filter(|bits| (1..=2).contains(bits))?
            }
            RegisterRole::Parity => line.format.parity = Parity::from_name(&word)?,
        }
        Some((address, line))
    }
}
