//! Reading pcap and pcapng, one block in memory at a time.

use std::io::{BufRead, ErrorKind};
use std::ops::Range;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use pcap_file::pcap::{PcapParser, PcapTsResolution};
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketOption;
use pcap_file::pcapng::{Block, PcapNgParser};
use pcap_file::{DataLink, Endianness};

use super::detect::PCAPNG_MAGIC;
use super::{Input, Summary, recording};
use crate::base::bytes::Bytes;
use crate::base::text::{counted, printable_ascii};
use crate::base::time::{Calendar, Stamp};
use crate::device::Library;
use crate::link::Chunk;
use crate::protocol::Origin;

const LARGEST_BLOCK: usize = 4 << 20;
const RTAC_SERIAL: u32 = 250;
const RTAC_HEADER_LEN: usize = 12;

struct Blocks<'a> {
    source: &'a mut dyn BufRead,
    /// The block, with whatever was read before and after it.
    buffer: Vec<u8>,
    block: Range<usize>,
    /// Where in the file the buffer starts.
    base: usize,
    packets: u64,
    snapped: u64,
}

impl Blocks<'_> {
    fn block(&self) -> &[u8] {
        &self.buffer[self.block.clone()]
    }

    /// The last `len` bytes of the block.
    fn tail(&self, len: usize) -> Bytes {
        Bytes::from(&self.buffer[self.block.end - len..self.block.end])
    }

    fn offset(&self) -> usize {
        self.base + self.block.start
    }

    /// Grows the block to `len` bytes; false if the file ends first.
    fn fill(&mut self, len: usize) -> Result<bool> {
        if len > self.buffer.len() - self.block.start && !self.read_until(len)? {
            self.block.end = self.buffer.len();
            return Ok(false);
        }
        self.block.end = self.block.end.max(self.block.start + len);
        Ok(true)
    }

    fn read_until(&mut self, len: usize) -> Result<bool> {
        ensure!(
            len <= LARGEST_BLOCK,
            "the block at byte {} claims {len} bytes, over the 4 MiB limit; the file is damaged there, \
             and `pcapfix` may mend it",
            self.offset()
        );
        self.buffer.drain(..self.block.start);
        (self.base, self.block) = (self.offset(), 0..self.block.len());
        while self.buffer.len() < len {
            let bytes = match self.source.fill_buf() {
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                Ok([]) => return Ok(false),
                bytes => bytes?,
            };
            self.buffer.extend_from_slice(bytes);
            let count = bytes.len();
            self.source.consume(count);
        }
        Ok(true)
    }

    fn start_next(&mut self) {
        self.block.start = self.block.end;
    }

    fn count_packet(&mut self, is_snapped: bool) {
        self.packets += 1;
        self.snapped += u64::from(is_snapped);
    }

    fn number(&self, at: usize, order: Endianness) -> usize {
        let bytes = self.block()[at..].first_chunk().copied().unwrap_or_default();
        (if order == Endianness::Big { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) }) as usize
    }

    fn damaged(&self, error: impl std::fmt::Display) -> anyhow::Error {
        anyhow!("the capture is damaged at byte {} ({error}); `pcapfix` may mend it", self.offset())
    }
}

fn check_link_type(link: DataLink) -> Result<u32> {
    match u32::from(link) {
        link @ (147..=162 | RTAC_SERIAL | recording::EXPORTED_PDU) => Ok(link),
        number => {
            bail!("link type {number} ({link:?}) does not hold serial bytes; tap485 reads link types 147, 250 and 252")
        }
    }
}

fn unpadded(name: &[u8]) -> &[u8] {
    name.split(|&byte| byte == 0).next().unwrap_or_default()
}

/// The bus bytes in a packet, and their direction if the packet gives one.
fn payload(link: u32, packet: &[u8]) -> Result<(&[u8], Origin)> {
    match link {
        RTAC_SERIAL => {
            let bytes =
                packet.get(RTAC_HEADER_LEN..).context("a packet is shorter than the header of link type 250")?;
            Ok((bytes, if packet[8] == 1 { Origin::Sent } else { Origin::Heard }))
        }
        recording::EXPORTED_PDU => {
            let (name, bytes) = recording::strip_tags(packet).context("a packet's link type 252 tags are cut short")?;
            // The usual spelling is tried first, which saves looking for its end in every packet.
            ensure!(
                name == b"mbrtu\0\0\0" || matches!(unpadded(name), b"mbrtu" | b"data" | b""),
                "the packets hold `{}`, not serial bytes; export them as mbrtu or data",
                printable_ascii(unpadded(name))
            );
            Ok((bytes, Origin::Heard))
        }
        _ => Ok((packet, Origin::Heard)),
    }
}

fn is_outbound(option: &EnhancedPacketOption) -> bool {
    matches!(option, EnhancedPacketOption::Flags(flags) if flags & 3 == recording::OUTBOUND)
}

fn stamp(since_1970: Duration) -> Stamp {
    Stamp::new(since_1970.as_micros().min(1 << 60) as i64, Calendar::Utc)
}

fn read_pcap(blocks: &mut Blocks, deliver: &mut dyn FnMut(Input) -> Result<()>) -> Result<String> {
    ensure!(blocks.fill(24)?, "the file ends inside its pcap header; copy it again");
    let (_, parser) =
        PcapParser::new(blocks.block()).map_err(|_| anyhow!("this is not pcap or pcapng; leave out --format"))?;
    let header = parser.header();
    let link = check_link_type(header.datalink)?;
    let nanos_per_unit = if header.ts_resolution == PcapTsResolution::NanoSecond { 1 } else { 1000 };
    loop {
        blocks.start_next();
        if !blocks.fill(16)? || !blocks.fill(blocks.number(8, header.endianness).saturating_add(16))? {
            return Ok(format!("pcap, link type {link}"));
        }
        let (_, packet) = parser.next_raw_packet(blocks.block()).map_err(|error| blocks.damaged(error))?;
        let time = Duration::from_secs(packet.ts_sec.into())
            + Duration::from_nanos(u64::from(packet.ts_frac) * nanos_per_unit);
        let (bytes, origin) = payload(link, &packet.data)?;
        deliver(Input::Chunk(Chunk { bytes: blocks.tail(bytes.len()), time: Some(stamp(time)), origin }))?;
        blocks.count_packet(packet.orig_len > packet.incl_len);
    }
}

/// Reads the next whole pcapng block; false at the end of the file.
fn fill_block(blocks: &mut Blocks, order: &mut Endianness) -> Result<bool> {
    // A power cut can leave a tail of zeros, which is a cut-off tail like any other.
    if !blocks.fill(12)? || blocks.block() == [0; 12] {
        return Ok(false);
    }
    if blocks.block().starts_with(&PCAPNG_MAGIC) {
        *order = if blocks.block()[8] == 0x1A { Endianness::Big } else { Endianness::Little };
    }
    blocks.fill(blocks.number(4, *order))
}

fn read_pcapng(blocks: &mut Blocks, deliver: &mut dyn FnMut(Input) -> Result<()>) -> Result<String> {
    let (mut order, mut library) = (Endianness::Little, Library::default());
    ensure!(fill_block(blocks, &mut order)?, "the file ends inside its pcapng header; copy it again");
    let (_, mut parser) = PcapNgParser::new(blocks.block()).map_err(|error| blocks.damaged(error))?;
    let version = recording::version(parser.section())?;
    let mut format = "pcapng".to_owned();
    loop {
        blocks.start_next();
        if !fill_block(blocks, &mut order)? {
            return Ok(version.map_or(format, |version| format!("tap485 recording, version {version}")));
        }
        let block = match parser.next_block(blocks.block()) {
            Ok((_, block)) => block,
            Err(_) if blocks.block().ends_with(&[0; 4]) => return Ok(format),
            Err(error) => return Err(blocks.damaged(error)),
        };
        let (interface, data, time, options, original_len) = match &block {
            Block::EnhancedPacket(it) => {
                (it.interface_id, &it.data[..], Some(stamp(it.timestamp)), &it.options[..], it.original_len)
            }
            Block::SimplePacket(it) => (0, &it.data[..it.data.len().min(it.original_len as usize)], None, &[][..], 0),
            Block::InterfaceDescription(interface) => {
                format = format!("pcapng, link type {}", check_link_type(interface.linktype)?);
                continue;
            }
            Block::InterfaceStatistics(statistics) => {
                recording::note_of(statistics, &mut library)?
                    .map(Input::Note)
                    .into_iter()
                    .try_for_each(&mut *deliver)?;
                continue;
            }
            _ => continue,
        };
        let link = parser
            .interfaces()
            .get(interface as usize)
            .ok_or_else(|| blocks.damaged("a packet has no interface"))?
            .linktype;
        let (bytes, origin) = payload(link.into(), data)?;
        let origin = if options.iter().any(is_outbound) { Origin::Sent } else { origin };
        deliver(recording::input_of(Chunk { bytes: bytes.into(), time, origin }, options))?;
        blocks.count_packet(original_len as usize > data.len());
    }
}

pub fn read(source: &mut dyn BufRead, deliver: &mut dyn FnMut(Input) -> Result<()>) -> Result<Summary> {
    let is_pcapng = source.fill_buf()?.first() == PCAPNG_MAGIC.first();
    let mut blocks = Blocks { source, buffer: Vec::new(), block: 0..0, base: 0, packets: 0, snapped: 0 };
    let format = if is_pcapng { read_pcapng(&mut blocks, deliver) } else { read_pcap(&mut blocks, deliver) }?;
    let mut warnings = Vec::new();
    if !blocks.block.is_empty() {
        let whole = counted(blocks.packets, "whole packet");
        warnings.push(format!(
            "the file is cut off (truncated) at byte {}; the {whole} before that were read",
            blocks.offset()
        ));
    }
    if blocks.snapped > 0 {
        warnings.push(format!(
            "{} lost bytes to the capture's length limit and may look damaged",
            counted(blocks.snapped, "packet")
        ));
    }
    Ok(Summary { format, warnings })
}
