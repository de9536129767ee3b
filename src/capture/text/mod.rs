//! One tolerant reader for every text log. A line is some of: a prefix, a time, a direction mark, and bytes.
//!
//! - [`clock`], [`direction`], [`spelling`], [`literal`]: each finds one of those things in a line
//! - [`choice`]: which of the numbers found are the bytes
//! - [`log`]: puts them together, and drops bytes that a tool printed twice
//! - [`dump`]: xxd, hexdump and od, where offsets carry meaning
//! - [`table`]: JSON Lines and CSV
//! - this file: lines, encodings and the count of what was skipped

mod choice;
mod clock;
mod direction;
mod dump;
mod literal;
mod log;
mod spelling;
mod table;

use std::borrow::Cow;
use std::io::BufRead;
use std::sync::LazyLock;

use anyhow::{Result, anyhow, bail, ensure};
use regex::Regex;

use super::{Format, Input, Summary};
use crate::base::encoding::decode_8bit;
use crate::base::text::{counted, plain_char, quoted};
use crate::link::Chunk;

const LONGEST_LINE: usize = 4 << 20;

/// What one line turned out to be.
enum Parsed {
    Bytes(Chunk),
    /// Part of the layout, such as a header, with no bytes of its own.
    Structure,
    /// Bytes that another line has already given.
    Repeat,
    Unrelated,
}

/// A cause and its fix; the caller adds the line number.
type Refusal = String;

fn pattern(source: &str) -> Regex {
    Regex::new(source).expect("every test compiles these patterns")
}

/// Reads up to LF, CR or CRLF. False at the end of the input.
fn next_line(source: &mut dyn BufRead, line: &mut Vec<u8>, after_cr: &mut bool) -> Result<bool> {
    line.clear();
    loop {
        let buffer = source.fill_buf()?;
        let Some(&first) = buffer.first() else { return Ok(!line.is_empty()) };
        let skip = usize::from(std::mem::take(after_cr) && first == b'\n');
        let end = buffer[skip..].iter().position(|byte| matches!(byte, b'\n' | b'\r')).map(|at| skip + at);
        line.extend(&buffer[skip..end.unwrap_or(buffer.len())]);
        ensure!(
            line.len() <= LONGEST_LINE,
            "it is over the 4 MiB limit for one line; break it into lines, or use --format raw"
        );
        *after_cr = end.is_some_and(|end| buffer[end] == b'\r');
        let used = end.map_or(buffer.len(), |end| end + 1);
        source.consume(used);
        if end.is_some() {
            return Ok(true);
        }
    }
}

/// Without colour escapes, control characters and full-width forms.
fn clean(line: &str) -> Cow<'_, str> {
    static ESCAPE: LazyLock<Regex> = LazyLock::new(|| {
        pattern(r"(?:\x1b|\\033|\\e|\^\[)\[[0-9;?]*[A-Za-z]|\x1b\][^\x07\x1b]*(?:\x07|\x1b\\)|\x1b[()]B")
    });
    if line.bytes().all(|byte| matches!(byte, b' '..=b'~' | b'\t') && !matches!(byte, b'\\' | b'^')) {
        return line.into();
    }
    ESCAPE
        .replace_all(line, "")
        .chars()
        .map(plain_char)
        .filter(|c| !c.is_control() || *c == '\t')
        .collect::<String>()
        .into()
}

pub fn read(source: &mut dyn BufRead, format: Format, deliver: &mut dyn FnMut(Input) -> Result<()>) -> Result<Summary> {
    let (mut table, mut dump, mut log) = (table::Table::default(), dump::Dump::default(), log::Log::new(format));
    let (mut raw, mut after_cr, mut number) = (Vec::new(), false, 0u64);
    let (mut found, mut skipped, mut repeats, mut first_skipped) = (0u64, 0u64, 0u64, None);
    let mut give = |chunk: Chunk| {
        found += chunk.bytes.len() as u64;
        if chunk.bytes.is_empty() { Ok(()) } else { deliver(Input::Chunk(chunk)) }
    };
    while next_line(source, &mut raw, &mut after_cr).map_err(|error| anyhow!("line {}: {error}", number + 1))? {
        number += 1;
        let (text, _) = decode_8bit(&raw);
        let line = clean(&text);
        if line.trim().is_empty() {
            continue;
        }
        let parsed = table.parse(&text).or_else(|| dump.parse(&line)).unwrap_or_else(|| log.parse(&line));
        let parsed = parsed.map_err(|refusal| anyhow!("line {number}: {refusal}"))?;
        dump.release(false).into_iter().try_for_each(&mut give)?;
        match parsed {
            Parsed::Bytes(chunk) => give(chunk)?,
            Parsed::Structure => {}
            Parsed::Repeat => repeats += 1,
            Parsed::Unrelated => {
                skipped += 1;
                first_skipped.get_or_insert_with(|| format!("line {number}, {}", quoted(line.trim())));
            }
        }
    }
    dump.release(true).into_iter().try_for_each(&mut give)?;
    let mut warnings = Vec::new();
    if let Some(first) = first_skipped {
        if found == 0 {
            bail!(
                "no bytes found in this text (it begins with {first}). Write them in hex, like 01 03 00 00, \
                 or use --format raw"
            );
        }
        warnings.push(format!("skipped {} with no bus bytes; the first is {first}", counted(skipped, "line")));
    }
    if repeats > 0 {
        warnings.push(format!("skipped {} repeating the bytes of another line", counted(repeats, "line")));
    }
    warnings.extend(log.warning().or(table.warning()));
    Ok(Summary { format: table.name().or(dump.name()).unwrap_or(log.name()).to_owned(), warnings })
}
