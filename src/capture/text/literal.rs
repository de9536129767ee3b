//! Bytes written as a quoted string: Python's `b'\x01<'`, and the C strings of strace and debuggers.

use std::collections::HashMap;
use std::sync::LazyLock;

use regex::Regex;

use super::{Refusal, pattern};

static STRING: LazyLock<Regex> = LazyLock::new(|| {
    pattern(r#"(?<b>\bb)?(?:"(?<double>(?:[^"\\]|\\.)*)"|'(?<single>(?:[^'\\]|\\.)*)')(?<cut>\.\.\.)?"#)
});
static BYTES_MARK: LazyLock<Regex> = LazyLock::new(|| pattern(r#"\bb["']"#));
static CALL: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"\b(?<name>[a-z_0-9]+)\((?<fd>[0-9]+|AT_FDCWD)?[^=]*.*\) += (?<result>-?[0-9]+)"));

pub struct Literal {
    pub bytes: Vec<u8>,
    pub start: usize,
}

fn unescape(text: &str) -> Option<Vec<u8>> {
    let (mut bytes, mut rest) = (Vec::new(), text.as_bytes());
    let digits = |rest: &[u8], radix, most| {
        let count = rest.iter().take(most).take_while(|&&byte| char::from(byte).is_digit(radix)).count();
        Some((u8::from_str_radix(str::from_utf8(&rest[..count]).ok()?, radix).ok()?, count))
    };
    while !rest.is_empty() {
        let (byte, used) = match rest {
            [b'\\', b'x', tail @ ..] => digits(tail, 16, 2).map(|(byte, count)| (byte, count + 2))?,
            [b'\\', b'0'..=b'7', ..] => digits(&rest[1..], 8, 3).map(|(byte, count)| (byte, count + 1))?,
            [b'\\', letter, ..] => {
                (b"abtnvfr".iter().position(|known| known == letter).map_or(*letter, |index| 7 + index as u8), 2)
            }
            _ => (rest[0], 1),
        };
        bytes.push(byte);
        rest = &rest[used..];
    }
    Some(bytes)
}

/// The first string that holds bytes rather than words. With `any`, every string does.
pub fn find(line: &str, any: bool) -> Option<Result<Literal, Refusal>> {
    // An apostrophe earlier in the line must not be taken for the opening quote.
    let from = BYTES_MARK.find(line).filter(|_| !any).map_or(0, |mark| mark.start());
    STRING.captures_iter(&line[from..]).find_map(|captures| {
        let text = captures.name("double").or(captures.name("single"))?.as_str();
        let has_byte_escape =
            text.split('\\').skip(1).any(|escape| escape.starts_with(|c: char| c == 'x' || c.is_ascii_digit()));
        (any || has_byte_escape || captures.name("b").is_some()).then_some(())?;
        if captures.name("cut").is_some() {
            return Some(Err("the logger cut this string short; capture again with `strace -xx -s 4096`".into()));
        }
        Some(Ok(Literal { bytes: unescape(text)?, start: from + captures.get(0)?.start() }))
    })
}

/// Follows a system-call trace, where only the reads and writes of one descriptor are the bus.
#[derive(Default)]
pub struct Trace {
    is_port: HashMap<u16, bool>,
}

impl Trace {
    /// `None` if the line is no system call; otherwise whether it moves bus bytes.
    pub fn carries_bus_bytes(&mut self, line: &str) -> Option<bool> {
        let call = CALL.captures(line).filter(|_| line.contains(" = "))?;
        let number = |name| call.name(name).and_then(|digits| digits.as_str().parse::<u16>().ok());
        Some(match &call["name"] {
            "open" | "openat" => {
                let path = find(line, true).and_then(Result::ok).map(|literal| literal.bytes).unwrap_or_default();
                let is_port = ["tty", "pts/", "pty", "serial", "rs485"]
                    .iter()
                    .any(|part| String::from_utf8_lossy(&path).contains(part));
                self.is_port.extend(number("result").map(|fd| (fd, is_port)));
                false
            }
            "close" => {
                number("fd").map(|fd| self.is_port.remove(&fd));
                false
            }
            "read" | "write" => {
                let port_is_known = self.is_port.values().any(|is_port| *is_port);
                number("result").is_some()
                    && number("fd").is_some_and(|fd| *self.is_port.get(&fd).unwrap_or(&(fd > 2 && !port_is_known)))
            }
            _ => false,
        })
    }
}
