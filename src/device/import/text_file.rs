//! A list saved as text, in any usual encoding and with any usual separator.

use anyhow::{Result, anyhow, ensure};
use encoding_rs::WINDOWS_1252;

use super::headings;
use super::sheet::{MOST_COLUMNS, MOST_ROWS, Row, Sheet, tidy, too_many_rows};
use crate::base::encoding::{decode_file, utf16_of};

const SEPARATORS: [u8; 4] = [b'|', b'\t', b';', b','];
/// The separator is judged on this many rows, which is more than any title takes.
const ROWS_JUDGED: usize = 200;

pub fn read(bytes: &[u8], notes: &mut Vec<String>) -> Result<Sheet> {
    let text = if is_western(bytes) {
        notes.push("the file is not UTF-8, and was read as Western European (Windows-1252); check the units".into());
        WINDOWS_1252.decode(bytes).0.replace("\r\n", "\n").replace('\r', "\n")
    } else {
        if is_legacy(bytes) {
            notes.push("the file is not UTF-8, and was read as Chinese (GBK); check the names".into());
        }
        let advice = "is not UTF-8, UTF-16 or GBK text; save the list as UTF-8 CSV or as xlsx";
        decode_file(bytes).map_err(|line| anyhow!("line {line} {advice}"))?
    };
    let text = text.trim_end_matches(['\0', '\x1A']);
    ensure!(!text.contains('\0'), "it is not text or xlsx; save the list as CSV or as xlsx");
    // The right separator is the one that reveals column titles, or else the most cells.
    let merit = |&separator: &u8| {
        let rows: Vec<Row> = rows(text, separator).take(ROWS_JUDGED).collect();
        let titles = rows.iter().filter(|row| headings::is_header(row)).map(headings::known_count).max();
        (titles, rows.iter().map(|row| row.cells.len()).sum::<usize>())
    };
    let separator = SEPARATORS.into_iter().max_by_key(merit).unwrap_or(b',');
    let rows: Vec<Row> = rows(text, separator).take(MOST_ROWS + 1).collect();
    if rows.len() > MOST_ROWS {
        return Err(too_many_rows());
    }
    if let Some(last) = rows.last() {
        let has_swallowed_lines = text.trim_end().lines().count() > last.number && text.matches('"').count() % 2 == 1;
        ensure!(!has_swallowed_lines, "line {} opens a quotation mark that is never closed; remove it", last.number);
    }
    Ok(Sheet { name: String::new(), rows })
}

fn is_legacy(bytes: &[u8]) -> bool {
    str::from_utf8(bytes).is_err() && utf16_of(bytes).is_none() && encoding_rs::Encoding::for_bom(bytes).is_none()
}

/// `°C` in Latin-1 is also a valid GBK character. But Chinese text has its high bytes in pairs, and Western text has
/// them one at a time.
fn is_western(bytes: &[u8]) -> bool {
    if !is_legacy(bytes) {
        return false;
    }
    let runs = || bytes.split(u8::is_ascii).filter(|run| !run.is_empty());
    2 * runs().filter(|run| run.len() == 1).count() > runs().count()
}

fn rows(text: &str, separator: u8) -> impl Iterator<Item = Row> {
    let reader =
        csv::ReaderBuilder::new().has_headers(false).flexible(true).delimiter(separator).from_reader(text.as_bytes());
    let rows = reader.into_records().map_while(Result::ok).map(|record| {
        let (line, offset) = record.position().map_or((0, 0), |at| (at.line() as usize, at.byte() as usize));
        // A record's position is before the blank lines that lead up to it.
        let blank_lines = text.bytes().skip(offset).take_while(|&byte| byte == b'\n').count();
        Row { number: line + blank_lines, cells: record.iter().take(MOST_COLUMNS).map(tidy).collect() }
    });
    rows.filter(|row| row.filled().next().is_some())
}
