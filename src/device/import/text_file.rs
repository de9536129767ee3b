//! A list saved as text, in any usual encoding and with any usual separator.

use anyhow::{Result, ensure};

use super::headings;
use super::sheet::{MOST_COLUMNS, MOST_ROWS, Row, Sheet, tidy, too_many_rows};
use crate::base::encoding::{FileText, decode_file};

const SEPARATORS: [u8; 4] = [b'|', b'\t', b';', b','];
/// The separator is judged on this many rows, which is more than any title takes.
const ROWS_JUDGED: usize = 200;

pub fn read(bytes: &[u8], notes: &mut Vec<String>) -> Result<Sheet> {
    let FileText { text, guess } = decode_file(bytes)?;
    notes.extend(guess.map(|guess| guess.warning("the file")));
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
