//! Numbers spread over one, two or four registers.

use std::borrow::Borrow;
use std::fmt::{self, Write};

use crate::base::text::{Append, written};

/// A value with the precision it really has.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Amount {
    Whole(i128),
    /// A value and its number of decimals.
    Fixed(f64, u8),
    Float(f64),
}

impl Amount {
    pub fn value(self) -> f64 {
        match self {
            Self::Whole(value) => value as f64,
            Self::Fixed(value, _) | Self::Float(value) => value,
        }
    }

    /// With every digit, for a program to read.
    pub fn value_text(self) -> String {
        if let Self::Whole(value) = self { value.to_string() } else { self.value().to_string() }
    }

    pub fn write(self, out: &mut String) {
        let _ = match self {
            Self::Fixed(value, decimals) => return out.fixed(value, decimals),
            Self::Whole(value) => write!(out, "{value}"),
            Self::Float(value) if value == 0.0 || (1e-4..1e12).contains(&value.abs()) => write!(out, "{value}"),
            Self::Float(value) => write!(out, "{value:.4e}"),
        };
    }
}

impl fmt::Display for Amount {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(&written(|text| self.write(text)))
    }
}

impl serde::Serialize for Amount {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match *self {
            Self::Whole(value) => serializer.serialize_i128(value),
            other => serializer.serialize_f64(other.value()),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NumberType {
    Bit,
    U16,
    I16,
    U32,
    I32,
    F32,
    U64,
    I64,
    F64,
}

impl NumberType {
    pub const NAMED: [(&str, Self); 9] = [
        ("u16", Self::U16),
        ("i16", Self::I16),
        ("u32", Self::U32),
        ("i32", Self::I32),
        ("f32", Self::F32),
        ("u64", Self::U64),
        ("i64", Self::I64),
        ("f64", Self::F64),
        ("bool", Self::Bit),
    ];

    pub fn registers(self) -> u16 {
        match self {
            Self::Bit | Self::U16 | Self::I16 => 1,
            Self::U32 | Self::I32 | Self::F32 => 2,
            Self::U64 | Self::I64 | Self::F64 => 4,
        }
    }

    /// The least and most that an integer type holds.
    pub fn bounds(self) -> Option<(i128, i128)> {
        let bits = self.registers() * 16;
        match self {
            Self::Bit => Some((0, 1)),
            Self::U16 | Self::U32 | Self::U64 => Some((0, (1 << bits) - 1)),
            Self::I16 | Self::I32 | Self::I64 => Some((-(1 << (bits - 1)), (1 << (bits - 1)) - 1)),
            Self::F32 | Self::F64 => None,
        }
    }
}

/// Through its shortest text, so that 224.1466 does not widen to 224.14660644.
fn widened(value: f32) -> f64 {
    value.to_string().parse().unwrap_or(f64::NAN)
}

fn without_rounding_error(value: f64) -> f64 {
    format!("{value:.11e}").parse().unwrap_or(value)
}

/// Modbus fixes the byte order inside a register; devices differ on everything else, and some on that too.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Order {
    pub low_word_first: bool,
    pub low_byte_first: bool,
}

impl Order {
    fn in_register(self, word: u16) -> u16 {
        if self.low_byte_first { word.swap_bytes() } else { word }
    }

    /// `words` must be as many as the type takes.
    pub fn decode(self, kind: NumberType, words: impl IntoIterator<Item = impl Borrow<u16>>) -> Amount {
        let mut bits = 0;
        for (index, word) in words.into_iter().enumerate() {
            let word = u64::from(self.in_register(*word.borrow()));
            bits = if self.low_word_first { bits | word << (16 * index) } else { bits << 16 | word };
        }
        match kind {
            NumberType::Bit => Amount::Whole((bits != 0).into()),
            NumberType::U16 | NumberType::U32 | NumberType::U64 => Amount::Whole(bits.into()),
            NumberType::I16 => Amount::Whole((bits as i16).into()),
            NumberType::I32 => Amount::Whole((bits as i32).into()),
            NumberType::I64 => Amount::Whole((bits as i64).into()),
            NumberType::F32 => Amount::Float(widened(f32::from_bits(bits as u32))),
            NumberType::F64 => Amount::Float(f64::from_bits(bits)),
        }
    }

    pub fn encode(self, kind: NumberType, raw: Amount) -> Vec<u16> {
        let bits = match (kind, raw) {
            (NumberType::F32, _) => (raw.value() as f32).to_bits().into(),
            (NumberType::F64, _) => raw.value().to_bits(),
            (_, Amount::Whole(value)) => value as u64,
            _ => raw.value().round() as i128 as u64,
        };
        let place = |index| if self.low_word_first { index } else { kind.registers() - 1 - index };
        (0..kind.registers()).map(|index| self.in_register((bits >> (16 * place(index))) as u16)).collect()
    }
}

/// From a register's raw number to the device's own units.
#[derive(Clone, Copy, Debug)]
pub struct Scale {
    pub step: f64,
    offset: f64,
    /// As many as the step and the offset have.
    decimals: u8,
    ten_to_decimals: f64,
    /// The step and the offset in units of the last decimal, where that is exact.
    whole: Option<(i32, i32)>,
}

impl Scale {
    pub fn new(step: f64, offset: f64) -> Self {
        let is_whole = |value: f64, decimals: u8| {
            let shifted = value * 10f64.powi(decimals.into());
            (shifted - shifted.round()).abs() <= 1e-9 * shifted.abs()
        };
        let decimals = (0..9).find(|&decimals| is_whole(step, decimals) && is_whole(offset, decimals)).unwrap_or(9);
        let ten_to_decimals = 10f64.powi(decimals.into());
        let whole = |value: f64| {
            Some((value * ten_to_decimals).round() as i32).filter(|&it| f64::from(it) / ten_to_decimals == value)
        };
        Self { step, offset, decimals, ten_to_decimals, whole: whole(step).zip(whole(offset)) }
    }

    pub fn is_none(self) -> bool {
        self.step == 1.0 && self.offset == 0.0
    }

    pub fn apply(self, raw: Amount) -> Amount {
        let value = || raw.value() * self.step + self.offset;
        match raw {
            _ if self.is_none() => raw,
            Amount::Whole(raw) => {
                let units = match self.whole.zip(i32::try_from(raw).ok()) {
                    Some(((step, offset), raw)) => (i64::from(raw) * i64::from(step) + i64::from(offset)) as f64,
                    None => (value() * self.ten_to_decimals).round(),
                };
                Amount::Fixed(units / self.ten_to_decimals, self.decimals)
            }
            _ => Amount::Float(without_rounding_error(value())),
        }
    }

    /// The raw number for `value`, not rounded.
    pub fn steps(self, value: f64) -> f64 {
        (value - self.offset) / self.step
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_order_reads_and_writes_the_same_float() {
        let layouts = [
            (false, false, [0x4360, 0x2588]),
            (true, false, [0x2588, 0x4360]),
            (false, true, [0x6043, 0x8825]),
            (true, true, [0x8825, 0x6043]),
        ];
        for (low_word_first, low_byte_first, words) in layouts {
            let order = Order { low_word_first, low_byte_first };
            assert_eq!(order.decode(NumberType::F32, words), Amount::Float(224.1466));
            assert_eq!(order.encode(NumberType::F32, Amount::Float(224.1466)), words);
        }
    }

    #[test]
    fn a_scale_gives_the_decimals_it_was_written_with() {
        let scaled = |step, offset, raw| Scale::new(step, offset).apply(Amount::Whole(raw));
        assert_eq!(scaled(0.1, 0.0, 1250), Amount::Fixed(125.0, 1));
        assert_eq!(scaled(0.0625, -40.0, 1001), Amount::Fixed(22.5625, 4));
        assert_eq!(scaled(-0.1, 0.3, 3).value_text(), "0");
        assert_eq!(scaled(0.001, 0.0, 4_000_000_001), Amount::Fixed(4_000_000.001, 3));
        assert_eq!(scaled(1.0 / 3.0, 0.0, 3_000_000), Amount::Fixed(1_000_000.0, 9));
    }

    #[test]
    fn sixty_four_bits_stay_exact() {
        assert_eq!(Order::default().decode(NumberType::U64, [0xFFFF; 4]).to_string(), "18446744073709551615");
        assert_eq!(Order::default().decode(NumberType::I64, [0xFFFF, 0xFFFF, 0xFFFF, 0xFF96]), Amount::Whole(-106));
    }
}
