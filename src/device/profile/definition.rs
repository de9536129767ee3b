//! A kind of device: its protocol and, for Modbus, what its registers mean.

use std::path::PathBuf;

use super::register::Register;
use crate::device::value::amount::Amount;
use crate::protocol::core::speaker::Dialect;
use crate::protocol::modbus::{self, Access, Span, Table};
use crate::protocol::{Address, Frame, Protocol, identify};

#[derive(Debug)]
pub struct Profile {
    pub name: String,
    pub description: String,
    pub protocol: Protocol,
    /// Even one register is written with function 10.
    pub writes_multiple: bool,
    /// Function 04 reads the same registers as function 03. They are listed as holding.
    pub has_one_table: bool,
    /// Sorted by table and address.
    pub registers: Vec<Register>,
    /// The TOML of a user's profile, which recordings carry along.
    pub source: Option<String>,
    /// The file that a user's profile was read from, in full. One from a recording has none.
    pub path: Option<PathBuf>,
}

impl Profile {
    /// A Modbus profile whose values are shown in the order of `registers`.
    pub fn new(name: impl Into<String>, mut registers: Vec<Register>) -> Self {
        for (rank, register) in registers.iter_mut().enumerate() {
            register.rank = rank;
        }
        registers.sort_by_key(|register| (register.span.table, register.span.start));
        Self {
            name: name.into(),
            description: String::new(),
            protocol: Protocol::ModbusRtu,
            writes_multiple: false,
            has_one_table: false,
            registers,
            source: None,
            path: None,
        }
    }

    /// Where the register of this name stands in the profile as written.
    pub fn rank_of(&self, quantity: &str) -> Option<usize> {
        self.registers.iter().find(|register| register.name == quantity).map(|register| register.rank)
    }

    /// A Modbus device may be unit 0 of a TCP server, though on a serial bus that is the broadcast.
    pub fn parse_address(&self, text: &str) -> Result<Address, String> {
        self.protocol.parse_address(text).or_else(|refusal| match self.protocol.is_modbus() {
            true => Protocol::ModbusTcp.parse_address(text).map_err(|_| refusal),
            false => Err(refusal),
        })
    }

    /// `ts-com:1`.
    pub fn id(&self, address: Address) -> String {
        format!("{}:{address}", self.name)
    }

    /// The fewest reads that cover the measurements without touching a register the profile does not list.
    pub fn measurement_spans(&self) -> Vec<Span> {
        let has_measurements = self.registers.iter().any(|register| register.is_measurement);
        let mut spans: Vec<Span> = Vec::new();
        for span in self.registers.iter().filter(|it| it.is_measurement || !has_measurements).map(|it| it.span) {
            if let Some(last) = spans.last_mut()
                && last.table == span.table
                && u32::from(span.start) <= last.end()
                && let joined = span.end() - u32::from(last.start)
                && joined <= span.table.most_read().into()
            {
                last.count = last.count.max(joined as u16);
            } else {
                spans.push(span);
            }
        }
        // A register that can show the device to be another model comes first, so that no wrong value is given.
        spans.sort_by_key(|&span| !self.registers_in(span).any(|register| register.identifies));
        spans
    }

    /// The requests that read a device's measurements.
    pub fn read_requests(&self, address: Address) -> Vec<Frame> {
        if self.registers.is_empty() {
            let named = Dialect::named(&self.name).filter(|dialect| dialect.protocol == self.protocol);
            return named.or(Dialect::of(self.protocol)).map(|it| it.poll_requests(address)).unwrap_or_default();
        }
        self.measurement_spans().into_iter().map(|span| identify(&modbus::build_read(address, span))).collect()
    }

    pub fn write_request(&self, address: Address, span: Span, words: &[u16]) -> Vec<u8> {
        match words {
            [word] if !self.writes_multiple => modbus::build_write_one(address, span.table, span.start, *word),
            _ => modbus::build_write_many(address, span.table, span.start, words),
        }
    }

    /// Each register that `span` holds whole.
    fn registers_in(&self, span: Span) -> impl Iterator<Item = &Register> {
        let key = |span: Span| (span.table, span.start);
        let first = self.registers.partition_point(|it| key(it.span) < key(span));
        let end = (span.table, span.end());
        let before_end =
            self.registers[first..].iter().take_while(move |it| (it.span.table, it.span.start.into()) < end);
        before_end.filter(move |register| span.contains(register.span))
    }

    /// Each register that `access` holds whole, with its value.
    pub fn values_in<'a>(&'a self, access: &Access) -> impl Iterator<Item = (&'a Register, Amount)> {
        let mut access = *access;
        if self.has_one_table && access.span.table == Table::Input {
            access.span.table = Table::Holding;
        }
        self.registers_in(access.span).map(move |register| (register, register.value_in(&access)))
    }

    /// Whether every register of `span` is in the profile.
    pub fn covers(&self, span: Span) -> bool {
        let mut reached = u32::from(span.start);
        for register in self.registers.iter().filter(|it| it.span.overlaps(span)) {
            if u32::from(register.span.start) <= reached {
                reached = reached.max(register.span.end());
            }
        }
        reached >= span.end()
    }
}
