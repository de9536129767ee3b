//! The exports of logic analysers: one byte a row, with its time and any parity or framing error.

use std::sync::LazyLock;

use regex::Regex;

use super::clock::Clock;
use super::direction;
use super::found::{Completeness, FoundBytes, LineVerdict, Printed, Problem, View, pattern};
use super::runs::Radix;
use super::strings::unescape;
use super::table::{cells, column};
use crate::base::text::{counted, quoted};
use crate::base::time::{Calendar, Stamp};
use crate::link::LineErrors;
use crate::protocol::Origin;

/// A row of Saleae's Logic 1, which people paste without its header. The value can itself be a comma.
static SALEAE_ROW: LazyLock<Regex> = LazyLock::new(|| {
    pattern(r"^ *(?<time>-?[0-9]+\.[0-9]{6,}), ?(?<value>.{1,24}?),(?<parity> ?Error)?,(?<framing> ?Error)?[, ]*$")
});
/// An annotation of the UART decoder, from sigrok-cli or PulseView, after any sample numbers.
static SIGROK_ROW: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"^ *(?:[0-9]+-[0-9]+ +(?:uart|UART)(?:-[0-9]+)?|uart(?:-[0-9]+)?): (?:(?<row>(?i-u:[rt]x)[^:]*): )?(?<text>.{1,40})$",
    )
});
static HEX_VALUE: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?:^|\()0x0*(?<digits>[0-9A-Fa-f]{1,2})\)?$"));

/// How long a row of one digit waits for a row that shows whether it is a number or a character.
const MOST_WAITING: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Notation {
    Characters,
    Numbers(Radix),
}

#[derive(Default)]
struct Sample {
    value: String,
    time: Option<Stamp>,
    origin: Option<Origin>,
    has_parity_error: bool,
    has_framing_error: bool,
}

struct ExportColumns {
    delimiter: u8,
    time: usize,
    micros_per_unit: f64,
    value: usize,
    /// The analyser's name, which is the direction where there is one for each.
    name: Option<usize>,
    parity: Option<usize>,
    framing: Option<usize>,
    /// Logic 2 has one column that names the error.
    error: Option<usize>,
    /// How two digits with no `0x` are meant.
    radix: Radix,
}

#[derive(Default)]
pub struct Analyser {
    columns: Option<ExportColumns>,
    notation: Option<Notation>,
    waiting: Vec<Sample>,
    clock: Clock,
    /// Times before the trigger are negative. This is added to them all, so that the first is zero.
    shift: Option<i64>,
    errors: Option<LineErrors>,
    /// sigrok was asked for every annotation, so a lone `0` or `1` is a bit.
    shows_bits: bool,
    name: Option<&'static str>,
}

fn columns_of(line: &str) -> Option<ExportColumns> {
    let lower = line.get(..line.len().min(256))?.to_lowercase();
    if !lower.contains("time") || !["error", "start_time", "uart", "analyzer"].iter().any(|word| lower.contains(word)) {
        return None;
    }
    [b',', b';', b'\t'].into_iter().find_map(|delimiter| {
        let names = cells(&lower, delimiter);
        let time = column(&names, &["time", "start_time"])?;
        let (parity, framing) = (column(&names, &["parity error"]), column(&names, &["framing error"]));
        let is_logic_2 = names[time] == "start_time" && column(&names, &["duration"]).is_some();
        let is_saleae = framing.is_some() || is_logic_2 || column(&names, &["analyzer name"]).is_some();
        // DSView names the column after its decoder.
        let value = if is_saleae {
            column(&names, &["value", "data", "decoded protocol result"])
        } else {
            names.iter().position(|name| name.contains("uart:"))
        }?;
        let units = [("[ns]", 1e-3), ("[us]", 1.0), ("[ms]", 1e3)];
        let micros_per_unit =
            units.iter().find(|(unit, _)| names[time].ends_with(unit)).map_or(1e6, |(_, micros)| *micros);
        let (name, error) = (column(&names, &["name", "analyzer name"]), column(&names, &["error"]));
        let radix = if is_saleae { Radix::Decimal } else { Radix::Hex };
        Some(ExportColumns { delimiter, time, micros_per_unit, value, name, parity, framing, error, radix })
    })
}

/// The byte of a value that can be read only one way.
fn plain_byte(value: &str) -> Option<(u8, Option<Notation>)> {
    if let Some(found) = HEX_VALUE.captures(value) {
        return Some((u8::from_str_radix(&found["digits"], 16).ok()?, None));
    }
    if let Some(bits) = value.strip_prefix("0b").filter(|bits| bits.len() >= 8) {
        return Some((u8::from_str_radix(&bits.replace(' ', ""), 2).ok()?, None));
    }
    let enclosed = |open, close| value.strip_prefix(open).and_then(|rest: &str| rest.strip_suffix(close));
    let character = match (value, enclosed('\'', '\''), enclosed('[', ']')) {
        ("COMMA", ..) => b',',
        ("' '" | "", ..) => b' ',
        (_, Some(number), _) => number.parse().ok()?,
        (_, _, Some(digits)) => u8::from_str_radix(digits, 16).ok()?,
        _ => match unescape(value)[..] {
            [byte] if value.len() > 1 || !byte.is_ascii_digit() => byte,
            _ => return None,
        },
    };
    Some((character, Some(Notation::Characters)))
}

/// The notation that a value of digits shows, if it shows one.
fn notation_of(value: &str, usual: Radix) -> Option<Notation> {
    let is_hex = value.starts_with('0') || !value.bytes().all(|digit| digit.is_ascii_digit());
    match value.len() {
        1 => None,
        2 => Some(Notation::Numbers(if is_hex { Radix::Hex } else { usual })),
        _ => Some(Notation::Numbers(Radix::Decimal)),
    }
}

fn byte_in(value: &str, notation: Notation) -> Option<u8> {
    match notation {
        Notation::Characters => value.bytes().next().filter(|_| value.len() == 1),
        Notation::Numbers(Radix::Decimal) => value.parse().ok(),
        // Hex is always padded, so a lone digit among it is a bit.
        Notation::Numbers(Radix::Hex) => u8::from_str_radix(value, 16).ok().filter(|_| value.len() == 2),
    }
}

impl Analyser {
    pub fn new(radix: Option<Radix>) -> Self {
        Self { notation: radix.map(Notation::Numbers), ..Self::default() }
    }

    pub fn name(&self) -> Option<&'static str> {
        self.name
    }

    /// Gives out the rows that were waiting. Digits with nothing but digits after them are numbers.
    pub fn finish(&mut self, out: &mut Vec<FoundBytes>) {
        let notation = self.notation.unwrap_or(Notation::Numbers(Radix::Decimal));
        for sample in std::mem::take(&mut self.waiting) {
            self.give(byte_in(&sample.value, notation), &sample, out);
        }
    }

    /// `None` if the line is no part of an export.
    pub fn parse(&mut self, line: &str, out: &mut Vec<FoundBytes>) -> Option<Result<LineVerdict, Problem>> {
        if let Some(columns) = columns_of(line) {
            (self.columns, self.name) = (Some(columns), Some("logic analyser export"));
            return Some(Ok(LineVerdict::Understood));
        }
        if line.contains("uart") || line.contains("UART") {
            let verdict = self.parse_sigrok(line, out);
            if verdict.is_some() {
                return verdict;
            }
        }
        let (sample, radix) = match self.saleae_row(line) {
            Some(sample) => (sample, Radix::Decimal),
            None => self.table_row(line)?,
        };
        self.name = Some("logic analyser export");
        Some(self.take(sample, radix, out))
    }

    fn time_of(&mut self, text: &str, micros_per_unit: f64) -> Option<Stamp> {
        /// About thirty years, which keeps sums of times far from overflowing.
        const MOST_MICROS: f64 = 1e15;
        let Some(units) = text.replace(',', ".").parse::<f64>().ok().filter(|units| units.is_finite()) else {
            return self.clock.take(&mut text.to_owned()).ok()?.time;
        };
        let micros = (units * micros_per_unit).round().clamp(-MOST_MICROS, MOST_MICROS) as i64;
        let shift = *self.shift.get_or_insert((-micros).max(0));
        Some(Stamp::new(micros + shift, Calendar::NoDate))
    }

    fn saleae_row(&mut self, line: &str) -> Option<Sample> {
        let may_be_one = line.trim_end().ends_with([',', 'r']) && self.columns.as_ref().is_none_or(|it| it.value == 1);
        let row = if may_be_one { SALEAE_ROW.captures(line)? } else { return None };
        let value = row["value"].trim();
        if self.columns.is_none() && plain_byte(value).is_none() && !value.bytes().all(|digit| digit.is_ascii_digit()) {
            return None;
        }
        Some(Sample {
            value: value.to_owned(),
            time: self.time_of(&row["time"], 1e6),
            origin: None,
            has_parity_error: row.name("parity").is_some(),
            has_framing_error: row.name("framing").is_some(),
        })
    }

    fn table_row(&mut self, line: &str) -> Option<(Sample, Radix)> {
        let columns = self.columns.as_ref()?;
        let cells = cells(line, columns.delimiter);
        let cell = |index: Option<usize>| index.and_then(|index| cells.get(index)).map_or("", String::as_str);
        // With no column for it, the error follows the value.
        let value = cells.get(columns.value)?;
        let (value, remark) =
            value.split_once(" (").filter(|(_, remark)| remark.contains("error")).unwrap_or((value, ""));
        let error = [cell(columns.error), remark].concat().to_lowercase();
        let sample = Sample {
            value: value.to_owned(),
            time: None,
            origin: direction::find(cell(columns.name)).map(|mark| mark.origin),
            has_parity_error: !cell(columns.parity).is_empty() || error.contains("parity"),
            has_framing_error: !cell(columns.framing).is_empty() || error.contains("fram"),
        };
        let (time, micros_per_unit, radix) = (cell(Some(columns.time)), columns.micros_per_unit, columns.radix);
        let time = self.time_of(time, micros_per_unit);
        let is_row = time.is_some() || HEX_VALUE.is_match(&sample.value);
        is_row.then_some((Sample { time, ..sample }, radix))
    }

    fn parse_sigrok(&mut self, line: &str, out: &mut Vec<FoundBytes>) -> Option<Result<LineVerdict, Problem>> {
        let row = SIGROK_ROW.captures(line)?;
        let text = row["text"].trim();
        // Older versions quote each of an annotation's spellings, the longest first.
        let text =
            text.strip_prefix('"').and_then(|rest| rest.split('"').next()).filter(|it| !it.is_empty()).unwrap_or(text);
        let origin = row.name("row").and_then(|name| direction::find(name.as_str())).map(|mark| mark.origin);
        let mut sample = Sample { origin, ..Sample::default() };
        self.shows_bits |= text.ends_with(" bit");
        let is_bit =
            matches!(text, "0" | "1") && (self.shows_bits || self.notation == Some(Notation::Numbers(Radix::Hex)));
        match text {
            "Parity error" => sample.has_parity_error = true,
            "Frame error" => sample.has_framing_error = true,
            _ if is_bit || text.ends_with(" bit") || text.starts_with("Break") => {}
            _ if text.len() > "[00]".len() => return None,
            // Without its number, `uart:` is also how many programs begin a line.
            _ if line.starts_with("uart: ") && !text.bytes().all(|digit| digit.is_ascii_hexdigit()) => return None,
            _ => sample.value = text.to_owned(),
        }
        self.name = Some("sigrok UART annotations");
        if sample.value.is_empty() {
            self.give(None, &sample, out);
            return Some(Ok(LineVerdict::Understood));
        }
        Some(self.take(sample, Radix::Hex, out))
    }

    fn take(&mut self, sample: Sample, usual: Radix, out: &mut Vec<FoundBytes>) -> Result<LineVerdict, Problem> {
        // An empty value is a space where values are characters, and otherwise a row that holds only an error.
        if sample.value.is_empty() && self.notation != Some(Notation::Characters) {
            self.give(None, &sample, out);
            return Ok(LineVerdict::Understood);
        }
        let plain = plain_byte(&sample.value);
        let shown = plain.map_or_else(|| notation_of(&sample.value, usual), |(_, notation)| notation);
        self.notation = self.notation.or(shown);
        if plain.is_none() && self.notation.is_none() && self.waiting.len() < MOST_WAITING {
            self.waiting.push(sample);
            return Ok(LineVerdict::Understood);
        }
        self.finish(out);
        let notation = self.notation.unwrap_or(Notation::Numbers(Radix::Decimal));
        let Some(byte) = plain.map(|(byte, _)| byte).or_else(|| byte_in(&sample.value, notation)) else {
            let value = quoted(&sample.value);
            return Err(Problem::Unreadable(format!("{value} is not a byte; export the values in hexadecimal")));
        };
        self.give(Some(byte), &sample, out);
        Ok(LineVerdict::Understood)
    }

    fn give(&mut self, byte: Option<u8>, sample: &Sample, out: &mut Vec<FoundBytes>) {
        let (time, origin) = (sample.time, sample.origin);
        if let Some(byte) = byte {
            let (extent, view) = (Completeness::Piece, View::Everything);
            out.push(FoundBytes::Bytes(Printed {
                bytes: vec![byte],
                time,
                origin,
                extent,
                view,
                ..Printed::default()
            }));
        }
        if !sample.has_parity_error && !sample.has_framing_error {
            return;
        }
        // The counts are running totals, so the first is given a zero to count from.
        let errors = self.errors.get_or_insert_with(|| {
            out.push(FoundBytes::Errors(time, LineErrors::default()));
            LineErrors::default()
        });
        errors.parity = errors.parity.saturating_add(sample.has_parity_error.into());
        errors.framing = errors.framing.saturating_add(sample.has_framing_error.into());
        out.push(FoundBytes::Errors(time, *errors));
    }

    pub fn warning(&self) -> Option<String> {
        let errors = self.errors?;
        Some(format!(
            "the analyser marked framing errors on {} and parity errors on {}",
            counted(errors.framing, "byte"),
            counted(errors.parity, "byte")
        ))
    }
}
