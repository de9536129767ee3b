//! Text files as people save them: UTF-8, UTF-16 with or without a byte-order mark, GBK, and Windows-1252.

use std::borrow::Cow;

use encoding_rs::{Encoding, GB18030, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// The UTF-16 flavour of a file that begins with `head`, if it is UTF-16.
pub fn utf16_of(head: &[u8]) -> Option<&'static Encoding> {
    let pairs = || head.chunks_exact(2).take(256);
    let ascii_share = |letter: usize| {
        let is_text = |byte: u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
        let ascii = pairs().filter(|pair| is_text(pair[letter]) && pair[1 - letter] == 0).count();
        ascii as f64 / pairs().count().max(4) as f64
    };
    // Stray bus bytes can read FF FE too, so a mark alone is not enough.
    let needed = |mark: [u8; 2]| if head.starts_with(&mark) { 0.3 } else { 0.7 };
    let has_controls = |low: usize| pairs().any(|pair| pair[1 - low] == 0 && pair[low] < 7);
    [(UTF_16LE, 0, [0xFF, 0xFE]), (UTF_16BE, 1, [0xFE, 0xFF])]
        .into_iter()
        .find(|&(_, low, mark)| ascii_share(low) >= needed(mark) && !has_controls(low))
        .map(|(encoding, ..)| encoding)
}

/// UTF-8 if the bytes are that, else GBK. The flag is false when they are neither.
pub fn decode_8bit(bytes: &[u8]) -> (Cow<'_, str>, bool) {
    let bytes = bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(bytes);
    match str::from_utf8(bytes) {
        Ok(text) => (text.into(), true),
        Err(_) => {
            let (text, had_errors) = GB18030.decode_without_bom_handling(bytes);
            (text, !had_errors)
        }
    }
}

/// Whether each byte outside ASCII is a lone accented letter or sign, as in `°C`. GBK would read that as one rare
/// character; its common ones, and all of UTF-8's, are two or more such bytes together.
pub fn is_western(bytes: &[u8]) -> bool {
    let is_letter_or_sign = |byte: u8| matches!(byte, 0xA0 | 0xB0..=0xB3 | 0xB5 | 0xB7 | 0xC0..=0xFC);
    let mut runs = bytes.split(u8::is_ascii).filter(|run| !run.is_empty());
    !bytes.is_ascii() && utf16_of(bytes).is_none() && runs.all(|run| matches!(run, [byte] if is_letter_or_sign(*byte)))
}

/// A whole file as text, or the number of the first line that no supported encoding explains.
pub fn decode_file(bytes: &[u8]) -> Result<String, usize> {
    let marked = Encoding::for_bom(bytes).map(|(encoding, _)| encoding);
    let (text, sound) = match marked.or_else(|| utf16_of(bytes)) {
        Some(encoding) => {
            let (text, had_errors) = encoding.decode_with_bom_removal(bytes);
            (text, !had_errors)
        }
        None if is_western(bytes) => (WINDOWS_1252.decode_without_bom_handling(bytes).0, true),
        None => decode_8bit(bytes),
    };
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    if sound { Ok(text) } else { Err(1 + text.lines().take_while(|line| !line.contains('\u{FFFD}')).count()) }
}
