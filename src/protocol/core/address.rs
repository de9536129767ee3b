//! A device's address, and the kinds of address that protocols have.

use std::fmt;
use std::ops::RangeInclusive;

use crate::base::parse::parse_integer;
use crate::base::text::quoted;

/// The longest address, a CJ/T 188 meter's, has fourteen digits.
const MOST_DIGIT_PAIRS: usize = 7;
/// Two digits of a meter's address that match any.
const WILDCARD: u8 = 0xAA;

/// A device's address as people write it: an HH655's BCD byte `23` is address 23.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Address {
    Number(u8),
    Digits(Digits),
}

/// The number printed on a meter. Its leading zeros count, and `AA` stands for any two digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Digits {
    len: u8,
    /// Two digits a byte, the most significant first.
    pairs: [u8; MOST_DIGIT_PAIRS],
}

impl Digits {
    /// From bytes as they are sent, the least significant first.
    pub fn from_wire(bytes: &[u8]) -> Self {
        let bytes = &bytes[..bytes.len().min(MOST_DIGIT_PAIRS)];
        let mut pairs = [0; MOST_DIGIT_PAIRS];
        pairs.iter_mut().zip(bytes.iter().rev()).for_each(|(pair, byte)| *pair = *byte);
        Self { len: bytes.len() as u8, pairs }
    }

    /// `len` times the same two digits.
    pub const fn repeated(pair: u8, len: usize) -> Self {
        let (mut pairs, mut index) = ([0; MOST_DIGIT_PAIRS], 0);
        while index < len {
            pairs[index] = pair;
            index += 1;
        }
        Self { len: len as u8, pairs }
    }

    pub fn to_wire(self) -> Vec<u8> {
        self.pairs().iter().rev().copied().collect()
    }

    fn pairs(&self) -> &[u8] {
        &self.pairs[..self.len.into()]
    }
}

impl Address {
    /// `None` for a meter's address.
    pub fn number(self) -> Option<u8> {
        match self {
            Self::Number(number) => Some(number),
            Self::Digits(_) => None,
        }
    }

    /// The bytes that stand for it in a frame: the number itself, or the digits least significant first.
    pub fn to_wire(self) -> Vec<u8> {
        match self {
            Self::Number(number) => vec![number],
            Self::Digits(digits) => digits.to_wire(),
        }
    }

    /// How many of its pairs of digits match any.
    pub fn wildcards(self) -> usize {
        let Self::Digits(digits) = self else { return 0 };
        digits.pairs().iter().filter(|pair| **pair == WILDCARD).count()
    }

    /// The addresses that together match what this one does, each with two more digits filled in.
    pub fn narrowed(self) -> impl Iterator<Item = Self> {
        (0..100).filter_map(move |value: u8| {
            let Self::Digits(mut digits) = self else { return None };
            *digits.pairs.iter_mut().rfind(|pair| **pair == WILDCARD)? = ((value / 10) << 4) | (value % 10);
            Some(Self::Digits(digits))
        })
    }

    pub fn matches_any_meter(self) -> bool {
        matches!(self, Self::Digits(digits) if digits.pairs().len() == self.wildcards())
    }

    pub fn has_wildcard(self) -> bool {
        matches!(self, Self::Digits(digits) if digits.pairs().contains(&WILDCARD))
    }

    /// Whether the two could be one device, allowing for wildcards on either side.
    pub fn matches(self, other: Self) -> bool {
        let (Self::Digits(ours), Self::Digits(theirs)) = (self, other) else { return self == other };
        let agree = |(ours, theirs): (&u8, &u8)| ours == theirs || *ours == WILDCARD || *theirs == WILDCARD;
        ours.len == theirs.len && ours.pairs().iter().zip(theirs.pairs()).all(agree)
    }
}

impl Default for Address {
    fn default() -> Self {
        Self::Number(0)
    }
}

impl fmt::Display for Address {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(out),
            Self::Digits(digits) => out.pad(&hex::encode_upper(digits.pairs())),
        }
    }
}

/// Scripts rely on `address` being a number from 0 to 255 or null. A meter's digits are in `station`.
impl serde::Serialize for Address {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.number().serialize(serializer)
    }
}

/// The addresses that a protocol's devices can have.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Addressing {
    None,
    Numbers(RangeInclusive<u8>),
    /// This many digits.
    Digits(usize),
}

impl Addressing {
    pub fn allows(&self, address: Address) -> bool {
        match (self, address) {
            (Self::Numbers(range), Address::Number(number)) => range.contains(&number),
            (Self::Digits(count), Address::Digits(digits)) => digits.pairs().len() * 2 == *count,
            _ => false,
        }
    }

    /// Reads an address of the protocol called `name`. A meter's leading zeros may be left out.
    pub fn parse(&self, text: &str, name: &str) -> Result<Address, String> {
        let (word, refusal) = (text.trim(), format!("{} is not an address for {name}", quoted(text)));
        match self {
            Self::None => Err(format!("{refusal}, which has none")),
            Self::Numbers(range) => parse_integer(word)
                .and_then(|value| u8::try_from(value).ok())
                .filter(|number| range.contains(number))
                .map(Address::Number)
                .ok_or_else(|| format!("{refusal}; use {} to {}", range.start(), range.end())),
            Self::Digits(count) => parse_digits(word, *count)
                .map(Address::Digits)
                .ok_or_else(|| format!("{refusal}; use the {count} digits printed on the meter, or AA for any two")),
        }
    }
}

fn parse_digits(word: &str, count: usize) -> Option<Digits> {
    if word.is_empty() || word.len() > count {
        return None;
    }
    let mut pairs = hex::decode(format!("{word:0>count$}")).ok()?;
    pairs.reverse();
    pairs
        .iter()
        .all(|&pair| pair == WILDCARD || crate::protocol::shared::bcd::is_bcd(pair))
        .then(|| Digits::from_wire(&pairs))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_meters_address_keeps_its_zeros_and_is_sent_low_digits_first() {
        let address = Addressing::Digits(12).parse("161", "dlt645").unwrap();
        assert_eq!((address.to_string().as_str(), address.number()), ("000000000161", None));
        assert_eq!(address.to_wire(), [0x61, 0x01, 0, 0, 0, 0]);
        assert_eq!(Addressing::Digits(14).parse("78330011223344", "cjt188").unwrap().to_string(), "78330011223344");
        for wrong in ["", "0000000001610", "16F", "-1", "１"] {
            assert!(Addressing::Digits(12).parse(wrong, "dlt645").is_err(), "{wrong}");
        }
    }

    #[test]
    fn a_wildcard_matches_any_two_digits() {
        let address = |text| Addressing::Digits(12).parse(text, "dlt645").unwrap();
        assert!(address("aaaaaaaaaa61").matches(address("181226034161")));
        assert!(!address("AAAAAAAAAA62").matches(address("181226034161")));
        assert!(!address("5").matches(Address::Number(5)));
    }
}
