//! A value from a device, with the precision it really has.

use std::fmt::{self, Write};

use crate::base::text::{Append, printable, printable_ascii, written};

/// In bytes. Text is held in place, so that a reading can be copied like a number.
pub const LONGEST_TEXT: usize = 64;
/// A float is shown with this many digits. Meters are good to four or five, and the rest only flicker.
const SENSIBLE_DIGITS: i32 = 5;
/// Floats outside this range are shown with an exponent.
const PLAIN_FLOATS: std::ops::Range<f64> = 1e-4..1e12;

/// Each named bit of a register, by its number.
pub type FlagNames = &'static [(u8, String)];

/// The names live as long as the program, as the profile that they are in does.
pub fn flag_names(mut names: Vec<(u8, String)>) -> FlagNames {
    names.sort();
    names.leak()
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Amount {
    Whole(i128),
    /// A value and its number of decimals.
    Fixed(f64, u8),
    Float(f64),
    Flags(u64, FlagNames),
    Text(ShortText),
}

/// The characters in some registers, without their padding.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ShortText {
    len: u8,
    bytes: [u8; LONGEST_TEXT],
}

impl ShortText {
    /// Devices pad with zeros or spaces, and some put one character in each register.
    pub fn new(padded: impl IntoIterator<Item = u8>) -> Self {
        let kept: Vec<u8> = padded.into_iter().filter(|&byte| byte != 0).take(LONGEST_TEXT).collect();
        let kept = kept.trim_ascii();
        let mut bytes = [0; LONGEST_TEXT];
        bytes[..kept.len()].copy_from_slice(kept);
        Self { len: kept.len() as u8, bytes }
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes[..self.len.into()]
    }
}

/// With control characters spelled out, since it comes from the bus.
impl fmt::Display for ShortText {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match str::from_utf8(self.bytes()) {
            Ok(text) => out.write_str(&printable(text)),
            Err(_) => out.write_str(&printable_ascii(self.bytes())),
        }
    }
}

impl Amount {
    /// What registers hold when they are no value of their type, such as BCD with a digit over 9.
    pub const INVALID: Self = Self::Float(f64::NAN);

    /// Not a number, for text.
    pub fn value(self) -> f64 {
        match self {
            Self::Whole(value) => value as f64,
            Self::Fixed(value, _) | Self::Float(value) => value,
            Self::Flags(bits, _) => bits as f64,
            Self::Text(_) => f64::NAN,
        }
    }

    /// Devices send NaN and infinity to say that they have no value.
    pub fn is_reading(self) -> bool {
        matches!(self, Self::Text(_)) || self.value().is_finite()
    }

    /// With every digit, for a program to read.
    pub fn value_text(self) -> String {
        match self {
            Self::Whole(value) => value.to_string(),
            Self::Flags(bits, _) => bits.to_string(),
            Self::Text(text) => text.to_string(),
            Self::Fixed(value, _) | Self::Float(value) => value.to_string(),
        }
    }

    /// With no more digits than a person wants: 229.47 for 229.46678. A large total keeps its tenths.
    pub fn brief(self) -> Self {
        match self {
            Self::Float(value) if PLAIN_FLOATS.contains(&value.abs()) => {
                let whole_digits = value.abs().log10().floor() as i32 + 1;
                let power = 10f64.powi((SENSIBLE_DIGITS - whole_digits).max(1));
                Self::Float((value * power).round() / power)
            }
            other => other,
        }
    }

    pub fn write(self, out: &mut String) {
        // Writing to a string cannot fail.
        let _ = match self {
            Self::Fixed(value, decimals) => return out.fixed(value, decimals),
            Self::Flags(bits, names) => return write_flags(bits, names, out),
            Self::Whole(value) => write!(out, "{value}"),
            Self::Float(value) if value == 0.0 || PLAIN_FLOATS.contains(&value.abs()) => write!(out, "{value}"),
            Self::Float(value) => write!(out, "{value:.4e}"),
            Self::Text(text) => write!(out, "\"{text}\""),
        };
    }
}

/// A set bit that has no name is still shown.
fn write_flags(bits: u64, names: FlagNames, out: &mut String) {
    let name = |bit: u8| match names.iter().find(|(named, _)| *named == bit) {
        Some((_, name)) => name.clone(),
        None => format!("bit {bit}"),
    };
    let set: Vec<String> = (0..64).filter(|bit| bits >> bit & 1 == 1).map(name).collect();
    out.push_str(&if set.is_empty() { "none".to_owned() } else { set.join(", ") });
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
            Self::Flags(bits, _) => serializer.serialize_u64(bits),
            Self::Text(text) => serializer.collect_str(&text),
            Self::Fixed(value, _) | Self::Float(value) => serializer.serialize_f64(value),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_float_is_shown_with_sensible_digits() {
        let floats = [229.46678, 230.2, -0.826_171_9, 0.001_234_567, 123_456.78, 50.0, 0.0, 99.999_99];
        let shown = floats.map(|value| Amount::Float(value).brief().to_string());
        assert_eq!(shown, ["229.47", "230.2", "-0.82617", "0.0012346", "123456.8", "50", "0", "100"]);
    }

    #[test]
    fn text_loses_its_padding_and_cannot_steer_a_terminal() {
        assert_eq!(ShortText::new(*b"SDM 630  \0\0").to_string(), "SDM 630");
        assert_eq!(ShortText::new(*b"a\x1B[2J\x9B").to_string(), "a\\x1B[2J\\x9B");
        assert_eq!(ShortText::new("\u{9B}电表".bytes()).to_string(), "\\x9B电表");
    }
}
