//! What the data identifiers of DL/T 645 mean, and how their values are written.

use crate::protocol::core::measurement::Measurement;
use crate::protocol::shared::bcd;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Edition {
    Y2007,
    Y1997,
}

/// One value that a meter can be asked for.
#[derive(Debug)]
pub struct DataItem {
    pub identifier: u32,
    pub name: &'static str,
    pub len: usize,
    pub decimals: u8,
    pub unit: &'static str,
    /// The top bit is the sign, and no part of a digit.
    is_signed: bool,
}

const SIGN: u8 = 0x80;

const fn plain(identifier: u32, name: &'static str, len: usize, decimals: u8, unit: &'static str) -> DataItem {
    DataItem { identifier, name, len, decimals, unit, is_signed: false }
}

const fn signed(identifier: u32, name: &'static str, len: usize, decimals: u8, unit: &'static str) -> DataItem {
    DataItem { is_signed: true, ..plain(identifier, name, len, decimals, unit) }
}

/// In the order of their identifiers, which is their order in a block.
const ITEMS_2007: &[DataItem] = &[
    signed(0x0000_0000, "combined-active-energy", 4, 2, "kWh"),
    signed(0x0000_0100, "combined-active-energy-tariff-1", 4, 2, "kWh"),
    signed(0x0000_0200, "combined-active-energy-tariff-2", 4, 2, "kWh"),
    signed(0x0000_0300, "combined-active-energy-tariff-3", 4, 2, "kWh"),
    signed(0x0000_0400, "combined-active-energy-tariff-4", 4, 2, "kWh"),
    plain(0x0001_0000, "forward-active-energy", 4, 2, "kWh"),
    plain(0x0001_0100, "forward-active-energy-tariff-1", 4, 2, "kWh"),
    plain(0x0001_0200, "forward-active-energy-tariff-2", 4, 2, "kWh"),
    plain(0x0001_0300, "forward-active-energy-tariff-3", 4, 2, "kWh"),
    plain(0x0001_0400, "forward-active-energy-tariff-4", 4, 2, "kWh"),
    plain(0x0002_0000, "reverse-active-energy", 4, 2, "kWh"),
    plain(0x0002_0100, "reverse-active-energy-tariff-1", 4, 2, "kWh"),
    plain(0x0002_0200, "reverse-active-energy-tariff-2", 4, 2, "kWh"),
    plain(0x0002_0300, "reverse-active-energy-tariff-3", 4, 2, "kWh"),
    plain(0x0002_0400, "reverse-active-energy-tariff-4", 4, 2, "kWh"),
    plain(0x0201_0100, "voltage-a", 2, 1, "V"),
    plain(0x0201_0200, "voltage-b", 2, 1, "V"),
    plain(0x0201_0300, "voltage-c", 2, 1, "V"),
    signed(0x0202_0100, "current-a", 3, 3, "A"),
    signed(0x0202_0200, "current-b", 3, 3, "A"),
    signed(0x0202_0300, "current-c", 3, 3, "A"),
    signed(0x0203_0000, "active-power", 3, 4, "kW"),
    signed(0x0203_0100, "active-power-a", 3, 4, "kW"),
    signed(0x0203_0200, "active-power-b", 3, 4, "kW"),
    signed(0x0203_0300, "active-power-c", 3, 4, "kW"),
    signed(0x0204_0000, "reactive-power", 3, 4, "kvar"),
    signed(0x0204_0100, "reactive-power-a", 3, 4, "kvar"),
    signed(0x0204_0200, "reactive-power-b", 3, 4, "kvar"),
    signed(0x0204_0300, "reactive-power-c", 3, 4, "kvar"),
    signed(0x0205_0000, "apparent-power", 3, 4, "kVA"),
    signed(0x0205_0100, "apparent-power-a", 3, 4, "kVA"),
    signed(0x0205_0200, "apparent-power-b", 3, 4, "kVA"),
    signed(0x0205_0300, "apparent-power-c", 3, 4, "kVA"),
    signed(0x0206_0000, "power-factor", 2, 3, ""),
    signed(0x0206_0100, "power-factor-a", 2, 3, ""),
    signed(0x0206_0200, "power-factor-b", 2, 3, ""),
    signed(0x0206_0300, "power-factor-c", 2, 3, ""),
    plain(0x0280_0002, "frequency", 2, 2, "Hz"),
];

const ITEMS_1997: &[DataItem] = &[
    plain(0x9010, "forward-active-energy", 4, 2, "kWh"),
    plain(0x9011, "forward-active-energy-tariff-1", 4, 2, "kWh"),
    plain(0x9012, "forward-active-energy-tariff-2", 4, 2, "kWh"),
    plain(0x9013, "forward-active-energy-tariff-3", 4, 2, "kWh"),
    plain(0x9014, "forward-active-energy-tariff-4", 4, 2, "kWh"),
    plain(0x9020, "reverse-active-energy", 4, 2, "kWh"),
    plain(0x9021, "reverse-active-energy-tariff-1", 4, 2, "kWh"),
    plain(0x9022, "reverse-active-energy-tariff-2", 4, 2, "kWh"),
    plain(0x9023, "reverse-active-energy-tariff-3", 4, 2, "kWh"),
    plain(0x9024, "reverse-active-energy-tariff-4", 4, 2, "kWh"),
    plain(0xB611, "voltage-a", 2, 0, "V"),
    plain(0xB612, "voltage-b", 2, 0, "V"),
    plain(0xB613, "voltage-c", 2, 0, "V"),
    plain(0xB621, "current-a", 2, 2, "A"),
    plain(0xB622, "current-b", 2, 2, "A"),
    plain(0xB623, "current-c", 2, 2, "A"),
    plain(0xB630, "active-power", 3, 4, "kW"),
    plain(0xB631, "active-power-a", 3, 4, "kW"),
    plain(0xB632, "active-power-b", 3, 4, "kW"),
    plain(0xB633, "active-power-c", 3, 4, "kW"),
    signed(0xB650, "power-factor", 2, 3, ""),
    signed(0xB651, "power-factor-a", 2, 3, ""),
    signed(0xB652, "power-factor-b", 2, 3, ""),
    signed(0xB653, "power-factor-c", 2, 3, ""),
];

pub fn items(edition: Edition) -> &'static [DataItem] {
    match edition {
        Edition::Y2007 => ITEMS_2007,
        Edition::Y1997 => ITEMS_1997,
    }
}

impl Edition {
    pub fn identifier_len(self) -> usize {
        match self {
            Self::Y2007 => 4,
            Self::Y1997 => 2,
        }
    }

    /// With these bits all set, an identifier asks for the block of all that differ only in them.
    fn block_bits(self) -> u32 {
        match self {
            Self::Y2007 => 0xFF00,
            Self::Y1997 => 0x000F,
        }
    }

    pub fn is_block(self, identifier: u32) -> bool {
        identifier & self.block_bits() == self.block_bits()
    }

    /// The item that `identifier` names, or those of its block.
    pub fn items_of(self, identifier: u32) -> impl Iterator<Item = &'static DataItem> {
        let ignored = if self.is_block(identifier) { self.block_bits() } else { 0 };
        items(self).iter().filter(move |item| item.identifier | ignored == identifier)
    }

    /// `02010100`, or `B611`.
    pub fn identifier_text(self, identifier: u32) -> String {
        format!("{identifier:00$X}", 2 * self.identifier_len())
    }
}

impl DataItem {
    pub fn is_energy(&self) -> bool {
        self.unit == "kWh"
    }
    /// `bytes` are the item's own, already less 33.
    pub fn decode(&self, bytes: &[u8]) -> Option<Measurement> {
        let mut digits = bytes.to_vec();
        let top = digits.last_mut()?;
        let is_negative = self.is_signed && *top & SIGN != 0;
        if is_negative {
            *top &= !SIGN;
        }
        let size = bcd::low_first(&digits, self.decimals)?;
        Some(Measurement::new(self.name, if is_negative { 0.0 - size } else { size }, self.decimals, self.unit))
    }

    pub fn encode(&self, value: f64) -> Vec<u8> {
        let steps = (value.abs() * 10f64.powi(self.decimals.into())).round() as u32;
        let mut bytes: Vec<u8> = (0..self.len as u32).map(|pair| bcd::to_bcd(steps / 100u32.pow(pair))).collect();
        if self.is_signed && value < 0.0 {
            bytes[self.len - 1] |= SIGN;
        }
        bytes
    }
}
