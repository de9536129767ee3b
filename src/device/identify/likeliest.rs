//! The likeliest type and order for a register, judged from its value and its neighbours'.

use crate::device::value::number::{NumberType, WordOrder};

const ABCD: WordOrder = WordOrder { low_word_first: false, low_byte_first: false };
const CDAB: WordOrder = WordOrder { low_word_first: true, low_byte_first: false };
const BADC: WordOrder = WordOrder { low_word_first: false, low_byte_first: true };
const DCBA: WordOrder = WordOrder { low_word_first: true, low_byte_first: true };

/// Measurements lie in this range. Other data read as a float seldom does: it covers an eighth of the exponents.
const LIKELY_FLOATS: std::ops::Range<f64> = 1e-3..1e7;
/// Most lie in this one, which decides between two orders that both give a likely float.
const USUAL_FLOATS: std::ops::Range<f64> = 0.1..1e5;
/// A register up to this, or as far below zero, is an ordinary 16-bit value.
const ORDINARY: u16 = 10_000;
/// The high word of a 32-bit counter or power is seldom above this.
const SMALL_HIGH_WORD: u16 = 0xFF;
/// A float is often two registers of printable bytes by chance, and seldom three.
const SHORTEST_TEXT: usize = 3;
/// How many of the following pairs are looked at, since a device keeps to one order.
const NEIGHBOURS: usize = 3;

pub(super) fn is_likely_float(value: f64) -> bool {
    LIKELY_FLOATS.contains(&value.abs())
}

/// Never empty, and best first. `words` are the register in question and as many as are known after it.
pub fn likeliest(words: &[u16]) -> Vec<(NumberType, WordOrder)> {
    let first = words.first().copied().unwrap_or(0);
    let is_small_negative = first.wrapping_neg() <= ORDINARY && first != 0;
    // Each candidate has a score from 0 to 100.
    let mut scored =
        vec![(50, NumberType::U16, ABCD), (if is_small_negative { 55 } else { 10 }, NumberType::I16, ABCD)];
    if let Some(text) = text_type(words) {
        scored.push((100, text, ABCD));
    }
    for (order, commonness) in [(ABCD, 8), (CDAB, 6), (DCBA, -20), (BADC, -22)] {
        if let Some(score) = float_score(words, order) {
            scored.push((score + commonness, NumberType::F32, order));
        }
    }
    if let [_, second, ..] = *words {
        for (order, high, low) in [(ABCD, first, second), (CDAB, second, first)] {
            // A small low word beside a small high word is just as likely to be two values, and a zero to be unused.
            let is_counter = high <= SMALL_HIGH_WORD && low > ORDINARY && (order == ABCD || high != 0);
            scored.push((if is_counter || (first == 0 && low != 0) { 60 } else { 20 }, NumberType::U32, order));
            if high == u16::MAX && low != u16::MAX {
                scored.push((65, NumberType::I32, order));
            }
        }
    }
    if words.len() >= 4 && is_likely_float(ABCD.decode(NumberType::F64, &words[..4]).value()) {
        scored.push((30, NumberType::F64, ABCD));
    }
    scored.sort_by_key(|(score, ..)| std::cmp::Reverse(*score));
    scored.into_iter().map(|(_, kind, order)| (kind, order)).collect()
}

fn float_score(words: &[u16], order: WordOrder) -> Option<i32> {
    let mut floats = words.chunks_exact(2).map(|pair| order.decode(NumberType::F32, pair).value());
    let value = floats.next().filter(|value| is_likely_float(*value))?;
    let mut score = if USUAL_FLOATS.contains(&value.abs()) { 68 } else { 58 };
    // Two ordinary integers with their bytes exchanged often look like a float.
    if words[..2].iter().all(|&word| word <= ORDINARY) {
        score -= 20;
    }
    for neighbour in floats.take(NEIGHBOURS).filter(|neighbour| *neighbour != 0.0) {
        score += if is_likely_float(neighbour) { 5 } else { -3 };
    }
    Some(score)
}

fn text_type(words: &[u16]) -> Option<NumberType> {
    let is_character = |byte: u8| byte.is_ascii_alphanumeric() || b" -_./:".contains(&byte);
    let full = words.iter().take_while(|word| word.to_be_bytes().into_iter().all(is_character)).count();
    let has_odd_end = words.get(full).is_some_and(|word| matches!(word.to_be_bytes(), [last, 0] if is_character(last)));
    // The shortest text gives way to two usual floats.
    let is_floats = [ABCD, CDAB, BADC, DCBA].iter().any(|order| {
        let mut pairs = words.chunks_exact(2).take(2);
        pairs.all(|pair| USUAL_FLOATS.contains(&order.decode(NumberType::F32, pair).value()))
    });
    if full < SHORTEST_TEXT || (is_floats && full == SHORTEST_TEXT && !has_odd_end) {
        return None;
    }
    NumberType::text((full + usize::from(has_odd_end)).min(NumberType::MOST_TEXT_REGISTERS.into()) as u16)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn typical_values_get_their_own_type() {
        let cases: [(&[u16], &str); 13] = [
            (&[17255, 63854], "f32 abcd"),
            (&[63854, 17255], "f32 cdab"),
            (&[0x0000, 0x4248], "f32 cdab"),
            (&[0x4366, 0x4366, 0x4365, 0x0102], "f32 abcd"),
            (&[0x6643, 0x3433, 0x6543, 0x0080], "f32 badc"),
            (&[235, 481], "u16 abcd"),
            (&[2301, 0x0141], "u16 abcd"),
            (&[0xFF9B, 658], "i16 abcd"),
            (&[0x0001, 0xE240], "u32 abcd"),
            (&[0xE240, 0x0001], "u32 cdab"),
            (&[0xFFFF, 0xFB2E], "i32 abcd"),
            (&[0x5344, 0x4D36, 0x3330, 0], "text abcd"),
            (&[0, 0], "u16 abcd"),
        ];
        for (words, expected) in cases {
            let (kind, order) = likeliest(words)[0];
            assert_eq!(format!("{} {}", kind.name(), order.name()), expected, "{words:04X?}");
        }
    }
}
