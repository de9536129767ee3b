//! Takes pcap and pcapng apart into interfaces and packets.
//!
//! Only what is needed is read, and the rest is passed over unjudged. The `pcap-file` crate checks every option, and
//! so refuses sound files with a comment in GBK or times in picoseconds.

use anyhow::{Result, bail, ensure};

use super::blocks::BlockReader;
use crate::base::time::{Calendar, MICROS_PER_SECOND, Stamp};
use crate::capture::recording::pcapng as ng;
use crate::capture::recording::pcapng::LATEST_MICROS;
use crate::protocol::Origin;

const PCAP_HEADER_LEN: usize = 24;
const PCAP_RECORD_HEADER_LEN: usize = 16;
/// A block's type and length in front of its body, and its length again behind.
const BLOCK_FRAME_LEN: usize = 12;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Endianness {
    Little,
    Big,
}

impl Endianness {
    /// Zero past the end of `bytes`.
    fn u16(self, bytes: &[u8], at: usize) -> u16 {
        let bytes = bytes.get(at..).and_then(<[u8]>::first_chunk).copied().unwrap_or_default();
        if self == Self::Big { u16::from_be_bytes(bytes) } else { u16::from_le_bytes(bytes) }
    }

    fn u32(self, bytes: &[u8], at: usize) -> u32 {
        let bytes = bytes.get(at..).and_then(<[u8]>::first_chunk).copied().unwrap_or_default();
        if self == Self::Big { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) }
    }

    fn i64(self, bytes: &[u8]) -> i64 {
        let bytes = bytes.first_chunk().copied().unwrap_or_default();
        if self == Self::Big { i64::from_be_bytes(bytes) } else { i64::from_le_bytes(bytes) }
    }
}

/// The options of a block, as code and value.
#[derive(Clone, Copy)]
pub struct BlockOptions<'a> {
    bytes: &'a [u8],
    order: Endianness,
}

impl<'a> Iterator for BlockOptions<'a> {
    type Item = (u16, &'a [u8]);

    fn next(&mut self) -> Option<Self::Item> {
        let (code, len) = (self.order.u16(self.bytes, 0), usize::from(self.order.u16(self.bytes, 2)));
        let value = self.bytes.get(4..4 + len).filter(|_| code != ng::END_OF_OPTIONS)?;
        self.bytes = self.bytes.get(4 + len.next_multiple_of(4)..).unwrap_or_default();
        Some((code, value))
    }
}

impl<'a> BlockOptions<'a> {
    const NONE: Self = Self { bytes: &[], order: Endianness::Little };

    /// Ours are all UTF-8, so a comment in any other encoding is passed over.
    pub fn comments(self) -> impl Iterator<Item = &'a str> {
        self.filter(|(code, _)| *code == ng::COMMENT).filter_map(|(_, text)| str::from_utf8(text).ok())
    }

    fn value(mut self, wanted: u16) -> Option<&'a [u8]> {
        self.find(|(code, _)| *code == wanted).map(|(_, value)| value)
    }
}

pub struct Packet<'a> {
    /// Counted from zero in each section.
    pub interface: usize,
    pub link_type: u32,
    pub time: Option<Stamp>,
    pub origin: Origin,
    pub data: &'a [u8],
    /// How many bytes the capture's length limit cut from its end.
    pub cut: usize,
    pub options: BlockOptions<'a>,
}

pub enum ContainerItem<'a> {
    Section(BlockOptions<'a>),
    Interface(BlockOptions<'a>),
    Packet(Packet<'a>),
    Statistics(BlockOptions<'a>),
    Other,
}

#[derive(Clone, Copy)]
struct Interface {
    link_type: u32,
    ticks_per_second: u128,
    offset_seconds: i64,
}

impl Interface {
    fn new(link_type: u32, options: BlockOptions) -> Self {
        let ticks_per_second = match options.value(ng::TIME_RESOLUTION).and_then(<[u8]>::first) {
            Some(&power @ 0x80..) => 1 << (power & 0x7F),
            Some(&power) => 10u128.saturating_pow(power.into()),
            None => MICROS_PER_SECOND as u128,
        };
        let offset_seconds = options.value(ng::TIME_OFFSET).map_or(0, |value| options.order.i64(value));
        Self { link_type, ticks_per_second, offset_seconds }
    }

    fn stamp(self, ticks: u64) -> Stamp {
        const MICROS: u128 = MICROS_PER_SECOND as u128;
        // Dividing 128 bits is slow, and nearly every file is in microseconds.
        let micros = if self.ticks_per_second == MICROS {
            ticks.into()
        } else {
            u128::from(ticks) * MICROS / self.ticks_per_second
        };
        let micros = (micros.min(LATEST_MICROS as u128) as i64)
            .saturating_add(self.offset_seconds.saturating_mul(MICROS_PER_SECOND));
        Stamp::new(micros.clamp(0, LATEST_MICROS), Calendar::Utc)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ContainerKind {
    Pcap,
    Pcapng,
}

pub struct Container<'a> {
    blocks: BlockReader<'a>,
    pub kind: ContainerKind,
    order: Endianness,
    /// Those of this section. A pcap has one.
    interfaces: Vec<Interface>,
    /// The block at hand has been given out, so the next item is in the one after it.
    is_used: bool,
}

impl<'a> Container<'a> {
    pub fn open(mut blocks: BlockReader<'a>) -> Result<Self> {
        const MICROSECONDS: u32 = 0xA1B2_C3D4;
        const NANOSECONDS: u32 = 0xA1B2_3C4D;
        /// The bits above these say whether packets end in a frame check sequence.
        const LINK_TYPE_BITS: u32 = 0xFFFF;
        let has_header =
            blocks.fill(4)? && blocks.block() != ng::SECTION.to_le_bytes() && blocks.fill(PCAP_HEADER_LEN)?;
        let header = blocks.block();
        if header.starts_with(&ng::SECTION.to_le_bytes()) {
            return Ok(Self {
                blocks,
                kind: ContainerKind::Pcapng,
                order: Endianness::Little,
                interfaces: Vec::new(),
                is_used: false,
            });
        }
        ensure!(has_header, "the file ends inside its pcap header; copy it again");
        let order = if header[0] == 0xA1 { Endianness::Big } else { Endianness::Little };
        let ticks_per_second = match order.u32(header, 0) {
            MICROSECONDS => 1_000_000,
            NANOSECONDS => 1_000_000_000,
            _ => bail!("this is not pcap or pcapng; leave out --format"),
        };
        let interface =
            Interface { link_type: order.u32(header, 20) & LINK_TYPE_BITS, ticks_per_second, offset_seconds: 0 };
        Ok(Self { blocks, kind: ContainerKind::Pcap, order, interfaces: vec![interface], is_used: true })
    }

    /// The link type of the first interface.
    pub fn link_type(&self) -> Option<u32> {
        self.interfaces.first().map(|interface| interface.link_type)
    }

    /// Once the file has ended: where its last, unfinished block begins, if it has one.
    pub fn cut_off_at(&self) -> Option<u64> {
        Some(self.blocks.offset()).filter(|_| !self.blocks.block().is_empty())
    }

    /// Where in the file the last item began.
    pub fn offset(&self) -> u64 {
        self.blocks.offset()
    }

    /// Lets `look` read the items after this one, which will then be read again as usual.
    pub fn look_ahead<T>(&mut self, look: impl FnOnce(Container) -> Result<T>) -> Result<T> {
        let (kind, order, interfaces) = (self.kind, self.order, self.interfaces.clone());
        self.blocks.look_ahead(|blocks| look(Container { blocks, kind, order, interfaces, is_used: true }))
    }

    /// Makes the next item this one again.
    pub fn repeat(&mut self) {
        self.is_used = false;
    }

    /// `None` at the end of the file.
    pub fn next(&mut self) -> Result<Option<ContainerItem<'_>>> {
        if self.is_used {
            self.blocks.start_next();
        }
        if self.kind == ContainerKind::Pcap {
            return self.next_record();
        }
        let is_whole = self.fill_block()?;
        ensure!(is_whole || self.offset() > 0, "the file ends inside its pcapng header; copy it again");
        self.is_used = true;
        if is_whole { self.parse_block().map(Some) } else { Ok(None) }
    }

    fn next_record(&mut self) -> Result<Option<ContainerItem<'_>>> {
        let (order, interface) = (self.order, self.interfaces[0]);
        // A power cut can leave a tail of zeros, which is a cut-off tail like any other.
        if !self.blocks.fill(PCAP_RECORD_HEADER_LEN)? || self.blocks.block() == [0; PCAP_RECORD_HEADER_LEN] {
            return Ok(None);
        }
        let len = order.u32(self.blocks.block(), 8) as usize;
        if !self.blocks.fill(len.saturating_add(PCAP_RECORD_HEADER_LEN))? {
            return Ok(None);
        }
        let (header, data) = self.blocks.block().split_at(PCAP_RECORD_HEADER_LEN);
        let ticks =
            u64::from(order.u32(header, 0)) * interface.ticks_per_second as u64 + u64::from(order.u32(header, 4));
        Ok(Some(ContainerItem::Packet(Packet {
            interface: 0,
            link_type: interface.link_type,
            time: Some(interface.stamp(ticks)),
            origin: Origin::Heard,
            data,
            cut: (order.u32(header, 12) as usize).saturating_sub(len),
            options: BlockOptions::NONE,
        })))
    }

    /// Reads the next whole block. False at the end of the file, or at the zeros that a power cut left.
    fn fill_block(&mut self) -> Result<bool> {
        if !self.blocks.fill(BLOCK_FRAME_LEN)? || self.blocks.block() == [0; BLOCK_FRAME_LEN] {
            return Ok(false);
        }
        let head = self.blocks.block();
        if Endianness::Little.u32(head, 0) == ng::SECTION {
            self.order =
                if Endianness::Big.u32(head, 8) == ng::BYTE_ORDER_MARK { Endianness::Big } else { Endianness::Little };
        }
        let len = self.order.u32(head, 4) as usize;
        if !self.blocks.fill(len)? {
            return Ok(false);
        }
        match self.order.u32(self.blocks.block(), len.saturating_sub(4)) as usize {
            again if again == len && len >= BLOCK_FRAME_LEN => Ok(true),
            0 => Ok(false),
            _ => Err(self.blocks.damaged("a block's two lengths differ")),
        }
    }

    fn parse_block(&mut self) -> Result<ContainerItem<'_>> {
        let (order, block) = (self.order, self.blocks.block());
        let body = &block[8..block.len() - 4];
        let options_at = |at: usize| BlockOptions { bytes: body.get(at..).unwrap_or_default(), order };
        let (interface, data_at, len, original_len) = match order.u32(block, 0) {
            ng::SECTION => {
                self.interfaces.clear();
                return Ok(ContainerItem::Section(options_at(16)));
            }
            ng::INTERFACE => {
                if self.interfaces.len() > usize::from(u16::MAX) {
                    return Err(self.blocks.damaged("too many interfaces"));
                }
                self.interfaces.push(Interface::new(order.u16(body, 0).into(), options_at(8)));
                return Ok(ContainerItem::Interface(options_at(8)));
            }
            ng::STATISTICS => return Ok(ContainerItem::Statistics(options_at(12))),
            ng::ENHANCED_PACKET => (order.u32(body, 0), 20, order.u32(body, 12), order.u32(body, 16)),
            ng::OBSOLETE_PACKET => (order.u16(body, 0).into(), 20, order.u32(body, 12), order.u32(body, 16)),
            ng::SIMPLE_PACKET => {
                let original_len = order.u32(body, 0);
                (0, 4, original_len.min(body.len().saturating_sub(4) as u32), original_len)
            }
            _ => return Ok(ContainerItem::Other),
        };
        let (index, len) = (interface as usize, len as usize);
        let interface = self.interfaces.get(index).ok_or_else(|| self.blocks.damaged("a packet has no interface"))?;
        let data = body.get(data_at..).and_then(|rest| rest.get(..len));
        let data = data.ok_or_else(|| self.blocks.damaged("a packet is longer than its block"))?;
        let options = options_at(data_at + len.next_multiple_of(4));
        let is_timed = order.u32(block, 0) != ng::SIMPLE_PACKET;
        let ticks = u64::from(order.u32(body, 4)) << 32 | u64::from(order.u32(body, 8));
        let direction = options.value(ng::FLAGS).map(|flags| order.u32(flags, 0) & ng::DIRECTION_BITS);
        Ok(ContainerItem::Packet(Packet {
            interface: index,
            link_type: interface.link_type,
            time: is_timed.then(|| interface.stamp(ticks)),
            origin: if direction == Some(ng::OUTBOUND) { Origin::Sent } else { Origin::Heard },
            data,
            cut: (original_len as usize).saturating_sub(len),
            options,
        }))
    }
}
