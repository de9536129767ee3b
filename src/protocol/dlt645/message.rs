//! A DL/T 645 frame taken apart, and put together.

use super::items::{DataItem, Edition};
use crate::protocol::core::address::{Address, Digits};
use crate::protocol::core::frame::{Kind, Protocol};
use crate::protocol::shared::meter_envelope::{MeterEnvelope, START, is_address_byte};

pub const ADDRESS_DIGITS: usize = 12;
pub const SECOND_START: usize = 7;
/// Added to every data byte on the wire.
const DATA_OFFSET: u8 = 0x33;
const FUNCTION_BITS: u8 = 0x1F;
pub const MORE_FOLLOWS_BIT: u8 = 0x20;
/// Both editions ask for wake-up bytes, and 2007 for this many.
const WAKE_UPS_SENT: usize = 4;

pub const READ_1997: u8 = 0x01;
const READ_MORE_1997: u8 = 0x02;
pub const READ: u8 = 0x11;
const READ_MORE: u8 = 0x12;
pub const READ_ADDRESS: u8 = 0x13;
pub const SET_ADDRESS: u8 = 0x15;
pub const SET_ADDRESS_1997: u8 = 0x0A;
/// In the edition of 1997, this follows the last value of a block.
const END_OF_BLOCK: u8 = 0xAA;

/// Whichever meter hears it answers, so it is for a bus with one.
pub const ANY_METER: Address = Address::Digits(Digits::repeated(0xAA, ADDRESS_DIGITS / 2));
/// Every meter obeys, and none answers.
pub const EVERY_METER: Address = Address::Digits(Digits::repeated(0x99, ADDRESS_DIGITS / 2));

pub const ENVELOPE: MeterEnvelope = MeterEnvelope {
    protocol: Protocol::Dlt645,
    address: 1..SECOND_START,
    control: SECOND_START + 1,
    fits: |head| head.get(SECOND_START).is_none_or(|&byte| byte == START),
    is_typical: |head| {
        let known_function = function_name(head[SECOND_START + 1] & FUNCTION_BITS).is_some();
        known_function && head[1..SECOND_START].iter().copied().all(is_address_byte)
    },
};

pub fn function_name(function: u8) -> Option<&'static str> {
    Some(match function {
        READ | READ_1997 => "read",
        READ_MORE | READ_MORE_1997 => "read the rest",
        0x03 => "read again (1997) or authenticate (2007)",
        READ_ADDRESS => "read address",
        0x14 | 0x04 => "write",
        0x08 => "set every meter's clock",
        SET_ADDRESS | SET_ADDRESS_1997 => "set address",
        0x16 => "freeze",
        0x17 | 0x0C => "change baud rate",
        0x18 | 0x0F => "change password",
        0x19 | 0x10 => "clear maximum demand",
        0x1A => "clear the meter",
        0x1B => "clear events",
        0x1C => "switch the supply or the alarm",
        0x1D => "set the output terminal",
        _ => return None,
    })
}

pub struct MeterMessage {
    pub address: Address,
    pub kind: Kind,
    pub control: u8,
    /// Less 33, and as much of it as there is.
    pub data: Vec<u8>,
}

impl MeterMessage {
    pub fn parse(frame: &[u8]) -> Option<Self> {
        let opened = ENVELOPE.open(frame)?;
        let data = opened.data.iter().map(|byte| byte.wrapping_sub(DATA_OFFSET)).collect();
        Some(Self { address: opened.address, kind: opened.kind(), control: opened.control, data })
    }

    pub fn function(&self) -> u8 {
        self.control & FUNCTION_BITS
    }

    pub fn is_read(&self) -> bool {
        let reads = [READ, READ_MORE, READ_ADDRESS, READ_1997, READ_MORE_1997];
        reads.contains(&self.control)
    }

    /// What a read asks for, or what its reply holds. The function shows the edition.
    pub fn identifier(&self) -> Option<(Edition, u32)> {
        let edition = match self.function() {
            _ if self.kind == Kind::Exception => return None,
            READ | READ_MORE => Edition::Y2007,
            READ_1997 | READ_MORE_1997 => Edition::Y1997,
            _ => return None,
        };
        let bytes = self.data.get(..edition.identifier_len())?;
        Some((edition, bytes.iter().rev().fold(0, |value, &byte| value << 8 | u32::from(byte))))
    }

    /// The known items in a reply, each with where it starts in the data. A value of another length than the
    /// standard's is some vendor's own format, and is left out rather than misread.
    pub fn items(&self) -> Vec<(usize, &'static DataItem)> {
        let is_first_reply = self.kind == Kind::Reply && matches!(self.function(), READ | READ_1997);
        let Some((edition, identifier)) = self.identifier().filter(|_| is_first_reply) else { return Vec::new() };
        let Some(first) = edition.items_of(identifier).next() else { return Vec::new() };
        let (start, is_block) = (edition.identifier_len(), edition.is_block(identifier));
        let mut values = &self.data[start..];
        if is_block && edition == Edition::Y1997 {
            values = values.strip_suffix(&[END_OF_BLOCK]).unwrap_or(values);
        }
        let count = values.len() / first.len;
        // Wider values can fill a whole number of ours, but then there are too many. Only tariffs may be more.
        let is_count_right = count <= edition.items_of(identifier).count() || (is_block && adds_up(first, values));
        if !values.len().is_multiple_of(first.len) || !is_count_right {
            return Vec::new();
        }
        (start..).step_by(first.len).take(count).zip(edition.items_of(identifier)).collect()
    }
}

/// Whether `values`, each like `total`, are an energy and the tariffs that it is the sum of.
fn adds_up(total: &DataItem, values: &[u8]) -> bool {
    let values: Option<Vec<f64>> = values.chunks_exact(total.len).map(|it| Some(total.decode(it)?.value)).collect();
    let Some((sum, tariffs)) = values.as_ref().and_then(|values| values.split_first()) else { return false };
    let rounding = tariffs.len() as f64 / 10f64.powi(total.decimals.into());
    total.is_energy() && (sum - tariffs.iter().sum::<f64>()).abs() <= rounding
}

/// `data` is given as it is meant, and 33 is added here.
pub fn build(address: Address, control: u8, data: &[u8]) -> Vec<u8> {
    let head = [&[START][..], &address.to_wire(), &[START, control]].concat();
    let data: Vec<u8> = data.iter().map(|byte| byte.wrapping_add(DATA_OFFSET)).collect();
    MeterEnvelope::build(&head, &data, WAKE_UPS_SENT)
}

pub fn build_read(edition: Edition, address: Address, identifier: u32) -> Vec<u8> {
    let function = match edition {
        Edition::Y2007 => READ,
        Edition::Y1997 => READ_1997,
    };
    build(address, function, &identifier.to_le_bytes()[..edition.identifier_len()])
}

/// Only a meter of 2007 has this function. One of 1997 gives its address in the reply to any read of [`ANY_METER`].
pub fn build_read_address() -> Vec<u8> {
    build(ANY_METER, READ_ADDRESS, &[])
}
