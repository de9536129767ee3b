//! The captures that the benchmark reads, made without the product's code.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use fastrand::Rng;

use crate::support::traffic::{bytes, pcap, with_crc16};

/// 2023-11-14 22:13:20 UTC.
pub const START_SECONDS: u64 = 1_700_000_000;
pub const MILLISECONDS_A_FRAME: u64 = 30;
const DEVICES: usize = 8;
/// Wireshark's exported PDUs, which it dissects with no set-up.
const LINK_TYPE: u32 = 252;
const MODBUS_RTU_TAGS: &str = "000C 0008 6D62727475000000 0000 0000";

/// How many registers each reply holds.
#[derive(Clone, Copy)]
pub enum Replies {
    /// 1 to 125, with any values.
    Wide,
    /// 2 to 9.
    Short,
    /// Two, which are taken for a TS-COM's, and so are also checked against its profile and scaled.
    Sensors,
}

/// Eight devices polled in turn, a frame every 30 ms. The replies of the exchanges in `lost` are left out.
pub fn write(path: &Path, frames: usize, replies: Replies, lost: std::ops::Range<usize>) {
    let (mut random, tags) = (Rng::with_seed(1), bytes(MODBUS_RTU_TAGS));
    let mut file = BufWriter::new(File::create(path).unwrap());
    file.write_all(&pcap(LINK_TYPE, &[])).unwrap();
    let mut put = |slot: usize, body: &[u8]| {
        let (frame, milliseconds) = (with_crc16(body), slot as u64 * MILLISECONDS_A_FRAME);
        let len = (tags.len() + frame.len()) as u32;
        let header = [(START_SECONDS + milliseconds / 1000) as u32, (milliseconds % 1000 * 1000) as u32, len, len];
        file.write_all(&[header.map(u32::to_le_bytes).as_flattened(), &tags, &frame].concat()).unwrap();
    };
    for exchange in 0..frames / 2 {
        let address = 1 + (exchange % DEVICES) as u8;
        let (count, values) = match replies {
            Replies::Wide => (random.u8(1..=125), 0..=u16::MAX),
            Replies::Short => (address + 1, 100..=899),
            Replies::Sensors => (2, 100..=899),
        };
        put(2 * exchange, &[address, 3, 0, 0, 0, count]);
        let mut reply = vec![address, 3, count * 2];
        reply.extend((0..count).flat_map(|_| random.u16(values.clone()).to_be_bytes()));
        if !lost.contains(&exchange) {
            put(2 * exchange + 1, &reply);
        }
    }
    file.flush().unwrap();
}
