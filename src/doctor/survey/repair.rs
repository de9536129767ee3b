//! Damage that can be undone exactly, so that the frame's own checksum proves the cause.

use crate::protocol::modbus::{self, CRC_LEN, Role, SHORTEST, layout};
use crate::protocol::{Check, Frame, Probe, identify};

const LF: u8 = 0x0A;
const CR: u8 = 0x0D;
pub const XON: u8 = 0x11;
pub const XOFF: u8 = 0x13;
const TOP_BIT: u8 = 0x80;
/// Each byte that may or may not have been changed doubles the frames tried. With more, one would pass by chance.
const MOST_DOUBTFUL_BYTES: usize = 7;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Repair {
    SwappedCrc,
    /// 0A was sent as 0D 0A.
    ExpandedNewline,
    /// 0D became 0A, or the reverse.
    ExchangedNewline,
    /// This byte was taken out.
    Eaten(u8),
    TopBitsCleared,
}

impl Repair {
    /// Whether so few frames were tried that a match cannot be chance.
    pub fn is_proof(self) -> bool {
        matches!(self, Self::SwappedCrc | Self::ExpandedNewline)
    }

    /// Finishes "… right once".
    pub fn text(self) -> String {
        match self {
            Self::SwappedCrc => "the two CRC bytes are exchanged".into(),
            Self::ExpandedNewline => "0D 0A is 0A again".into(),
            Self::ExchangedNewline => "0D and 0A are exchanged".into(),
            Self::Eaten(byte) => format!("an eaten {byte:02X} is put back"),
            Self::TopBitsCleared => "the eighth bit is restored".into(),
        }
    }
}

/// The lengths that the rules of Modbus RTU allow for a frame at the start of `bytes`.
pub fn ruled_lengths(bytes: &[u8]) -> impl Iterator<Item = usize> {
    let lengths = [Role::Request, Role::Reply].map(|role| layout::measure(bytes, role, true).found());
    lengths.into_iter().flatten().map(|body| body + CRC_LEN)
}

/// Where many frames are tried, only a 16-bit CRC and the length rules together are strong enough.
fn is_rtu_frame(bytes: &[u8]) -> bool {
    ruled_lengths(bytes).any(|len| len == bytes.len()) && modbus::rtu::crc_matches(bytes)
}

/// Each way to `change` some of the bytes at `places`.
fn variations<'a>(bytes: &'a [u8], places: &'a [usize], change: fn(u8) -> u8) -> impl Iterator<Item = Vec<u8>> {
    let choices = if places.len() <= MOST_DOUBTFUL_BYTES { 1usize << places.len() } else { 0 };
    (0..choices).map(move |chosen| {
        let mut varied = bytes.to_vec();
        for (_, &at) in places.iter().enumerate().filter(|(bit, _)| chosen >> bit & 1 == 1) {
            varied[at] = change(varied[at]);
        }
        varied
    })
}

fn swapped_crc(heard: &[u8]) -> Option<Vec<u8>> {
    let mut sent = heard.to_vec();
    sent.swap(heard.len() - 2, heard.len() - 1);
    modbus::rtu::crc_matches(&sent).then_some(sent)
}

fn expanded_newline(heard: &[u8]) -> Option<Vec<u8>> {
    let is_added = |at: usize| heard[at] == CR && heard.get(at + 1) == Some(&LF);
    let sent: Vec<u8> = (0..heard.len()).filter(|&at| !is_added(at)).map(|at| heard[at]).collect();
    (sent.len() < heard.len() && identify(&sent).check == Check::Ok).then_some(sent)
}

fn exchanged_newline(heard: &[u8]) -> Option<Vec<u8>> {
    let exchange = |byte| match byte {
        CR => LF,
        LF => CR,
        other => other,
    };
    let places: Vec<usize> = (0..heard.len()).filter(|&at| matches!(heard[at], CR | LF)).collect();
    let all_exchanged = heard.iter().copied().map(exchange).collect();
    variations(heard, &places, exchange).chain([all_exchanged]).find(|sent| is_rtu_frame(sent))
}

/// A last byte that is missing is left to the rule for a driver switched off early, whatever its value.
fn eaten(heard: &[u8], byte: u8) -> Option<Vec<u8>> {
    let with_byte = |bytes: &[u8], at: usize| [&bytes[..at], &[byte], &bytes[at..]].concat();
    (0..heard.len()).map(|at| with_byte(heard, at)).find(|sent| is_rtu_frame(sent))
}

fn top_bits_cleared(heard: &[u8]) -> Option<Vec<u8>> {
    if heard.iter().any(|byte| byte & TOP_BIT != 0) {
        return None;
    }
    let (body, crc) = heard.split_at(heard.len() - CRC_LEN);
    let places: Vec<usize> = (0..body.len()).collect();
    let has_crc = |body: Vec<u8>| {
        let whole = crate::protocol::shared::checksum::crc16(&body);
        (whole.map(|byte| byte & !TOP_BIT) == crc).then(|| [body, whole.to_vec()].concat())
    };
    let fits = |body: &Vec<u8>| {
        [Role::Request, Role::Reply].into_iter().any(|role| layout::measure(body, role, true) == Probe::Yes(body.len()))
    };
    variations(body, &places, |byte| byte | TOP_BIT).filter(fits).find_map(has_crc)
}

/// The frame that was sent, if all of `heard` is one frame changed in a way that can be undone.
pub fn undo(heard: &[u8]) -> Option<(Repair, Frame)> {
    if !(SHORTEST..=2 * modbus::LONGEST).contains(&heard.len()) {
        return None;
    }
    let by = |repair: Repair, sent: Option<Vec<u8>>| Some((repair, sent.filter(|sent| sent != heard)?));
    let (repair, sent) = by(Repair::SwappedCrc, swapped_crc(heard))
        .or_else(|| by(Repair::ExpandedNewline, expanded_newline(heard)))
        .or_else(|| by(Repair::ExchangedNewline, exchanged_newline(heard)))
        .or_else(|| [XON, XOFF, CR].into_iter().find_map(|byte| by(Repair::Eaten(byte), eaten(heard, byte))))
        .or_else(|| by(Repair::TopBitsCleared, top_bits_cleared(heard)))?;
    Some((repair, identify(&sent)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::text::hex;

    fn undone(heard: &str) -> Option<(Repair, String)> {
        undo(&::hex::decode(heard.replace(' ', "")).unwrap()).map(|(repair, frame)| (repair, hex(&frame.bytes)))
    }

    #[test]
    fn each_change_leads_back_to_the_frame() {
        let ten = || "01 03 00 00 00 0A C5 CD".to_owned();
        assert_eq!(undone("01 03 00 00 00 0A CD C5"), Some((Repair::SwappedCrc, ten())));
        assert_eq!(undone("01 03 00 00 00 0D 0A C5 CD"), Some((Repair::ExpandedNewline, ten())));
        assert_eq!(undone("01 03 00 00 00 0D C5 CD"), Some((Repair::ExchangedNewline, ten())));
        assert_eq!(undone("01 03 00 00 00 0A 45 4D"), Some((Repair::TopBitsCleared, ten())));
        assert_eq!(undone("03 00 6B 00 03 76 87"), Some((Repair::Eaten(XON), "11 03 00 6B 00 03 76 87".into())));
    }

    #[test]
    fn random_damage_is_never_proof_and_is_seldom_undone_at_all() {
        let (mut random, mut undone) = (fastrand::Rng::with_seed(0), 0);
        for _ in 0..1000 {
            let mut heard =
                modbus::build(crate::protocol::Address::Number(1), 3, &[4, 0, random.u8(..), 1, random.u8(..)]);
            heard[random.usize(..9)] ^= 1 << random.u8(..7);
            let repair = undo(&heard).map(|(repair, _)| repair);
            assert!(!repair.is_some_and(Repair::is_proof), "{}", hex(&heard));
            undone += usize::from(repair.is_some());
        }
        assert!(undone < 10, "{undone}");
    }
}
