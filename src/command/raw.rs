//! `hex …`: bytes sent as typed, with a checksum appended on request.

use super::order::Order;
use crate::base::text::quoted;
use crate::protocol::checksum::{crc8, crc16, xor};
use crate::protocol::hh655;
use crate::protocol::words::{Mistake, Words};

const MOST_BYTES: usize = 1024;
const CHECKSUMS: [&str; 3] = ["+crc16", "+crc8", "+xor"];

fn checksum(name: &str, bytes: &[u8]) -> Vec<u8> {
    match (name, bytes) {
        ("+crc16", _) => crc16(bytes).to_vec(),
        ("+crc8", _) => vec![crc8(bytes)],
        // The XOR of an HH655 command leaves out its first two bytes.
        (_, [hh655::HEADER, 0xF0..=0xFF, ..]) if bytes.len() < hh655::COMMAND_LEN => {
            vec![hh655::command_checksum(bytes)]
        }
        _ => vec![xor(bytes)],
    }
}

fn bytes_of(word: &str) -> Result<Vec<u8>, String> {
    let group = |group: &str| {
        let digits = match group.strip_prefix("0x") {
            Some(digits) if !digits.is_empty() => format!("{digits:0>2}"),
            _ => group.strip_suffix('h').unwrap_or(group).to_owned(),
        };
        hex::decode(digits).ok().filter(|bytes| !bytes.is_empty())
    };
    let groups: Option<Vec<_>> = word.split([',', ':']).filter(|group| !group.is_empty()).map(group).collect();
    groups.map(|groups| groups.concat()).ok_or_else(|| {
        format!(
            "{} is not hex bytes or a checksum; write two digits a byte, like 0A, or {}",
            quoted(word),
            CHECKSUMS.join(", ")
        )
    })
}

pub fn parse(words: &mut Words) -> Result<Order, Mistake> {
    let mut bytes = words.take("bytes in hex, like 01 03 00 00 00 02", &[], bytes_of)?;
    words
        .list(MOST_BYTES, |words| {
            words.take("more bytes or a checksum", &CHECKSUMS, |word| {
                let more = if CHECKSUMS.contains(&word) { checksum(word, &bytes) } else { bytes_of(word)? };
                bytes.extend(more);
                Ok(())
            })
        })
        .or_else(|mistake| if mistake.is_unfinished() { Ok(Vec::new()) } else { Err(mistake) })?;
    if !(1..=MOST_BYTES).contains(&bytes.len()) {
        return Err(words.reject(format!("a frame holds 1 to {MOST_BYTES} bytes, not {}", bytes.len())));
    }
    Ok(Order::of(&bytes))
}
