//! Builds lines of text that are mostly digits.
//!
//! `format!`, or even `String::push`, would take longer over a decoded line than the decoding does.

use std::fmt::{self, Write};

/// Each byte as two hex digits and a space.
static HEX: [[u8; 3]; 256] = {
    const DIGITS: &[u8] = b"0123456789ABCDEF";
    let (mut table, mut value) = ([[0; 3]; 256], 0);
    while value < table.len() {
        table[value] = [DIGITS[value / 16], DIGITS[value % 16], b' '];
        value += 1;
    }
    table
};

/// `000` to `999`.
static DECIMAL: [[u8; 3]; 1000] = {
    let (mut table, mut value) = ([[0; 3]; 1000], 0);
    while value < table.len() {
        table[value] = [b'0' + (value / 100) as u8, b'0' + (value / 10 % 10) as u8, b'0' + (value % 10) as u8];
        value += 1;
    }
    table
};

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

    /// Appends `count` spaces, up to 32.
    #[inline(always)]
    pub fn spaces(&mut self, count: usize) {
        // Copying a fixed number and taking some back is quicker than copying a number known only now.
        let len = self.0.len() + count;
        self.0.extend_from_slice(&[b' '; 32]);
        self.0.truncate(len);
    }

    /// Appends `01 03 C4`.
    #[inline]
    pub fn hex(&mut self, bytes: &[u8]) {
        self.0.extend(bytes.iter().flat_map(|&byte| HEX[usize::from(byte)]));
        self.0.truncate(self.0.len() - usize::from(!bytes.is_empty()));
    }

    /// Appends `10:00:00.130`.
    #[inline]
    pub fn time_of_day(&mut self, millis: u32) {
        let [[_, h, hh], [_, m, mm], [_, s, ss], [f, ff, fff]] =
            [millis / 3_600_000, millis / 60_000 % 60, millis / 1000 % 60, millis]
                .map(|part| DECIMAL[part as usize % 1000]);
        self.0.extend_from_slice(&[h, hh, b':', m, mm, b':', s, ss, b'.', f, ff, fff]);
    }

    /// Appends the last `COUNT` digits of `value`, up to three.
    #[inline(always)]
    fn digits<const COUNT: usize>(&mut self, value: u32) {
        self.0.extend_from_slice(&DECIMAL[value as usize % 1000][3 - COUNT..]);
    }

    #[inline(always)]
    pub fn number(&mut self, value: u64) {
        match value {
            0..10 => self.digits::<1>(value as u32),
            10..100 => self.digits::<2>(value as u32),
            100..1000 => self.digits::<3>(value as u32),
            _ => self.large_number(value),
        }
    }

    fn large_number(&mut self, value: u64) {
        self.number(value / 1000);
        self.digits::<3>((value % 1000) as u32);
    }

    /// Appends `value` with exactly `decimals` places, up to nine.
    pub fn fixed(&mut self, value: f64, decimals: u8) {
        let decimals = u32::from(decimals.min(9));
        let unit = 10u32.pow(decimals);
        let steps = (value.abs() * f64::from(unit)).round();
        if !steps.is_finite() || steps >= 1e15 {
            let _ = write!(self, "{value:e}");
            return;
        }
        let (steps, unit) = (steps as i64 as u64, u64::from(unit));
        if value < 0.0 && steps > 0 {
            self.push("-");
        }
        self.number(steps / unit);
        if decimals > 0 {
            // The unit's leading 1 keeps the fraction's zeros, and then gives its place to the point.
            let point = self.0.len();
            self.number(unit + steps % unit);
            self.0[point] = b'.';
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
            assert_eq!(TextBuffer::string(|out| out.hex(&bytes)), bytes.map(|byte| format!("{byte:02X}")).join(" "));
            let decimals = (value % 10) as u8;
            let measured = -1.0 - (value % 99_999_999) as f64 / 10f64.powi(decimals.into());
            assert_eq!(
                TextBuffer::string(|out| out.fixed(measured, decimals)),
                format!("{measured:.0$}", decimals.into())
            );
        }
    }
}
