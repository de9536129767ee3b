//! Bytes written as a quoted string, by Python, C, Rust, JSON, strace or ESPHome.

use std::ops::Range;
use std::sync::LazyLock;

use regex::Regex;

use super::direction;
use super::found::pattern;
use crate::capture::framing::is_frame;

/// A quote that follows a letter is an apostrophe, unless the letter is Python's `b` or `u`.
static STRING: LazyLock<Regex> =
    LazyLock::new(|| pattern(r#"(?:(?-u:\b)[bu]|(?-u:\B))(?:"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')"#));
static BYTE_ESCAPE: LazyLock<Regex> = LazyLock::new(|| pattern(r"\\(?:x[0-9A-Fa-f]|[0-7]|u00|u\{)"));

/// A cleaned line holds no control characters of its own.
const MASK: &str = "\0";

pub struct Quoted<'a> {
    /// What is between the quotes.
    pub text: &'a str,
    /// With the quotes and any `b`.
    pub span: Range<usize>,
    /// It has a `b` in front, or an escape that no sentence would hold.
    pub is_binary: bool,
}

pub fn find(line: &str) -> impl Iterator<Item = Quoted<'_>> {
    STRING.find_iter(line).map(|found| {
        let quoted = found.as_str().trim_start_matches(['b', 'u']);
        let text = &quoted[1..quoted.len() - 1];
        let is_windows_path = text.get(1..3) == Some(":\\") && text.starts_with(|c: char| c.is_ascii_uppercase());
        let is_binary = found.as_str().starts_with('b') || (BYTE_ESCAPE.is_match(text) && !is_windows_path);
        Quoted { text, span: found.range(), is_binary }
    })
}

/// `line` with the strings that hold traffic struck out, so that no time or date is looked for inside them.
pub fn masked(line: &str) -> Option<String> {
    if !line.contains(['"', '\'']) {
        return None;
    }
    let mut masked = line.to_owned();
    for string in find(line) {
        let before = line[..string.span.start].trim_end_matches([' ', ':']);
        let last_word = before.rsplit([' ', '[', '"', '\'']).next().unwrap_or_default();
        let is_marked = direction::find(last_word).is_some();
        if string.is_binary || is_marked || string.text.contains('\\') {
            masked.replace_range(string.span.clone(), &MASK.repeat(string.span.len()));
        }
    }
    Some(masked)
}

/// Puts back into `masked` the strings of `line`, once its time has been blanked.
pub fn unmasked(masked: &str, line: &str) -> String {
    let bytes =
        masked.bytes().zip(line.bytes()).map(|(now, before)| if now == MASK.as_bytes()[0] { before } else { now });
    String::from_utf8_lossy(&bytes.collect::<Vec<u8>>()).into_owned()
}

/// What the digits after a backslash mean.
#[derive(Clone, Copy, PartialEq, Eq)]
enum EscapeDigits {
    /// As in C, where `\01` is one byte.
    Octal,
    /// As in Rust, where `\01` is a zero and the character `1`.
    LoneZero,
}

/// The value of up to `most` digits at the start of `text`, and what follows them.
fn number(text: &str, radix: u32, most: usize) -> Option<(u32, &str)> {
    let count = text.chars().take(most).take_while(|c| c.is_digit(radix)).count();
    Some((u32::from_str_radix(&text[..count], radix).ok()?, &text[count..]))
}

/// The character that an escape stands for, and what follows it. `text` begins after the backslash.
fn escape(text: &str, digits: EscapeDigits) -> Option<(u32, &str)> {
    let letter = text.chars().next()?;
    let rest = &text[letter.len_utf8()..];
    let code = match letter {
        'x' => return number(rest, 16, 2),
        'u' if rest.starts_with('{') => {
            let (code, rest) = number(&rest[1..], 16, 6)?;
            return Some((code, rest.strip_prefix('}')?));
        }
        'u' => return number(rest, 16, 4),
        '0' if digits == EscapeDigits::LoneZero => 0,
        '0'..='7' => return number(text, 8, 3),
        'a' => 0x07,
        'b' => 0x08,
        't' => 0x09,
        'n' => 0x0A,
        'v' => 0x0B,
        'f' => 0x0C,
        'r' => 0x0D,
        'e' | 'E' => 0x1B,
        '\\' | '\'' | '"' | '?' | '/' => letter.into(),
        _ => return None,
    };
    Some((code, rest))
}

fn unescape_as(mut text: &str, digits: EscapeDigits) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(text.len());
    while let Some(first) = text.chars().next() {
        let rest = &text[first.len_utf8()..];
        let escaped = if first == '\\' { escape(rest, digits) } else { None };
        let (code, rest) = escaped.unwrap_or((first.into(), rest));
        // Programs that keep bytes in a string keep each as the character of that number, so `ú` is FA.
        match u8::try_from(code) {
            Ok(byte) => bytes.push(byte),
            Err(_) => bytes.extend(char::from_u32(code).unwrap_or_default().encode_utf8(&mut [0; 4]).bytes()),
        }
        text = rest;
    }
    bytes
}

/// The bytes that `text` spells.
pub fn unescape(text: &str) -> Vec<u8> {
    let as_in_c = unescape_as(text, EscapeDigits::Octal);
    // A language that prints `\x01` has no use for octal, though a person may mix the two.
    let is_rust = text.contains("\\x") && text.contains("\\0") && !is_frame(&as_in_c);
    if is_rust { unescape_as(text, EscapeDigits::LoneZero) } else { as_in_c }
}

impl Quoted<'_> {
    pub fn characters(&self) -> Vec<u8> {
        unescape(self.text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_usual_escape_is_its_byte() {
        assert_eq!(
            unescape(r#"\a\b\t\n\v\f\r\e\\\'\"\0\33\377\u0001\u{e9}ú"#),
            *b"\x07\x08\t\n\x0B\x0C\r\x1B\\'\"\0\x1B\xFF\x01\xE9\xFA"
        );
        assert_eq!(unescape(r"\x01\01\q"), *b"\x01\x001\\q");
    }

    #[test]
    fn an_apostrophe_opens_no_string() {
        let found: Vec<_> = find(r"can't parse b'\x01' or 'a'").map(|string| string.text).collect();
        assert_eq!(found, [r"\x01", "a"]);
    }
}
