//! A whole register list as a profile, with everything that was assumed or left out.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::io::Read;

use anyhow::{Context, Result, bail, ensure};

use super::choices::{Choices, ImportQuestion, Numbering};
use super::columns::ColumnGroup;
use super::headings::{self, Meaning};
use super::row::{self, RowReader};
use super::sheet::{Row, Sheet};
use super::{address, headless, numbering, text_file, words, workbook};
use crate::base::settings_file::{SettingsFile, name_of};
use crate::base::text::{counted, quoted};
use crate::device::profile::definition::Profile;
use crate::device::profile::profile_file;
use crate::device::profile::register::{Register, TABLES};
use crate::device::value::scale::Scaling;
use crate::protocol::modbus::Table;

/// Room for a list at the limit of rows, or for a workbook with a few pictures.
const LARGEST_FILE: usize = 8 << 20;
const ZIP_SIGNATURE: &[u8] = b"PK\x03\x04";
const OLD_OFFICE_SIGNATURE: &[u8] = b"\xD0\xCF\x11\xE0";
/// A note names this many of the rows that it concerns.
const PLACES_NAMED: usize = 4;

const NO_HEADER: &str = "no row names its columns. Add one above the registers, like `name,address,type,scale,unit`";

pub struct RegisterList {
    file_name: String,
    sheets: Vec<Sheet>,
    notes: Vec<String>,
}

#[derive(Default)]
pub struct Imported {
    pub registers: Vec<Register>,
    /// What was assumed.
    pub notes: Vec<String>,
    /// Each row that could not be used, and why.
    pub left_out: Vec<String>,
}

/// Rows under one header, in their sheet.
struct ListPart<'a> {
    sheet: &'a Sheet,
    block: ColumnGroup<'a>,
    /// The table that the rows above the header, the sheet's name, the user or the file's name give.
    table_above: Option<Table>,
}

/// The table that a row names, if the row only heads a section.
fn table_of_heading(row: &Row) -> Option<Table> {
    row.filled().next().filter(|_| row.filled().count() == 1).and_then(words::table_mentioned)
}

impl RegisterList {
    pub fn read(file_name: &str, file: impl Read) -> Result<Self> {
        let (mut bytes, mut notes) = (Vec::new(), Vec::new());
        file.take(LARGEST_FILE as u64 + 1).read_to_end(&mut bytes)?;
        ensure!(bytes.len() <= LARGEST_FILE, "it is over the {} MiB limit for a register list", LARGEST_FILE >> 20);
        ensure!(
            !bytes.starts_with(OLD_OFFICE_SIGNATURE),
            "it is an old .xls workbook, or has a password; save it as a plain xlsx or as CSV"
        );
        ensure!(!bytes.starts_with(b"%PDF"), "it is a PDF; copy its table into a spreadsheet, and save that");
        let mut sheets = match bytes.starts_with(ZIP_SIGNATURE) {
            true => workbook::read(&bytes, &mut notes)?,
            false => vec![text_file::read(&bytes, &mut notes)?],
        };
        ensure!(sheets.iter().any(|sheet| !sheet.rows.is_empty()), "it is empty");
        for sheet in &mut sheets {
            give_header(sheet, &mut notes);
        }
        Ok(Self { file_name: file_name.to_owned(), sheets, notes })
    }

    /// The error is a [`ImportQuestion`] where a choice would settle it.
    pub fn import(&self, choices: &Choices) -> Result<Imported> {
        let mut imported = Imported { notes: self.notes.clone(), ..Imported::default() };
        let parts = self.parts(choices, &mut imported);
        ensure!(!parts.is_empty(), NO_HEADER);
        let numbering = decide_numbering(&parts, choices, &mut imported.notes)?;
        let scaling = decide_scaling(&parts, choices, &mut imported.notes)?;
        let mut gathering = Gathering {
            choices,
            numbering,
            scaling,
            device: choices.device_address,
            names: HashSet::new(),
            doubts: BTreeMap::new(),
            imported,
        };
        parts.iter().for_each(|part| gathering.take(part));
        let mut imported = gathering.finish();
        let unused: Vec<&str> = parts.iter().flat_map(|part| part.block.unused_titles()).collect();
        if !unused.is_empty() {
            let mut seen = HashSet::new();
            let titles: Vec<_> = unused.into_iter().filter(|title| seen.insert(*title)).map(quoted).collect();
            imported.notes.push(format!("columns not used: {}", titles.join(", ")));
        }
        Ok(imported)
    }

    fn parts(&self, choices: &Choices, imported: &mut Imported) -> Vec<ListPart<'_>> {
        let mut parts = Vec::new();
        for sheet in self.sheets.iter().filter(|sheet| !sheet.rows.is_empty()) {
            let headers: Vec<usize> =
                (0..sheet.rows.len()).filter(|&at| headings::is_header(&sheet.rows[at])).collect();
            if headers.is_empty() {
                imported.left_out.push(format!("sheet {}: it has no header with addresses", sheet.name));
            }
            let mut table_above =
                words::table_mentioned(&sheet.name).or(choices.table).or(words::table_mentioned(&self.file_name));
            let mut above = 0;
            for (index, &at) in headers.iter().enumerate() {
                table_above = sheet.rows[above..at].iter().rev().find_map(table_of_heading).or(table_above);
                above = at;
                let rows = &sheet.rows[at + 1..headers.get(index + 1).copied().unwrap_or(sheet.rows.len())];
                match ColumnGroup::new(&sheet.rows[at], rows, choices) {
                    Some(block) => parts.push(ListPart { sheet, block, table_above }),
                    None => imported
                        .left_out
                        .extend(rows.iter().map(|row| format!("{}: it has no address", sheet.place(row)))),
                }
            }
        }
        parts
    }
}

fn give_header(sheet: &mut Sheet, notes: &mut Vec<String>) {
    if let Some(rows) = headless::from_modpoll(sheet) {
        sheet.rows = rows;
    } else if !sheet.rows.iter().any(headings::is_header)
        && let Some(header) = headless::guess_header(sheet)
    {
        let titles = header.cells.join(",");
        notes.push(format!(
            "no row names the columns, so they are taken to be `{titles}`; add a header if that is wrong"
        ));
        sheet.rows.insert(0, header);
    }
}

/// One numbering holds for the whole list, since a 0 in one table tells how the others count.
fn decide_numbering(
    parts: &[ListPart],
    choices: &Choices,
    notes: &mut Vec<String>,
) -> Result<Numbering, ImportQuestion> {
    let unproven: Vec<&ColumnGroup> =
        parts.iter().map(|part| &part.block).filter(|it| it.manuals_numbers.is_none()).collect();
    let Some(first) = unproven.first() else {
        if choices.numbering.is_some_and(|numbering| numbering != Numbering::Wire) {
            notes.push("the list gives the wire's addresses beside its numbers, so --numbering was not needed".into());
        }
        return Ok(Numbering::Wire);
    };
    let (mut cells, mut addresses) = (Vec::new(), Vec::new());
    for block in &unproven {
        let own = block.column(Meaning::Address).map(|column| block.cells_under(column)).unwrap_or_default();
        addresses.extend(own.iter().filter_map(|cell| address::parse(cell, block.is_hex)));
        cells.extend(own.into_iter().filter(|_| !block.is_hex));
    }
    if numbering::may_be_hex(&cells) {
        notes.push("addresses such as 0010 are taken as decimal; if they are hexadecimal, pass --hex".into());
    }
    numbering::decide(first.title(Meaning::Address), &addresses, choices, notes)
}

/// Nobody divides by 0.1, so fractions show that factors multiply. A list of 10s and 100s may mean either.
fn decide_scaling(parts: &[ListPart], choices: &Choices, notes: &mut Vec<String>) -> Result<Scaling, ImportQuestion> {
    if let Some(scaling) = choices.scaling {
        return Ok(scaling);
    }
    let (mut fractions, mut large) = (0, Vec::new());
    for ListPart { sheet, block, .. } in parts {
        for row in block.rows {
            for factor in row::bare_factors(block, row) {
                if factor > 1.0 {
                    large.push((sheet.place(row), factor));
                }
                fractions += usize::from(factor < 1.0);
            }
        }
    }
    let Some((place, factor)) = large.first() else { return Ok(Scaling::Multiply) };
    if large.len() > fractions {
        return Err(ImportQuestion::Scaling(format!(
            "the factor {factor} on {place} may multiply the register or divide it"
        )));
    }
    notes.push(format!(
        "the factor {factor} on {place} is taken to multiply, as the list's fractions do; if not, pass --scale divide"
    ));
    Ok(Scaling::Multiply)
}

struct Gathering<'a> {
    choices: &'a Choices,
    numbering: Numbering,
    scaling: Scaling,
    /// In a list of several devices, the one whose rows are taken: the user's choice, or else the first.
    device: Option<u8>,
    names: HashSet<String>,
    /// The rows that each doubt concerns.
    doubts: BTreeMap<&'static str, Vec<String>>,
    imported: Imported,
}

impl Gathering<'_> {
    fn take(&mut self, ListPart { sheet, block, table_above }: &ListPart) {
        let number = |row: &Row| address::parse(block.cell(row, Meaning::Address), block.is_hex).map(|it| it.number);
        let mut rows_at: HashMap<Option<u32>, usize> = HashMap::new();
        block.rows.iter().for_each(|row| *rows_at.entry(number(row)).or_default() += 1);
        let (mut table_around, is_length_unit_known) = (*table_above, block.is_length_unit_known());
        for row in block.rows {
            if let Some(table) = table_of_heading(row) {
                table_around = Some(table);
                continue;
            }
            let mut reader = RowReader {
                block,
                row,
                choices: self.choices,
                numbering: if block.manuals_numbers.is_some() { Numbering::Wire } else { self.numbering },
                scaling: self.scaling,
                table_around,
                shares_address: rows_at[&number(row)] > 1,
                is_length_unit_known,
                doubts: Vec::new(),
            };
            let outcome = self.check_device(block, row).and_then(|()| self.add(reader.register()?));
            let place = sheet.place(row);
            match outcome {
                Ok(()) => {
                    reader.doubts.iter().for_each(|doubt| self.doubts.entry(doubt).or_default().push(place.clone()))
                }
                Err(reason) => {
                    let title = block.cells(row, Meaning::Name).chain(row.filled()).next().unwrap_or_default();
                    self.imported.left_out.push(format!("{place}, {}: {reason}", quoted(title)));
                }
            }
        }
    }

    fn check_device(&mut self, block: &ColumnGroup, row: &Row) -> Result<(), String> {
        let Ok(device) = block.cell(row, Meaning::DeviceAddress).parse() else { return Ok(()) };
        if *self.device.get_or_insert(device) != device {
            return Err(format!("it belongs to device {device}; --device-address {device} imports that one"));
        }
        Ok(())
    }

    fn add(&mut self, mut register: Register) -> Result<(), String> {
        /// Leaves room in a name for what makes it unique.
        const LONGEST_STEM: usize = 50;
        let span = register.span;
        if span.end() > 0x1_0000 {
            return Err("it runs past the last address".into());
        }
        if register.name.is_empty() {
            register.name = format!("{}-{}", name_of(&TABLES, span.table), span.start);
        }
        let stem: String = register.name.chars().take(LONGEST_STEM).collect();
        for suffix in [format!("{}", span.start), format!("{}-{}", span.start, self.names.len())] {
            if self.names.contains(&register.name) {
                register.name = format!("{stem}-{suffix}");
            }
        }
        self.names.insert(register.name.clone());
        self.imported.registers.push(register);
        Ok(())
    }

    fn finish(mut self) -> Imported {
        for (doubt, places) in self.doubts {
            let rows = match places.len() {
                count if count <= PLACES_NAMED => places.join("; "),
                count => format!("{}, from {}", counted(count, "row"), places[0]),
            };
            self.imported.notes.push(format!("{rows}: {doubt}"));
        }
        self.imported
    }
}

impl Imported {
    /// The profile's file, which is read back to be sure that it loads.
    pub fn to_toml(&self, name: &str, description: String) -> Result<String> {
        const LARGEST_PROFILE: usize = 1 << 20;
        if self.registers.is_empty() {
            bail!("none of its rows could be used");
        }
        let text = Profile { description, ..Profile::new(name, self.registers.clone()) }.to_toml();
        ensure!(
            text.len() <= LARGEST_PROFILE,
            "its profile would be over 1 MiB; keep only the registers that you need"
        );
        profile_file::parse_users(&SettingsFile::embedded("the profile", &text))
            .context("its profile would not load")?;
        Ok(text)
    }
}
