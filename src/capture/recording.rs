//! Our own pcapng, both ways. docs/files.md is its specification.

use std::borrow::Cow;
use std::fmt::Write;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::InterfaceDescriptionBlock;
use pcap_file::pcapng::blocks::interface_statistics::{InterfaceStatisticsBlock, InterfaceStatisticsOption};
use pcap_file::pcapng::blocks::opt_common::CommonOption;
use pcap_file::pcapng::blocks::section_header::{SectionHeaderBlock, SectionHeaderOption};
use serde::{Deserialize, Serialize};

use super::{Happening, Input, Note};
use crate::base::settings_file::SettingsFile;
use crate::base::time::{Calendar, Moment, Stamp};
use crate::device::{Device, Library};
use crate::link::{Chunk, Line, LineErrors};
use crate::protocol::{Address, Check, Frame, Kind, Origin, Protocol};

const VERSION: u32 = 1;
const VERSION_MARK: &str = "tap485 recording, version ";
const COMMENT_MARK: &str = "tap485 ";
/// A pcapng option's length is 16 bits.
const LONGEST_COMMENT: usize = 60_000;

pub const EXPORTED_PDU: u32 = 252;
const INBOUND: u32 = 1;
pub const OUTBOUND: u32 = 2;
const TAG_END: u16 = 0;
const TAG_DISSECTOR: u16 = 0x0C;
const TAG_PORT_TYPE: u16 = 0x18;
const TAG_SOURCE_PORT: u16 = 0x19;
const TAG_DESTINATION_PORT: u16 = 0x1A;

/// Wireshark tells a request from a reply by which side has port 502.
fn tags(frame: Option<&Frame>) -> Vec<u8> {
    const TCP: u32 = 2;
    let tag = |tag: u16, value: &[u8]| [&tag.to_be_bytes(), &(value.len() as u16).to_be_bytes(), value].concat();
    let Some(frame) = frame.filter(|frame| frame.protocol == Some(Protocol::ModbusRtu)) else {
        return [tag(TAG_DISSECTOR, b"data\0\0\0\0"), tag(TAG_END, &[])].concat();
    };
    let (source, destination) = if frame.kind.is_answer() { (502u32, 49152u32) } else { (49152, 502) };
    [
        tag(TAG_DISSECTOR, b"mbrtu\0\0\0"),
        tag(TAG_PORT_TYPE, &TCP.to_be_bytes()),
        tag(TAG_SOURCE_PORT, &source.to_be_bytes()),
        tag(TAG_DESTINATION_PORT, &destination.to_be_bytes()),
        tag(TAG_END, &[]),
    ]
    .concat()
}

/// The dissector's name, with any zeros that pad it, and the bytes after the tags.
pub fn strip_tags(mut packet: &[u8]) -> Option<(&[u8], &[u8])> {
    let mut name: &[u8] = &[];
    loop {
        let (&[a, b, c, d], rest) = packet.split_first_chunk()?;
        let (value, rest) = rest.split_at_checked(u16::from_be_bytes([c, d]).into())?;
        match u16::from_be_bytes([a, b]) {
            TAG_END => return Some((name, rest)),
            TAG_DISSECTOR => name = value,
            _ => {}
        }
        packet = rest;
    }
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum StoredHappening {
    Line(String),
    Device { profile: String, address: u8, name: Option<String>, ignore_checksum: bool, source: Option<String> },
    Lost(String),
    Restored,
    Errors(LineErrors),
    GaveUp,
    Wire(u32),
}

#[derive(Serialize, Deserialize)]
struct StoredNote {
    /// The wall clock and the monotonic one, in microseconds.
    time: Option<(i64, i64)>,
    note: StoredHappening,
}

fn wall_time(time: Option<Stamp>) -> Duration {
    Duration::from_micros(time.map_or(0, |time| time.wall.max(0) as u64))
}

/// Encodes inputs as the blocks of one file.
pub struct Encoder(PcapNgWriter<Vec<u8>>);

impl Encoder {
    pub fn new() -> Result<Self> {
        let mark = CommonOption::Comment(format!("{VERSION_MARK}{VERSION}").into());
        let options = vec![SectionHeaderOption::UserApplication("tap485".into()), SectionHeaderOption::Common(mark)];
        let mut writer =
            PcapNgWriter::with_section_header(Vec::new(), SectionHeaderBlock { options, ..Default::default() })?;
        writer.write_pcapng_block(InterfaceDescriptionBlock {
            linktype: EXPORTED_PDU.into(),
            snaplen: 0,
            options: Vec::new(),
        })?;
        Ok(Self(writer))
    }

    /// Everything encoded since the last call, beginning with the file's header.
    pub fn take(&mut self) -> Vec<u8> {
        std::mem::take(self.0.get_mut())
    }

    pub fn encode(&mut self, input: &Input) -> Result<()> {
        match input {
            Input::Chunk(chunk) => self.packet(None, &chunk.bytes, chunk.time, chunk.origin),
            Input::Frame(frame) => self.packet(Some(frame), &frame.bytes, frame.time, frame.origin),
            Input::Note(note) => self.note(note),
        }
    }

    fn packet(&mut self, frame: Option<&Frame>, bytes: &[u8], time: Option<Stamp>, origin: Origin) -> Result<()> {
        let mut comment = COMMENT_MARK.to_owned();
        match frame {
            Some(it) => {
                write!(comment, "{} {} {}", it.protocol.map_or("-", Protocol::name), it.kind.name(), it.check.name())?
            }
            None => comment.push_str("unsplit"),
        }
        match time {
            None => comment.push_str(" untimed"),
            Some(time) => {
                let span = frame.and_then(|frame| frame.end).map_or(0, |end| end.0 - time.at.0);
                for (name, micros) in
                    [("span", span), ("skew", time.wall - time.at.0)].into_iter().filter(|(_, it)| *it != 0)
                {
                    write!(comment, " {name}={micros}")?;
                }
                let marks = [
                    (time.coarse, " coarse"),
                    (time.calendar == Calendar::NoZone, " no-zone"),
                    (time.calendar == Calendar::NoDate, " no-date"),
                ];
                comment.extend(marks.into_iter().filter(|(applies, _)| *applies).map(|(_, mark)| mark));
            }
        }
        let data = [&tags(frame), bytes].concat();
        let flags = EnhancedPacketOption::Flags(if origin == Origin::Sent { OUTBOUND } else { INBOUND });
        self.0.write_pcapng_block(EnhancedPacketBlock {
            interface_id: 0,
            timestamp: wall_time(time),
            original_len: data.len() as u32,
            data: data.into(),
            options: vec![flags, EnhancedPacketOption::Common(CommonOption::Comment(comment.into()))],
        })?;
        Ok(())
    }

    /// Notes ride on statistics blocks, which Wireshark does not list among the packets.
    fn note(&mut self, note: &Note) -> Result<()> {
        let stored = match &note.happening {
            Happening::Line(line) => StoredHappening::Line(line.to_string()),
            Happening::Device(device) => StoredHappening::Device {
                profile: device.profile.name.clone(),
                address: device.address.number().unwrap_or_default(),
                name: device.name.clone(),
                ignore_checksum: device.ignores_checksum,
                source: device.profile.source.clone(),
            },
            Happening::Lost(reason) => StoredHappening::Lost(reason.clone()),
            Happening::Restored => StoredHappening::Restored,
            Happening::Errors(errors) => StoredHappening::Errors(*errors),
            Happening::GaveUp => StoredHappening::GaveUp,
            Happening::Wire(id) => StoredHappening::Wire(id.0),
        };
        let time = note.time.map(|time| (time.wall, time.at.0));
        let text = COMMENT_MARK.to_owned() + &serde_json::to_string(&StoredNote { time, note: stored })?;
        let (mut rest, mut options) = (text.as_str(), Vec::new());
        while !rest.is_empty() {
            let cut =
                (0..=rest.len().min(LONGEST_COMMENT)).rfind(|&cut| rest.is_char_boundary(cut)).unwrap_or(rest.len());
            options.push(InterfaceStatisticsOption::Common(CommonOption::Comment(Cow::Borrowed(&rest[..cut]))));
            rest = &rest[cut..];
        }
        self.0.write_pcapng_block(InterfaceStatisticsBlock {
            interface_id: 0,
            timestamp: wall_time(note.time),
            options,
        })?;
        Ok(())
    }
}

/// The format version, if tap485 wrote the file.
pub fn version(section: &SectionHeaderBlock) -> Result<Option<u32>> {
    let version = section.options.iter().find_map(|option| match option {
        SectionHeaderOption::Common(CommonOption::Comment(text)) => text.strip_prefix(VERSION_MARK)?.parse().ok(),
        _ => None,
    });
    ensure!(
        version <= Some(VERSION),
        "this recording is of a newer format than version {VERSION}; upgrade tap485 to open it"
    );
    Ok(version)
}

/// Whether the verdict could have been ours. The file is input like any other, and may have been edited.
fn is_believable(frame: &Frame) -> bool {
    match (frame.protocol, frame.check) {
        (Some(protocol), Check::Ok) => crate::protocol::passes_check(protocol, &frame.bytes),
        (Some(_), Check::Bad) => frame.bytes.len() >= 2,
        (None, Check::None) if matches!(frame.kind, Kind::Noise | Kind::Echo) => !frame.bytes.is_empty(),
        (protocol, Check::None) => {
            frame.bytes.len() == 1 && protocol.is_none_or(Protocol::is_one_byte) && !frame.kind.is_answer()
        }
        (None, _) => false,
    }
}

/// A packet as the frame it was recorded as, or as bytes still to be split.
pub fn input_of(mut chunk: Chunk, options: &[EnhancedPacketOption]) -> Input {
    let comment = options.iter().find_map(|option| match option {
        EnhancedPacketOption::Common(CommonOption::Comment(text)) => text.strip_prefix(COMMENT_MARK),
        _ => None,
    });
    let Some(words) = comment.map(|comment| comment.split(' ').collect::<Vec<_>>()) else { return Input::Chunk(chunk) };
    let number = |name: &str| {
        words.iter().find_map(|word| word.strip_prefix(name)?.parse::<i64>().ok()).unwrap_or(0).clamp(-1 << 60, 1 << 60)
    };
    let calendars = [("no-zone", Calendar::NoZone), ("no-date", Calendar::NoDate)];
    chunk.time = chunk.time.filter(|_| !words.contains(&"untimed")).map(|time| Stamp {
        at: Moment(time.wall - number("skew=")),
        calendar: calendars
            .iter()
            .find(|(mark, _)| words.contains(mark))
            .map_or(Calendar::Utc, |(_, calendar)| *calendar),
        coarse: words.contains(&"coarse"),
        ..time
    });
    let frame = || {
        let [protocol, kind, check, ..] = words[..] else { return None };
        Some(Frame {
            bytes: chunk.bytes.clone(),
            protocol: Protocol::from_name(protocol),
            kind: Kind::from_name(kind)?,
            check: Check::from_name(check)?,
            origin: chunk.origin,
            time: chunk.time,
            end: chunk.time.map(|time| Moment(time.at.0 + number("span="))),
        })
    };
    frame().filter(is_believable).map_or(Input::Chunk(chunk), Input::Frame)
}

pub fn note_of(block: &InterfaceStatisticsBlock, library: &mut Library) -> Result<Option<Note>> {
    let comments = block.options.iter().filter_map(|option| match option {
        InterfaceStatisticsOption::Common(CommonOption::Comment(text)) => Some(text.as_ref()),
        _ => None,
    });
    let text: String = comments.collect();
    let Some(Ok(StoredNote { time, note })) = text.strip_prefix(COMMENT_MARK).map(serde_json::from_str) else {
        return Ok(None);
    };
    let happening = match note {
        StoredHappening::Line(text) => Happening::Line(Line::default().changed_by(&text).map_err(anyhow::Error::msg)?),
        StoredHappening::Device { profile, address, name, ignore_checksum, source } => {
            let profile = match source {
                Some(source) => library.add(&SettingsFile::embedded("a profile in the recording", &source))?,
                None => library
                    .get(&profile)
                    .context("the recording names a profile that this release lacks; upgrade tap485")?,
            };
            Happening::Device(Device {
                name,
                ignores_checksum: ignore_checksum,
                ..Device::new(profile, Address::Number(address))
            })
        }
        StoredHappening::Lost(reason) => Happening::Lost(reason),
        StoredHappening::Restored => Happening::Restored,
        StoredHappening::Errors(errors) => Happening::Errors(errors),
        StoredHappening::GaveUp => Happening::GaveUp,
        StoredHappening::Wire(id) => Happening::Wire(super::WireId(id)),
    };
    Ok(Some(Note {
        time: time.map(|(wall, at)| Stamp { wall, ..Stamp::new(at.clamp(-1 << 60, 1 << 60), Calendar::Utc) }),
        happening,
    }))
}
