//! Builds lines of text that are mostly digits.
//!
//! `format!`, or even `String::push`, would take longer over a decoded line than the decoding does.

use std::fmt::{self, Write};

static HEX: [[u8; 2]; 256] = digit_table(16);
static TWO_DIGITS: [[u8; 2]; 100] = digit_table(10);
static THREE_DIGITS: [[u8; 3]; 1000] = digit_table(10);

/// Every value from zero, with leading zeros.
const fn digit_table<const WIDTH: usize, const LEN: usize>(radix: usize) -> [[u8; WIDTH]; LEN] {
    let (mut table, mut at) = ([[0; WIDTH]; LEN], 0);
    while at < LEN * WIDTH {
        let (value, place) = (at / WIDTH, at % WIDTH);
        table[value][WIDTH - 1 - place] = b"0123456789ABCDEF"[value / radix.pow(place as u32) % radix];
        at += 1;
    }
    table
}

/// Appends only UTF-8, and holds it as bytes so that digits need no checking on their way in.
pub struct TextBuffer(Vec<u8>);

impl TextBuffer {
    /// Appends to `bytes` whatever `write` writes.
    #[inline]
    pub fn onto(bytes: &mut Vec<u8>, write: impl FnOnce(&mut Self)) {
        let mut buffer = Self(std::mem::take(bytes));
        write(&mut buffer);
        *bytes = buffer.0;
    }

    /// Whatever `write` writes.
    pub fn string(write: impl FnOnce(&mut Self)) -> String {
        let mut buffer = Self(Vec::with_capacity(64));
        write(&mut buffer);
        String::from_utf8(buffer.0).unwrap_or_default()
    }

    #[inline(always)]
    pub fn push(&mut self, text: &str) {
        self.0.extend_from_slice(text.as_bytes());
    }

    /// Appends `count` spaces, and gives them to be written over.
    #[inline(always)]
    fn blank(&mut self, count: usize) -> &mut [u8] {
        const USUAL_MOST: usize = 80;
        let start = self.0.len();
        // Copying a fixed number and taking some back is quicker than copying a number known only now.
        if count <= USUAL_MOST {
            self.0.extend_from_slice(&[b' '; USUAL_MOST]);
            self.0.truncate(start + count);
        } else {
            self.0.resize(start + count, b' ');
        }
        &mut self.0[start..]
    }

    /// Appends `text` and then `number`, as far apart as fills `WIDTH` bytes.
    #[inline(always)]
    pub fn justified<const WIDTH: usize>(&mut self, text: &str, number: Option<u8>) {
        let start = self.0.len();
        self.0.extend_from_slice(&[b' '; WIDTH]);
        let cell = &mut self.0[start..][..WIDTH];
        cell[..text.len()].copy_from_slice(text.as_bytes());
        if let Some(number) = number {
            let [hundreds, tens, ones] = THREE_DIGITS[usize::from(number)];
            let digits = [if number < 100 { b' ' } else { hundreds }, if number < 10 { b' ' } else { tens }, ones];
            cell[WIDTH - 3..].copy_from_slice(&digits);
        }
    }

    /// Appends `01 03 C4`, and spaces up to `width`.
    #[inline]
    pub fn hex(&mut self, bytes: &[u8], width: usize) {
        let cells = self.blank((3 * bytes.len()).max(width + 1));
        for (cell, &byte) in cells.as_chunks_mut::<3>().0.iter_mut().zip(bytes) {
            cell[..2].copy_from_slice(&HEX[usize::from(byte)]);
        }
        self.0.pop();
    }

    /// Appends `10:00:00.130`, where `micros` is the time into that minute.
    #[inline]
    pub fn time_of_day(&mut self, hour: u8, minute: u8, micros: u32) {
        let second = micros / 1_000_000;
        let mut text = *b"00:00:00.000";
        text[..2].copy_from_slice(&TWO_DIGITS[usize::from(hour)]);
        text[3..5].copy_from_slice(&TWO_DIGITS[usize::from(minute)]);
        text[6..8].copy_from_slice(&TWO_DIGITS[second as usize]);
        text[9..].copy_from_slice(&THREE_DIGITS[(micros / 1000 - second * 1000) as usize]);
        self.0.extend_from_slice(&text);
    }

    #[inline(always)]
    pub fn number(&mut self, value: u64) {
        match value {
            0..10 => self.0.push(b'0' + value as u8),
            10..100 => self.0.extend_from_slice(&TWO_DIGITS[value as usize]),
            100..1000 => self.0.extend_from_slice(&THREE_DIGITS[value as usize]),
            _ => self.large_number(value),
        }
    }

    fn large_number(&mut self, value: u64) {
        self.number(value / 1000);
        self.0.extend_from_slice(&THREE_DIGITS[(value % 1000) as usize]);
    }

    /// Appends `value` with exactly `decimals` places, up to nine.
    pub fn fixed(&mut self, value: f64, decimals: u8) {
        // Dividing by a constant is several times quicker, and these are what sensors give.
        match decimals {
            1 => self.in_units(value, 10),
            2 => self.in_units(value, 100),
            _ => self.in_any_units(value, 10u32.pow(decimals.min(9).into())),
        }
    }

    #[inline(never)]
    fn in_any_units(&mut self, value: f64, unit: u32) {
        self.in_units(value, unit);
    }

    #[inline(always)]
    fn in_units(&mut self, value: f64, unit: u32) {
        // The cast below finishes the rounding. With a full half, the number just below a half would round up too.
        let steps = value.abs() * f64::from(unit) + 0.5f64.next_down();
        if !(0.0..1e15).contains(&steps) {
            let _ = write!(self, "{value:e}");
            return;
        }
        let (steps, unit) = (steps as i64 as u64, u64::from(unit));
        if value < 0.0 && steps > 0 {
            self.push("-");
        }
        self.number(steps / unit);
        let fraction = steps % unit;
        match unit {
            1 => {}
            10 => self.0.extend_from_slice(&[b'.', b'0' + fraction as u8]),
            _ => {
                // The unit's leading 1 keeps the fraction's zeros, and then gives its place to the point.
                let point = self.0.len();
                self.number(unit + fraction);
                self.0[point] = b'.';
            }
        }
    }
}

impl Write for TextBuffer {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.push(text);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digits_agree_with_the_standard_library() {
        let mut random = fastrand::Rng::with_seed(1);
        let edges = (0..20).flat_map(|power| [10u64.pow(power) - 1, 10u64.pow(power)]).chain([u64::MAX]);
        for value in edges.chain((0..2000).map(|_| random.u64(..) >> random.u32(..64))) {
            assert_eq!(TextBuffer::string(|out| out.number(value)), value.to_string());
            let bytes = value.to_be_bytes();
            assert_eq!(TextBuffer::string(|out| out.hex(&bytes, 0)), bytes.map(|byte| format!("{byte:02X}")).join(" "));
            let decimals = (value % 10) as u8;
            let measured = -1.0 - (value % 99_999_999) as f64 / 10f64.powi(decimals.into());
            assert_eq!(
                TextBuffer::string(|out| out.fixed(measured, decimals)),
                format!("{measured:.0$}", decimals.into())
            );
        }
    }
}
