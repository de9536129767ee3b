//! A run of rows under one header, and what each of its columns holds.

use std::collections::BTreeMap;

use super::address;
use super::choices::Choices;
use super::headings::{self, BY_KEYWORD, Meaning};
use super::numbering::{self, USUAL_DIFFERENCES};
use super::sheet::Row;
use super::words::{self, LengthUnit};
use crate::base::parse::letters_and_digits;
use crate::device::value::scale;

pub struct ColumnGroup<'a> {
    pub header: &'a Row,
    pub rows: &'a [Row],
    /// The best first. Only names and descriptions have more than one.
    columns: BTreeMap<Meaning, Vec<usize>>,
    /// A second column that numbers the same registers as a manual does, which proves the first to be the wire's.
    pub manuals_numbers: Option<usize>,
    pub is_hex: bool,
    pub length_unit: LengthUnit,
}

/// Whether `cell` is what a column of this meaning holds.
fn suits(cell: &str, meaning: Meaning) -> bool {
    match meaning {
        Meaning::Address => address::is_address(cell),
        Meaning::Type => words::kind(cell).is_some(),
        Meaning::Table => words::table(cell).is_some(),
        Meaning::Access => words::access(cell).is_some(),
        Meaning::Order => words::order(cell).is_some(),
        Meaning::Length => words::length(cell).is_some(),
        Meaning::DeviceAddress | Meaning::Decimals => cell.parse::<u8>().is_ok(),
        Meaning::Offset | Meaning::Min | Meaning::Max => scale::number(cell).is_some(),
        Meaning::Name => scale::number(cell).is_none(),
        // A scale that cannot be read must stop its row, not be overlooked.
        _ => true,
    }
}

impl<'a> ColumnGroup<'a> {
    /// `None` if no column holds addresses.
    pub fn new(header: &'a Row, rows: &'a [Row], choices: &Choices) -> Option<Self> {
        let mut block = Self {
            header,
            rows,
            columns: BTreeMap::new(),
            manuals_numbers: None,
            is_hex: false,
            length_unit: LengthUnit::Registers,
        };
        for meaning in headings::all_meanings() {
            let mut candidates = block.candidates(meaning);
            match meaning {
                Meaning::Address => candidates = vec![block.choose_addresses(&candidates)?],
                Meaning::Name | Meaning::Description => {}
                _ => candidates.truncate(1),
            }
            block.columns.insert(meaning, candidates);
        }
        block.apply_customs();
        block.is_hex = choices.is_hex || block.is_in_hex(block.column(Meaning::Address)?);
        block.length_unit = block.find_length_unit();
        Some(block)
    }

    pub fn column(&self, meaning: Meaning) -> Option<usize> {
        self.columns.get(&meaning)?.first().copied()
    }

    pub fn title(&self, meaning: Meaning) -> &'a str {
        self.cell(self.header, meaning)
    }

    /// The cells of `row` that have this meaning and are not empty, the best first.
    pub fn cells<'r>(&self, row: &'r Row, meaning: Meaning) -> impl Iterator<Item = &'r str> {
        self.columns.get(&meaning).into_iter().flatten().map(|&column| row.cell(column)).filter(|cell| !cell.is_empty())
    }

    pub fn cell<'r>(&self, row: &'r Row, meaning: Meaning) -> &'r str {
        self.cells(row, meaning).next().unwrap_or_default()
    }

    /// The cells of a column that are not empty, outside the rows that only head a section.
    pub fn cells_under(&self, column: usize) -> Vec<&'a str> {
        let rows = self.rows.iter().filter(|row| row.filled().count() > 1);
        rows.map(|row| row.cell(column)).filter(|cell| !cell.is_empty()).collect()
    }

    fn is_taken(&self, column: usize) -> bool {
        self.manuals_numbers == Some(column) || self.columns.values().flatten().any(|&taken| taken == column)
    }

    /// The titles of the columns that hold something and were not understood.
    pub fn unused_titles(&self) -> impl Iterator<Item = &'a str> {
        let is_unused = |&column: &usize| !self.is_taken(column) && !self.cells_under(column).is_empty();
        (0..self.header.cells.len())
            .filter(is_unused)
            .map(|column| self.header.cell(column))
            .filter(|it| !it.is_empty())
    }

    fn candidates(&self, meaning: Meaning) -> Vec<usize> {
        let merit = |column: usize| {
            let (rank, cells) = (headings::rank(self.header.cell(column), meaning)?, self.cells_under(column));
            let suited = cells.iter().filter(|cell| suits(cell, meaning)).count();
            // Unknown words under "Type" must stop their rows too, unless they are plainly something else.
            let is_other = |cell: &&&str| {
                suits(cell, Meaning::Table) || suits(cell, Meaning::Access) || cell.parse::<u32>().is_ok()
            };
            let is_type_by_title = meaning == Meaning::Type
                && rank < BY_KEYWORD
                && 2 * cells.iter().filter(is_other).count() < cells.len();
            let is_suited = 2 * suited > cells.len();
            (!cells.is_empty() && !self.is_taken(column) && (is_suited || is_type_by_title))
                .then_some((!is_suited, rank, column))
        };
        let mut found: Vec<_> = (0..self.header.cells.len()).filter_map(merit).collect();
        found.sort();
        found.into_iter().map(|(.., column)| column).collect()
    }

    fn is_in_hex(&self, column: usize) -> bool {
        numbering::is_hex(self.header.cell(column), &self.cells_under(column))
    }

    fn choose_addresses(&mut self, candidates: &[usize]) -> Option<usize> {
        /// Few lists give an address in more ways than this.
        const MOST_COMPARED: usize = 4;
        let numbers_under = |&column: &usize| {
            let is_hex = self.is_in_hex(column);
            (column, self.rows.iter().map(|row| Some(address::parse(row.cell(column), is_hex)?.number)).collect())
        };
        let columns: Vec<(usize, Vec<Option<u32>>)> =
            candidates.iter().take(MOST_COMPARED).map(numbers_under).collect();
        // A column called ID may merely count the rows.
        let is_row_count = |column: usize| letters_and_digits(self.header.cell(column)) == "id";
        for (wire, lower) in columns.iter().filter(|(column, _)| !is_row_count(*column)) {
            for (manual, higher) in columns.iter().filter(|(column, _)| !is_row_count(*column)) {
                let pairs: Vec<_> = lower.iter().zip(higher).filter_map(|(low, high)| low.zip(*high)).collect();
                if !pairs.is_empty()
                    && pairs.iter().all(|(low, high)| USUAL_DIFFERENCES.contains(&high.wrapping_sub(*low)))
                {
                    self.manuals_numbers = Some(*manual);
                    return Some(*wire);
                }
            }
        }
        candidates.first().copied()
    }

    /// Titles that mean something particular in one program's lists.
    fn apply_customs(&mut self) {
        let has = |title: &str| self.header.filled().any(|cell| cell == title);
        let (is_iobroker, is_freeioe) = (has("_address"), has("vt") && has("rate"));
        for (applies, from, to) in
            [(is_iobroker, Meaning::Factor, Meaning::Multiplier), (is_freeioe, Meaning::Offset, Meaning::Bit)]
        {
            if let Some(columns) = self.columns.get_mut(&from).filter(|_| applies).map(std::mem::take) {
                self.columns.entry(to).or_default().extend(columns);
            }
        }
    }

    /// A bare length may count registers, bytes or bits. The rows whose type has a size show which.
    fn find_length_unit(&self) -> LengthUnit {
        let agreeing_rows = |&(_, per_register): &(LengthUnit, u32)| {
            let agrees = |row: &&Row| {
                let kind =
                    words::kind(self.cell(row, Meaning::Type)).filter(|it| !it.is_size_open && !it.kind.is_text());
                let length = words::length(self.cell(row, Meaning::Length));
                kind.is_some_and(|it| length == Some(u32::from(it.kind.registers()) * per_register))
            };
            self.rows.iter().filter(agrees).count()
        };
        let units = [(LengthUnit::Bits, 16), (LengthUnit::Bytes, 2), (LengthUnit::Registers, 1)];
        let by_rows = units.into_iter().max_by_key(agreeing_rows).map(|(unit, _)| unit);
        words::length_unit(self.title(Meaning::Length)).or(by_rows).unwrap_or(LengthUnit::Registers)
    }

    /// Whether some row shows what a bare length counts.
    pub fn is_length_unit_known(&self) -> bool {
        let is_sized = |row: &Row| {
            let kind = words::kind(self.cell(row, Meaning::Type));
            kind.is_some_and(|it| !it.is_size_open && !it.kind.is_text()) && !self.cell(row, Meaning::Length).is_empty()
        };
        words::length_unit(self.title(Meaning::Length)).is_some() || self.rows.iter().any(is_sized)
    }
}
