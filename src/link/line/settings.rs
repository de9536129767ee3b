//! Line settings, and how long bytes take on the wire.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use rustix::termios::ControlModes;

use crate::base::text::quoted;

/// The speeds found on field buses, most common first.
pub const COMMON_BAUDS: [u32; 8] = [9600, 19200, 38400, 115_200, 57600, 4800, 2400, 1200];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Parity {
    None,
    Even,
    Odd,
}

impl Parity {
    pub const ALL: [Self; 3] = [Self::None, Self::Even, Self::Odd];

    /// `none`, `even`, `odd`, or the first letter of one.
    pub fn from_name(word: &str) -> Option<Self> {
        Self::ALL
            .into_iter()
            .zip(["none", "even", "odd"])
            .find(|(_, name)| word == *name || word == &name[..1])
            .map(|(parity, _)| parity)
    }

    /// The parity bit that goes with `data`.
    pub fn bit(self, data: u8) -> Option<bool> {
        let has_odd_ones = data.count_ones() % 2 == 1;
        match self {
            Self::None => None,
            Self::Even => Some(has_odd_ones),
            Self::Odd => Some(!has_odd_ones),
        }
    }
}

/// The shape of a character, such as 8N1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Format {
    pub data_bits: u8,
    pub parity: Parity,
    pub stop_bits: u8,
}

impl Format {
    pub const fn eight(parity: Parity) -> Self {
        Self { data_bits: 8, parity, stop_bits: 1 }
    }

    pub fn bits(self) -> u8 {
        1 + self.data_bits + u8::from(self.parity != Parity::None) + self.stop_bits
    }
}

impl FromStr for Format {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let letters: Vec<u8> = text.to_uppercase().bytes().filter(|byte| !b" ,-/".contains(byte)).collect();
        let [data @ (b'7' | b'8'), parity @ (b'N' | b'E' | b'O'), stop @ (b'1' | b'2')] = letters[..] else {
            return Err(format!(
                "{} is not a line format; write 7 or 8, then N, E or O, then 1 or 2, like 8N1",
                quoted(text)
            ));
        };
        let parity = match parity {
            b'E' => Parity::Even,
            b'O' => Parity::Odd,
            _ => Parity::None,
        };
        Ok(Self { data_bits: data - b'0', parity, stop_bits: stop - b'0' })
    }
}

impl fmt::Display for Format {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}{}{}", self.data_bits, ['N', 'E', 'O'][self.parity as usize], self.stop_bits)
    }
}

pub fn parse_baud(text: &str) -> Result<u32, String> {
    let baud = text.trim().parse().ok().filter(|baud| (50..=12_000_000).contains(baud));
    baud.ok_or_else(|| {
        format!("{} is not a baud rate from 50 to 12000000; common ones are 9600 and 19200", quoted(text))
    })
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Line {
    pub baud: u32,
    pub format: Format,
}

impl Default for Line {
    fn default() -> Self {
        Self { baud: 9600, format: Format::eight(Parity::None) }
    }
}

impl Line {
    /// `None` for what a [`Line`] cannot express: no speed, fewer than 7 data bits, mark or space parity.
    pub fn from_modes(modes: ControlModes, baud: u32) -> Option<Self> {
        let data_bits = match modes & ControlModes::CSIZE {
            ControlModes::CS7 => 7,
            ControlModes::CS8 => 8,
            _ => return None,
        };
        let parity = match modes {
            _ if !modes.contains(ControlModes::PARENB) => Parity::None,
            _ if modes.contains(ControlModes::CMSPAR) => return None,
            _ if modes.contains(ControlModes::PARODD) => Parity::Odd,
            _ => Parity::Even,
        };
        let format = Format { data_bits, parity, stop_bits: if modes.contains(ControlModes::CSTOPB) { 2 } else { 1 } };
        Some(Self { baud, format }).filter(|line| line.baud != 0)
    }

    pub fn wire_time(self, bytes: usize) -> Duration {
        Duration::from_micros(bytes as u64 * u64::from(self.format.bits()) * 1_000_000 / u64::from(self.baud))
    }

    /// A pause that means the line really was idle: longer than Modbus's 3.5 characters, and than the 16 ms for
    /// which a USB adapter sits on bytes.
    pub fn silence(self) -> Duration {
        self.wire_time(4).max(Duration::from_millis(20))
    }

    /// These settings with those named in `text` changed: `19200`, `8E1` or both.
    pub fn changed_by(mut self, text: &str) -> Result<Self, String> {
        for word in text.split_whitespace() {
            if word.bytes().all(|byte| byte.is_ascii_digit()) {
                self.baud = parse_baud(word)?
            } else {
                self.format = word.parse()?
            }
        }
        Ok(self)
    }
}

impl fmt::Display for Line {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} {}", self.baud, self.format)
    }
}

/// The settings that the user or the bus file really gave. A port that already has settings must agree with these.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Expected {
    pub baud: Option<u32>,
    pub format: Option<Format>,
}

impl Expected {
    /// `line`, with whatever was given in place of its own.
    pub fn over(self, line: Line) -> Line {
        Line { baud: self.baud.unwrap_or(line.baud), format: self.format.unwrap_or(line.format) }
    }
}

/// Whether a port that runs at `actual` can talk at `asked`. A character tolerates about 5% between the two ends, and
/// the other end needs some of that.
pub fn is_close_enough(actual: u32, asked: u32) -> bool {
    const TOLERANCE_PERCENT: u64 = 3;
    u64::from(actual.abs_diff(asked)) * 100 <= u64::from(asked) * TOLERANCE_PERCENT
}
