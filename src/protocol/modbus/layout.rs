//! What each function's request and reply hold. Length rules and dissection both read this table.

use super::exception::Exception;
use crate::base::parse::letters_and_digits;
use crate::base::text::{did_you_mean, quoted};
use crate::protocol::core::frame::{Kind, Probe};

pub const WRITE_COIL: u8 = 0x05;
pub const WRITE_REGISTER: u8 = 0x06;
pub const DIAGNOSTICS: u8 = 0x08;
pub const WRITE_COILS: u8 = 0x0F;
pub const WRITE_REGISTERS: u8 = 0x10;
pub const MASK_WRITE: u8 = 0x16;
pub const READ_WRITE: u8 = 0x17;
/// Carries other interfaces, of which only device identification is sure to be a read.
pub const ENCAPSULATED: u8 = 0x2B;
pub const IDENTIFICATION: u8 = 0x0E;
pub const EXCEPTION_BIT: u8 = 0x80;
pub const COIL_ON: u16 = 0xFF00;
pub const MOST_REGISTERS_READ: u16 = 125;
pub const MOST_REGISTERS_WRITTEN: u16 = 123;
pub const MOST_BITS_READ: u16 = 2000;
pub const MOST_BITS_WRITTEN: u16 = 1968;
/// Address and function come before every layout.
pub const HEAD_LEN: usize = 2;
pub const CRC_LEN: usize = 2;
/// Of an RTU frame, as is the next.
pub const SHORTEST: usize = 4;
/// The specification stops at 256; a byte count of 255 takes a real device a little past that.
pub const LONGEST: usize = 264;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Request,
    Reply,
}

impl Role {
    pub fn kind(self, function: u8) -> Kind {
        match self {
            Self::Request => Kind::Request,
            Self::Reply if function & EXCEPTION_BIT == 0 => Kind::Reply,
            Self::Reply => Kind::Exception,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Table {
    Coil = 1,
    Discrete = 2,
    Holding = 3,
    Input = 4,
}

impl Table {
    /// By its name, or as manuals abbreviate it.
    pub fn parse(text: &str) -> Result<Self, String> {
        let (word, names) = (letters_and_digits(text), Self::ALL.map(Self::name));
        let stem = word.trim_end_matches('s').trim_end_matches("register").trim_end_matches("寄存器");
        match stem {
            "holding" | "hold" | "hr" | "4x" | "4xxxx" | "保持" => Ok(Self::Holding),
            "input" | "ir" | "3x" | "3xxxx" | "输入" => Ok(Self::Input),
            "coil" | "0x" | "0xxxx" | "线圈" => Ok(Self::Coil),
            "discrete" | "discreteinput" | "di" | "1x" | "1xxxx" | "inputstatu" | "离散" => Ok(Self::Discrete),
            _ => {
                Err(format!("{} is not a table.{} Use {}", quoted(text), did_you_mean(&word, names), names.join(", ")))
            }
        }
    }

    pub const ALL: [Self; 4] = [Self::Holding, Self::Input, Self::Coil, Self::Discrete];

    pub fn read_function(self) -> u8 {
        self as u8
    }

    pub fn holds_bits(self) -> bool {
        matches!(self, Self::Coil | Self::Discrete)
    }

    pub fn most_read(self) -> u16 {
        if self.holds_bits() { MOST_BITS_READ } else { MOST_REGISTERS_READ }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Coil => "coils",
            Self::Discrete => "discrete",
            Self::Holding => "holding",
            Self::Input => "input",
        }
    }
}

/// What follows a byte count.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Payload {
    Bits,
    Registers,
    EventLog,
    ServerId,
    FileReferences,
    FileData,
    FileWrites,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Item {
    /// A byte, and the least and most that the specification allows in it.
    Byte(&'static str, u8, u8),
    /// A word, and the most that the specification allows in it.
    Word(&'static str, u16),
    Quantity(&'static str, u16),
    CoilState,
    ExceptionCode,
    Counted(Payload),
    Queue,
    Objects,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Effect {
    Reads,
    /// Changes the device, or might.
    Writes,
}

pub struct Function {
    pub name: &'static str,
    pub effect: Effect,
    pub request: &'static [Item],
    pub reply: &'static [Item],
}

pub fn function(code: u8) -> Option<Function> {
    use {Effect::*, Item::*, Payload::*};
    const ANY: u16 = u16::MAX;
    const START: Item = Word("start", ANY);
    const READ_BITS: &[Item] = &[START, Quantity("count", MOST_BITS_READ)];
    const READ_REGISTERS: &[Item] = &[START, Quantity("count", MOST_REGISTERS_READ)];
    const BITS_WRITTEN: Item = Quantity("count", MOST_BITS_WRITTEN);
    const REGISTERS_WRITTEN: Item = Quantity("count", MOST_REGISTERS_WRITTEN);
    const MEI: Item = Byte("mei_type", IDENTIFICATION, IDENTIFICATION);
    const ID_CODE: Item = Byte("id_code", 1, 4);
    let same = |name, items| Function { name, effect: Writes, request: items, reply: items };
    let pair = |name, effect, request, reply| Function { name, effect, request, reply };
    Some(match code {
        0x01 => pair("read coils", Reads, READ_BITS, &[Counted(Bits)]),
        0x02 => pair("read discrete", Reads, READ_BITS, &[Counted(Bits)]),
        0x03 => pair("read holding", Reads, READ_REGISTERS, &[Counted(Registers)]),
        0x04 => pair("read input", Reads, READ_REGISTERS, &[Counted(Registers)]),
        WRITE_COIL => same("write coil", &[START, CoilState]),
        WRITE_REGISTER => same("write register", &[START, Word("value", ANY)]),
        0x07 => pair("read exception status", Reads, &[], &[Byte("status", 0, 255)]),
        DIAGNOSTICS => same("diagnostics", &[Word("sub_function", 0x15), Word("data", ANY)]),
        0x0B => pair("get event counter", Reads, &[], &[Word("status", ANY), Word("event_count", ANY)]),
        0x0C => pair("get event log", Reads, &[], &[Counted(EventLog)]),
        WRITE_COILS => pair("write coils", Writes, &[START, BITS_WRITTEN, Counted(Bits)], &[START, BITS_WRITTEN]),
        WRITE_REGISTERS => pair(
            "write registers",
            Writes,
            &[START, REGISTERS_WRITTEN, Counted(Registers)],
            &[START, REGISTERS_WRITTEN],
        ),
        0x11 => pair("report server id", Reads, &[], &[Counted(ServerId)]),
        0x14 => pair("read file record", Reads, &[Counted(FileReferences)], &[Counted(FileData)]),
        0x15 => same("write file record", &[Counted(FileWrites)]),
        MASK_WRITE => same("mask write register", &[START, Word("and_mask", ANY), Word("or_mask", ANY)]),
        READ_WRITE => pair(
            "read and write registers",
            Writes,
            &[
                START,
                Quantity("count", MOST_REGISTERS_READ),
                Word("write_start", ANY),
                Quantity("write_count", 121),
                Counted(Registers),
            ],
            &[Counted(Registers)],
        ),
        0x18 => pair("read FIFO queue", Reads, &[START], &[Queue]),
        ENCAPSULATED => pair(
            "read device identification",
            Reads,
            &[MEI, ID_CODE, Byte("object_id", 0, 255)],
            &[
                MEI,
                ID_CODE,
                Byte("conformity", 0, 255),
                Byte("more_follows", 0, 255),
                Byte("next_object", 0, 255),
                Objects,
            ],
        ),
        _ => return None,
    })
}

pub fn items(code: u8, role: Role) -> Option<&'static [Item]> {
    match role {
        Role::Reply if code > EXCEPTION_BIT => Some(&[Item::ExceptionCode]),
        Role::Reply => Some(function(code)?.reply),
        Role::Request => Some(function(code)?.request),
    }
}

pub fn word_at(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes([*bytes.get(at)?, *bytes.get(at + 1)?]))
}

impl Item {
    /// Its length at the start of `bytes` and whether its value is allowed; `None` until enough bytes are there.
    /// `quantity` carries a count forward to the byte count that must agree with it.
    pub fn measure(self, bytes: &[u8], quantity: &mut Option<usize>) -> Option<(usize, bool)> {
        Some(match self {
            Self::Byte(_, least, most) => (1, (least..=most).contains(bytes.first()?)),
            Self::Word(_, most) => (2, word_at(bytes, 0)? <= most),
            Self::Quantity(_, most) => {
                let count = word_at(bytes, 0)?;
                *quantity = Some(count.into());
                (2, (1..=most).contains(&count))
            }
            Self::CoilState => (2, matches!(word_at(bytes, 0)?, 0 | COIL_ON)),
            Self::ExceptionCode => (1, Exception::of(*bytes.first()?).is_some()),
            Self::Counted(payload) => {
                let count = usize::from(*bytes.first()?);
                let allowed = match payload {
                    Payload::Bits => quantity.is_none_or(|bits| count == bits.div_ceil(8)),
                    Payload::Registers => quantity.map_or(count % 2 == 0, |registers| count == registers * 2),
                    Payload::EventLog => (6..=70).contains(&count),
                    Payload::ServerId => true,
                    Payload::FileReferences => count % 7 == 0 && *bytes.get(1)? == 6,
                    Payload::FileData => *bytes.get(2)? == 6,
                    Payload::FileWrites => *bytes.get(1)? == 6,
                };
                (1 + count, allowed && (1..=251).contains(&count))
            }
            Self::Queue => {
                let (count, registers) = (usize::from(word_at(bytes, 0)?), usize::from(word_at(bytes, 2)?));
                (2 + count, registers <= 31 && count == 2 + 2 * registers)
            }
            Self::Objects => {
                let mut len = 1;
                for _ in 0..*bytes.first()? {
                    if len > LONGEST {
                        break;
                    }
                    len += 2 + usize::from(*bytes.get(len + 1)?);
                }
                (len, true)
            }
        })
    }
}

/// The length, without a checksum, that the rules give the message at the start of `bytes`.
/// With `strict`, values that the specification forbids rule the message out.
pub fn measure(bytes: &[u8], role: Role, strict: bool) -> Probe<usize> {
    let [address, code, ..] = *bytes else { return Probe::More };
    let is_read = || function(code).is_some_and(|function| function.effect == Effect::Reads);
    if strict && address == 0 && (role == Role::Reply || is_read()) {
        return Probe::No;
    }
    measure_any_address(bytes, role, strict)
}

/// Like [`measure`], where address 0 is no broadcast and so may be read from and may reply.
pub fn measure_any_address(bytes: &[u8], role: Role, strict: bool) -> Probe<usize> {
    let [_, code, ..] = *bytes else { return Probe::More };
    let Some(items) = items(code, role) else { return Probe::No };
    let (mut len, mut quantity) = (HEAD_LEN, None);
    for item in items {
        match item.measure(bytes.get(len..).unwrap_or_default(), &mut quantity) {
            None => return Probe::More,
            Some((_, false)) if strict => return Probe::No,
            Some((size, _)) => len += size,
        }
    }
    if len + CRC_LEN <= LONGEST { Probe::Yes(len) } else { Probe::No }
}

/// The direction that a whole message's own bytes imply.
pub fn kind_of(message: &[u8]) -> Kind {
    kind_by(measure, message)
}

/// Like [`kind_of`], where address 0 is no broadcast.
pub fn kind_at_any_address(message: &[u8]) -> Kind {
    kind_by(measure_any_address, message)
}

fn kind_by(measure: fn(&[u8], Role, bool) -> Probe<usize>, message: &[u8]) -> Kind {
    let fits = |role, strict| measure(message, role, strict) == Probe::Yes(message.len());
    for strict in [true, false] {
        match (fits(Role::Request, strict), fits(Role::Reply, strict)) {
            (true, true) => return Kind::Unknown,
            (true, false) => return Kind::Request,
            (false, true) => return Role::Reply.kind(message[1]),
            (false, false) => {}
        }
    }
    Kind::Unknown
}

/// Rare functions fix few of their bytes, and so give most of the chance matches in random ones.
pub fn is_rare_function(code: u8) -> bool {
    !matches!(code & !EXCEPTION_BIT, 1..=WRITE_REGISTER | WRITE_COILS | WRITE_REGISTERS)
}

/// The interface that `message` carries with function 2B, unless that is device identification.
pub fn other_interface(message: &[u8]) -> Option<u8> {
    match *message {
        [_, ENCAPSULATED, interface, ..] if interface != IDENTIFICATION => Some(interface),
        _ => None,
    }
}
