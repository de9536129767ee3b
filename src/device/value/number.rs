//! How registers hold a value: its type, the order of its bytes, and its scale.

use std::borrow::Borrow;

use super::amount::{Amount, LONGEST_TEXT, ShortText};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Coding {
    Unsigned,
    /// Two's complement.
    Signed,
    /// The top bit is the sign, and the rest the size.
    SignMagnitude,
    /// One decimal digit in each four bits.
    Bcd,
    Float,
    /// On if any of its bits is.
    Switch,
    /// Two characters in each register.
    Text,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NumberType {
    pub coding: Coding,
    registers: u8,
    /// The bits of those registers that hold the value, counted from the least significant.
    low_bit: u8,
    bit_count: u16,
}

impl NumberType {
    #[expect(non_upper_case_globals, reason = "it reads as one of the list of types")]
    pub const Bit: Self = Self::whole(Coding::Switch, 1);
    pub const U16: Self = Self::whole(Coding::Unsigned, 1);
    pub const I16: Self = Self::whole(Coding::Signed, 1);
    pub const U32: Self = Self::whole(Coding::Unsigned, 2);
    pub const I32: Self = Self::whole(Coding::Signed, 2);
    pub const F32: Self = Self::whole(Coding::Float, 2);
    pub const U64: Self = Self::whole(Coding::Unsigned, 4);
    pub const I64: Self = Self::whole(Coding::Signed, 4);
    pub const F64: Self = Self::whole(Coding::Float, 4);

    pub const MOST_TEXT_REGISTERS: u16 = LONGEST_TEXT as u16 / 2;

    pub const fn whole(coding: Coding, registers: u8) -> Self {
        Self { coding, registers, low_bit: 0, bit_count: 16 * registers as u16 }
    }

    pub fn text(registers: u16) -> Option<Self> {
        (1..=Self::MOST_TEXT_REGISTERS).contains(&registers).then(|| Self::whole(Coding::Text, registers as u8))
    }

    /// The same coding in only `count` bits from `low_bit` up. `None` if they do not fit, or cannot hold the coding.
    pub fn with_bits(self, low_bit: u8, count: u8) -> Option<Self> {
        let suits_coding = match self.coding {
            Coding::Float | Coding::Text => false,
            Coding::Signed | Coding::SignMagnitude => count >= 2,
            Coding::Unsigned | Coding::Bcd | Coding::Switch => count >= 1,
        };
        let fits = u16::from(low_bit) + u16::from(count) <= 16 * self.registers();
        (suits_coding && fits).then_some(Self { low_bit, bit_count: count.into(), ..self })
    }

    pub fn registers(self) -> u16 {
        self.registers.into()
    }

    /// Which bits of its registers it takes.
    pub fn bits(self) -> std::ops::Range<u16> {
        self.low_bit.into()..u16::from(self.low_bit) + self.bit_count
    }

    /// It shares its registers with other values.
    pub fn is_partial(self) -> bool {
        self.bit_count < 16 * self.registers()
    }

    pub fn is_text(self) -> bool {
        self.coding == Coding::Text
    }

    /// The least and most that an integer type holds.
    pub fn bounds(self) -> Option<(i128, i128)> {
        let bits = self.bit_count;
        match self.coding {
            Coding::Switch => Some((0, 1)),
            Coding::Unsigned => Some((0, (1 << bits) - 1)),
            Coding::Signed => Some((-(1 << (bits - 1)), (1 << (bits - 1)) - 1)),
            Coding::SignMagnitude => Some((1 - (1 << (bits - 1)), (1 << (bits - 1)) - 1)),
            Coding::Bcd => Some((0, (10i128.pow((bits / 4).into()) << (bits % 4)) - 1)),
            Coding::Float | Coding::Text => None,
        }
    }

    fn mask(self) -> u64 {
        u64::MAX >> (64 - self.bit_count)
    }

    fn sign_bit(self) -> u64 {
        1 << (self.bit_count - 1)
    }

    /// `joined` is the registers as one number.
    fn value_of(self, joined: u64) -> Amount {
        let bits = joined >> self.low_bit & self.mask();
        let (sign, rest) = (i128::from(bits & self.sign_bit()), i128::from(bits & !self.sign_bit()));
        match self.coding {
            Coding::Switch => Amount::Whole((bits != 0).into()),
            Coding::Signed => Amount::Whole(rest - sign),
            Coding::SignMagnitude => Amount::Whole(if sign == 0 { rest } else { -rest }),
            // The hex digits of BCD are its decimal digits.
            Coding::Bcd => format!("{bits:x}").parse().map_or(Amount::INVALID, Amount::Whole),
            Coding::Float if self == Self::F32 => Amount::Float(widened(f32::from_bits(bits as u32))),
            Coding::Float => Amount::Float(f64::from_bits(bits)),
            Coding::Unsigned | Coding::Text => Amount::Whole(bits.into()),
        }
    }

    /// The reverse of [`Self::value_of`]. A value that does not fit is cut to size.
    fn joined(self, raw: Amount) -> u64 {
        let whole = if let Amount::Whole(value) = raw { value } else { raw.value().round() as i128 };
        let bits = match self.coding {
            Coding::Float if self == Self::F32 => (raw.value() as f32).to_bits().into(),
            Coding::Float => raw.value().to_bits(),
            Coding::SignMagnitude if whole < 0 => whole.unsigned_abs() as u64 | self.sign_bit(),
            Coding::Bcd => u64::from_str_radix(&whole.to_string(), 16).unwrap_or_default(),
            _ => whole as u64,
        };
        (bits & self.mask()) << self.low_bit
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
pub struct WordOrder {
    /// Text ignores this: it always runs from the first register on.
    pub low_word_first: bool,
    pub low_byte_first: bool,
}

impl WordOrder {
    fn in_register(self, word: u16) -> u16 {
        if self.low_byte_first { word.swap_bytes() } else { word }
    }

    /// `words` must be as many as the type takes.
    pub fn decode(self, kind: NumberType, words: impl IntoIterator<Item = impl Borrow<u16>>) -> Amount {
        let words = words.into_iter().map(|word| self.in_register(*word.borrow()));
        if kind.is_text() {
            return Amount::Text(ShortText::new(words.flat_map(u16::to_be_bytes)));
        }
        let mut joined = 0;
        for (index, word) in words.map(u64::from).enumerate() {
            joined = if self.low_word_first { joined | word << (16 * index) } else { joined << 16 | word };
        }
        kind.value_of(joined)
    }

    /// Bits that the type does not take are zero.
    pub fn encode(self, kind: NumberType, raw: Amount) -> Vec<u16> {
        if kind.is_text() {
            return self.encode_text(kind, raw.value_text().as_bytes());
        }
        let joined = kind.joined(raw);
        let place = |index| if self.low_word_first { index } else { kind.registers() - 1 - index };
        (0..kind.registers()).map(|index| self.in_register((joined >> (16 * place(index))) as u16)).collect()
    }

    /// Padded with zeros, or cut, to fill the type's registers.
    pub fn encode_text(self, kind: NumberType, text: &[u8]) -> Vec<u16> {
        let byte = |index: u16| text.get(usize::from(index)).copied().unwrap_or(0);
        let word = |index: u16| u16::from_be_bytes([byte(2 * index), byte(2 * index + 1)]);
        (0..kind.registers()).map(|index| self.in_register(word(index))).collect()
    }
}

/// From a register's raw number to the device's own units.
#[derive(Clone, Copy, Debug)]
pub struct Scale {
    pub step: f64,
    pub offset: f64,
    /// As many as the step and the offset have.
    decimals: u8,
    ten_to_decimals: f64,
    /// The step and the offset in units of the last decimal, where that is exact.
    whole: Option<(i32, i32)>,
}

/// A step such as 1/3 has no last decimal, so it is rounded here.
const MOST_DECIMALS: u8 = 9;

impl Scale {
    pub fn new(step: f64, offset: f64) -> Self {
        let is_whole = |value: f64, decimals: u8| {
            let shifted = value * 10f64.powi(decimals.into());
            (shifted - shifted.round()).abs() <= 1e-9 * shifted.abs()
        };
        let decimals = (0..MOST_DECIMALS)
            .find(|&decimals| is_whole(step, decimals) && is_whole(offset, decimals))
            .unwrap_or(MOST_DECIMALS);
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
            let order = WordOrder { low_word_first, low_byte_first };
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
        assert_eq!(WordOrder::default().decode(NumberType::U64, [0xFFFF; 4]).to_string(), "18446744073709551615");
        assert_eq!(WordOrder::default().decode(NumberType::I64, [0xFFFF, 0xFFFF, 0xFFFF, 0xFF96]), Amount::Whole(-106));
    }

    #[test]
    fn each_coding_reads_and_writes_its_own_bits() {
        let part = |kind: NumberType, low, count| kind.with_bits(low, count).unwrap();
        let (bcd, sign_magnitude) = (NumberType::whole(Coding::Bcd, 2), NumberType::whole(Coding::SignMagnitude, 1));
        let cases = [
            (bcd, &[0x0012, 0x3456][..], 123_456),
            (sign_magnitude, &[0x8065], -101),
            (part(sign_magnitude, 8, 8), &[0x8500], -5),
            (part(NumberType::I16, 0, 8), &[0x00FB], -5),
            (part(NumberType::U32, 12, 8), &[0x000A, 0xB000], 0xAB),
            (part(NumberType::Bit, 3, 1), &[0x0008], 1),
        ];
        for (kind, words, value) in cases {
            assert_eq!(WordOrder::default().decode(kind, words), Amount::Whole(value));
            assert_eq!(WordOrder::default().encode(kind, Amount::Whole(value)), words);
        }
        assert_eq!(WordOrder::default().decode(part(NumberType::Bit, 3, 1), [0xFFF7]), Amount::Whole(0));
        assert!(!WordOrder::default().decode(bcd, [0x0012, 0x34A6]).is_reading());
        assert_eq!((bcd.bounds(), sign_magnitude.bounds()), (Some((0, 99_999_999)), Some((-32767, 32767))));
    }

    #[test]
    fn text_follows_the_byte_order_and_not_the_word_order() {
        let text = |low_word_first, low_byte_first| {
            WordOrder { low_word_first, low_byte_first }
                .decode(NumberType::text(2).unwrap(), [0x4142, 0x4344])
                .value_text()
        };
        assert_eq!([text(false, false), text(true, false), text(false, true)], ["ABCD", "ABCD", "BADC"]);
    }
}
