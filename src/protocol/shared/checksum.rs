//! The checksums that protocols share.

use crc::{Algorithm, CRC_8_MAXIM_DOW, CRC_16_MODBUS, Crc, Table};

/// With the larger table, which takes sixteen bytes at a step: a long reply's CRC is otherwise most of its cost.
pub static MODBUS_CRC: Crc<u16, Table<16>> = Crc::<u16, Table<16>>::new(&CRC_16_MODBUS);

/// Polynomial 0x31 with the most significant bit first, as in the T26 manual's table.
static MSB_FIRST: Crc<u8> = Crc::<u8>::new(&Algorithm { refin: false, refout: false, check: 0xA2, ..CRC_8_MAXIM_DOW });
static REFLECTED: Crc<u8> = Crc::<u8>::new(&CRC_8_MAXIM_DOW);

/// In wire order, low byte first.
pub fn crc16(bytes: &[u8]) -> [u8; 2] {
    MODBUS_CRC.checksum(bytes).to_le_bytes()
}

pub fn crc8(bytes: &[u8]) -> u8 {
    MSB_FIRST.checksum(bytes)
}

pub fn crc8_reflected(bytes: &[u8]) -> u8 {
    REFLECTED.checksum(bytes)
}

pub fn xor(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum ^ byte)
}

pub fn lrc(bytes: &[u8]) -> u8 {
    sum(bytes).wrapping_neg()
}

/// The low byte of the sum.
pub fn sum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum.wrapping_add(*byte))
}
