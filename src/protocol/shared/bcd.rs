//! Binary-coded decimal: two digits a byte.

pub fn is_bcd(byte: u8) -> bool {
    byte >> 4 <= 9 && byte & 15 <= 9
}

pub fn from_bcd(byte: u8) -> u8 {
    (byte >> 4) * 10 + (byte & 15)
}

pub fn to_bcd(value: u32) -> u8 {
    (((value / 10 % 10) << 4) | (value % 10)) as u8
}

/// BCD printed as hex reads as the number, and shows a byte that is not BCD for what it is.
pub fn bcd_text(bytes: &[u8], separator: &str) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect::<Vec<_>>().join(separator)
}

/// The number in `bytes`, the least significant first, with `decimals` of its digits after the point. `None` unless
/// every digit is one: meters send `FF` or `EE` for a value that they do not have.
pub fn low_first(bytes: &[u8], decimals: u8) -> Option<f64> {
    let digits = bytes
        .iter()
        .rev()
        .try_fold(0u64, |value, &byte| is_bcd(byte).then(|| value * 100 + u64::from(from_bcd(byte))))?;
    Some(digits as f64 / 10f64.powi(decimals.into()))
}
