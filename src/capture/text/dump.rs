//! Hex dumps: an offset, groups of digits, and perhaps a text column.

use super::spelling::is_text_column;
use super::{Parsed, Refusal};
use crate::link::Chunk;

/// The most that one `*` line may stand for.
const LONGEST_REPEAT: u64 = 16 << 20;

#[derive(Default)]
pub struct Dump {
    /// The bases in which the offsets so far add up, likeliest first. Empty outside a dump.
    radixes: Vec<u32>,
    offset_digits: usize,
    /// The first offset, and the number of bytes since.
    start: String,
    count: u64,
    /// The last row. It is held back if it is made of words, since a final offset may show its last byte to be padding.
    row: Vec<u8>,
    is_held: bool,
    repeats: bool,
    ready: Vec<u8>,
    name: Option<&'static str>,
}

/// A row's bytes, and whether they were printed as little-endian words.
fn row_bytes(rest: &str, is_xxd: bool, is_od_like: bool) -> Option<(Vec<u8>, bool)> {
    let (mut bytes, mut rest, mut width) = (Vec::new(), rest, None);
    let widest = if is_od_like { (rest.len() - rest.trim_start().len()).max(2) } else { 2 };
    loop {
        let group = rest.split_whitespace().next().unwrap_or_default();
        let gap = rest.len() - rest.trim_start().len();
        let at_column = !bytes.is_empty()
            && (gap > widest || (gap == 2 && is_xxd && width != Some(2)) || is_text_column(&bytes, rest) && gap >= 2);
        let Some(group_bytes) = hex::decode(group).ok().filter(|_| !at_column && !group.is_empty()) else {
            // Anything else after the groups is a text column, which is set well apart.
            let is_words = is_od_like && width != Some(2);
            return (width.is_some() && (group.is_empty() || gap >= 2)).then_some((bytes, is_words));
        };
        match (*width.get_or_insert(group.len()), is_od_like) {
            (6, true) => bytes.extend(u16::from_str_radix(group, 8).ok()?.to_le_bytes()),
            (_, true) => bytes.extend(group_bytes.iter().rev()),
            _ => bytes.extend(group_bytes),
        }
        rest = &rest[gap + group.len()..];
    }
}

impl Dump {
    pub fn name(&self) -> Option<&'static str> {
        self.name
    }

    /// Bytes that are certain by now; `at_end`, all of them.
    pub fn release(&mut self, at_end: bool) -> Option<Chunk> {
        if at_end {
            self.let_go(0);
        }
        (!self.ready.is_empty()).then(|| Chunk::heard(&std::mem::take(&mut self.ready), None))
    }

    fn let_go(&mut self, padding: usize) {
        if std::mem::take(&mut self.is_held) {
            self.ready.extend(&self.row[..self.row.len() - padding]);
        }
    }

    /// How far `offset` is past the bytes read so far, if that is a distance this dump could have.
    fn distance(&mut self, offset: &str, is_final: bool) -> Option<i128> {
        let distance = |radix: u32| {
            let [offset, start] =
                [offset, &self.start].map(|digits| u64::from_str_radix(digits, radix).ok().map(i128::from));
            let distance = offset? - start? - i128::from(self.count);
            let is_padding =
                is_final && self.is_held && (-3..0).contains(&distance) && -distance < self.row.len() as i128;
            let is_repeat = self.repeats && distance > 0 && distance % self.row.len() as i128 == 0;
            (distance == 0 || is_padding || is_repeat).then_some((radix, distance))
        };
        let fitting: Vec<(u32, i128)> = self.radixes.iter().copied().filter_map(distance).collect();
        let (_, distance) = *fitting.first()?;
        self.radixes = fitting.into_iter().filter(|(_, other)| *other == distance).map(|(radix, _)| radix).collect();
        Some(distance)
    }

    fn advance(&mut self, distance: i128) -> Result<(), Refusal> {
        if distance > LONGEST_REPEAT.into() {
            return Err(
                "the `*` before this line stands for over 16 MiB, which is the limit; decode the binary file itself"
                    .into(),
            );
        }
        self.let_go((-distance).max(0) as usize);
        self.ready.extend(self.row.iter().cycle().take(distance.max(0) as usize));
        (self.count, self.repeats) = (self.count + distance.max(0) as u64, false);
        Ok(())
    }

    /// `None` if the line is no part of a dump.
    pub fn parse(&mut self, line: &str) -> Option<Result<Parsed, Refusal>> {
        let parsed = self.parse_row(line.trim());
        if parsed.is_none() {
            self.let_go(0);
        }
        parsed.map(|result| result.map(|()| Parsed::Structure))
    }

    fn parse_row(&mut self, line: &str) -> Option<Result<(), Refusal>> {
        let in_dump = !self.radixes.is_empty();
        if line == "*" && in_dump {
            self.repeats = true;
            return Some(Ok(()));
        }
        let line = line.strip_prefix("0x").unwrap_or(line);
        let (offset, rest) = line.split_at(line.find(|c: char| !c.is_ascii_hexdigit()).unwrap_or(line.len()));
        (4..=16).contains(&offset.len()).then_some(())?;
        let continues = in_dump && offset.len() == self.offset_digits;
        if rest.is_empty() {
            let distance = continues.then(|| self.distance(offset, true))??;
            self.radixes.clear();
            return Some(self.advance(distance));
        }
        let (is_xxd, rest) = rest.strip_prefix(':').map_or((false, rest), |rest| (true, rest));
        let group_width = rest.split_whitespace().next().filter(|_| rest.starts_with([' ', '\t']))?.len();
        let is_od_like = !is_xxd && (6..=7).contains(&offset.len());
        let (row, is_words) = row_bytes(rest, is_xxd, is_od_like)?;
        let is_zero = offset.bytes().all(|digit| digit == b'0');
        let is_unmistakable = (is_xxd && offset.len() == 8 && offset.ends_with('0')) || rest.ends_with('|');
        match continues.then(|| self.distance(offset, false)).flatten() {
            Some(distance) => {
                if let Err(refusal) = self.advance(distance) {
                    return Some(Err(refusal));
                }
            }
            None if continues && !is_zero && (is_unmistakable || is_od_like) => {
                return Some(Err(format!(
                    "offset {offset} does not follow from the lines above; a line of the dump is missing or changed"
                )));
            }
            None if is_unmistakable || (is_zero && (is_xxd || group_width != offset.len())) => {
                self.let_go(0);
                let is_octal = offset.len() == 7 && group_width != 4;
                self.radixes = if is_octal { vec![8, 16, 10] } else { vec![16, 8, 10] };
                (self.start, self.offset_digits, self.count, self.repeats) =
                    (offset.to_owned(), offset.len(), 0, false);
            }
            None => return None,
        }
        self.name = Some(if is_words { "hex dump of little-endian words" } else { "hex dump" });
        self.count += row.len() as u64;
        (self.row, self.is_held) = (row, true);
        if !is_words {
            self.let_go(0);
        }
        Some(Ok(()))
    }
}
