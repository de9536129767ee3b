//! Frames of meters, batteries, BACnet and Modbus TCP, made from their descriptions and sharing no code with the product.

use fastrand::Rng;

use super::traffic::{bcd, bytes, modbus_messages, random_bytes};

fn low_first(digits: &str) -> Vec<u8> {
    bytes(digits).into_iter().rev().collect()
}

fn enveloped(wake_ups: usize, head: &[u8], data: &[u8]) -> Vec<u8> {
    let body = [head, &[data.len() as u8], data].concat();
    let sum = body.iter().map(|&byte| u32::from(byte)).sum::<u32>() as u8;
    [vec![0xFE; wake_ups], body, vec![sum, 0x16]].concat()
}

/// Each of `values` is written as people do, the most significant digit first.
pub fn dlt645(wake_ups: usize, address: &str, control: u8, values: &[&str]) -> Vec<u8> {
    let data: Vec<u8> = values.iter().flat_map(|value| low_first(value)).map(|byte| byte.wrapping_add(0x33)).collect();
    enveloped(wake_ups, &[vec![0x68], low_first(address), vec![0x68, control]].concat(), &data)
}

pub fn cjt188(wake_ups: usize, meter_type: u8, address: &str, control: u8, data: &str) -> Vec<u8> {
    enveloped(wake_ups, &[vec![0x68, meter_type], low_first(address), vec![control]].concat(), &bytes(data))
}

pub fn ydt1363(address: u8, code: u8, info: &[u8]) -> Vec<u8> {
    let count = 2 * info.len();
    let top = (16 - (count % 16 + count / 16 % 16 + count / 256) % 16) % 16;
    let text = format!("20{address:02X}46{code:02X}{top:X}{count:03X}{}", hex::encode_upper(info));
    format!("~{text}{:04X}\r", (0x10000 - text.bytes().map(u32::from).sum::<u32>() % 0x10000) % 0x10000).into_bytes()
}

fn reflected_crc(data: &[u8], polynomial: u16, ones: u16) -> u16 {
    let step = |crc: u16, _| if crc & 1 == 1 { crc >> 1 ^ polynomial } else { crc >> 1 };
    data.iter().fold(ones, |crc, &byte| (0..8).fold(crc ^ u16::from(byte), step)) ^ ones
}

pub fn mstp(frame_type: u8, destination: u8, source: u8, data: &[u8]) -> Vec<u8> {
    let header = [&[frame_type, destination, source][..], &(data.len() as u16).to_be_bytes()].concat();
    let mut frame = [&[0x55, 0xFF][..], &header, &[reflected_crc(&header, 0x81, 0xFF) as u8]].concat();
    if !data.is_empty() {
        frame.extend([data, &reflected_crc(data, 0x8408, 0xFFFF).to_le_bytes()].concat());
    }
    frame
}

pub fn modbus_tcp(transaction: u16, message: &[u8]) -> Vec<u8> {
    [&transaction.to_be_bytes()[..], &[0, 0], &(message.len() as u16).to_be_bytes(), message].concat()
}

/// An exchange in one of the four protocols above that have a checksum.
pub fn checked_exchange(random: &mut Rng) -> Vec<Vec<u8>> {
    let mut digits = |pairs| hex::encode((0..pairs).map(|_| bcd(random.u8(..100))).collect::<Vec<_>>());
    let (address, value) = (digits(7), digits(4));
    let (wake_ups, size, station) = (random.usize(..5), random.usize(1..90), random.u8(..128));
    match random.u8(..7) {
        0 => vec![
            dlt645(4, &address[2..], 0x11, &["00010000"]),
            dlt645(wake_ups, &address[2..], 0x91, &["00010000", &value]),
        ],
        1 => vec![dlt645(wake_ups, &address[2..], 0x01, &["9010"]), dlt645(0, &address[2..], 0xC1, &["02"])],
        2 => {
            let reading = format!("1F 90 00 {value} 2C {value} 2C 00 30 10 20 12 26 20 00 00");
            vec![cjt188(wake_ups, 0x10, &address, 0x01, "1F 90 00"), cjt188(2, 0x10, &address, 0x81, &reading)]
        }
        3 => vec![ydt1363(station, 0x42, &[station]), ydt1363(station, 0, &random_bytes(random, size))],
        4 => vec![mstp(5, station, 1, &random_bytes(random, 13)), mstp(6, 1, station, &random_bytes(random, size))],
        _ => vec![mstp(0, station, 1, &[]), mstp(1, station + 1, station, &[])],
    }
}

/// An exchange of Modbus TCP or of text, which have no checksum.
pub fn unchecked_exchange(random: &mut Rng) -> Vec<Vec<u8>> {
    if random.bool() {
        let ending = ["\r", "\r\n", "\n"][random.usize(..3)];
        let lines = [format!("#{:02}{ending}", random.u8(..100)), format!(">+{:05.1}{ending}", random.f32() * 100.0)];
        return lines.map(String::into_bytes).into();
    }
    let (transaction, messages) = (random.u16(..), std::iter::repeat_with(|| modbus_messages(random)));
    let is_common = |[request, _]: &[Vec<u8>; 2]| matches!(request[1], 1..=6 | 0x0F | 0x10 | 0x17 | 0x2B);
    messages.filter(is_common).take(1).flatten().map(|message| modbus_tcp(transaction, &message)).collect()
}
