//! Gives each serial interface of a capture its wire, and a recording's notes their places among its packets.

use std::collections::{HashMap, VecDeque};

use anyhow::Result;

use super::container::{BlockOptions, Container, ContainerItem, Packet};
use super::wires::Wires;
use crate::base::time::Stamp;
use crate::capture::input::{Input, Note, NoteKind, Wire};
use crate::capture::recording::comments::{self, Part};
use crate::capture::recording::notes::{self, Stored};
use crate::device::Library;
use crate::link::{Chunk, Line};
use crate::protocol::{Kind, Origin};

/// A recording of a network holds a wire for each connection. Past this many, the table of them starts afresh.
const MOST_WIRES: usize = 1 << 16;

/// What makes packets belong to one bus: the run that recorded them, or else their interface's number.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum WireOwner {
    Run(u64),
    Interface(usize),
}

#[derive(Default)]
struct RecordedInterface {
    part: Option<Part>,
    /// Given just before its first packet, since a merged file lists all of its interfaces at the start.
    notes: Option<String>,
}

/// Version 1 kept its notes in statistics blocks. Other programs move those to the end of the file, or drop them.
#[derive(Default)]
struct Displaced {
    notes: VecDeque<Note>,
    has_time_outs: bool,
    is_our_request_last: bool,
}

#[derive(Default)]
pub struct SerialPackets {
    /// The format version, if tap485 wrote the section being read.
    pub version: Option<u32>,
    interfaces: Vec<RecordedInterface>,
    wires: HashMap<(WireOwner, u32), Wire>,
    last_wire: Option<((WireOwner, u32), Wire)>,
    /// The number of the latest file of each run.
    parts: HashMap<u64, u32>,
    library: Library,
    line: Option<Line>,
    section_has_notes: bool,
    section_has_packets: bool,
    displaced: Option<Displaced>,
    pub warnings: Vec<String>,
}

impl SerialPackets {
    pub fn begin_section(&mut self, options: BlockOptions, wires: &mut Wires) -> Result<()> {
        self.end_section(wires)?;
        self.version = comments::version(options.comments())?;
        self.section_has_notes = false;
        self.section_has_packets = false;
        Ok(())
    }

    pub fn end_section(&mut self, wires: &mut Wires) -> Result<()> {
        for index in 0..self.interfaces.len() {
            self.begin_interface(index, wires)?;
        }
        self.interfaces.clear();
        let Some(displaced) = self.displaced.take() else { return Ok(()) };
        displaced.notes.into_iter().try_for_each(|note| wires.give_here(Input::Note(note)))?;
        // Each earlier time-out shows in the request that followed it. A run ends only after its last one.
        if displaced.is_our_request_last && !displaced.has_time_outs {
            wires.give_here(Input::Note(Note { time: None, kind: NoteKind::GaveUp }))?;
        }
        Ok(())
    }

    pub fn add_interface(&mut self, options: BlockOptions) -> Result<()> {
        // mergecap keeps only the first file's section comment as it was, so each interface names its version too.
        self.version = self.version.max(comments::version(options.comments())?);
        let comment = comments::ours(options.comments());
        let part = comment.as_deref().and_then(Part::from_comment);
        self.interfaces.push(RecordedInterface { part, notes: comment.map(Into::into) });
        Ok(())
    }

    fn wire_of(&mut self, interface: usize, recorded: u32, wires: &mut Wires) -> Wire {
        let part = self.interfaces.get(interface).and_then(|interface| interface.part);
        let key = (part.map_or(WireOwner::Interface(interface), |part| WireOwner::Run(part.run)), recorded);
        if let Some((_, wire)) = self.last_wire.filter(|(last, _)| *last == key) {
            return wire;
        }
        if self.wires.len() >= MOST_WIRES {
            self.wires.clear();
        }
        let wire = *self.wires.entry(key).or_insert_with(|| wires.add(&format!("if{interface}")));
        self.last_wire = Some((key, wire));
        wire
    }

    /// Gives the notes that the interface holds, the first time that it is used.
    fn begin_interface(&mut self, index: usize, wires: &mut Wires) -> Result<()> {
        let Some(comment) = self.interfaces.get_mut(index).and_then(|it| it.notes.take()) else { return Ok(()) };
        let Some(part) = self.interfaces[index].part else { return Ok(()) };
        let wire = self.wire_of(index, 0, wires);
        let previous = self.parts.insert(part.run, part.number);
        let is_next_file = previous.is_some_and(|previous| previous.saturating_add(1) == part.number);
        if previous.is_some_and(|previous| previous.saturating_add(1) < part.number) {
            let reason = "a file of this rotated recording is missing";
            self.warn(reason);
            wires.give(wire, Input::Note(Note { time: None, kind: NoteKind::Lost(reason.into()) }))?;
        }
        for line in comment.lines().skip(1) {
            if let Some(Stored { note, is_repeated }) = notes::decode(line, &mut self.library)?
                && !(is_repeated && is_next_file)
            {
                wires.give(wire, Input::Note(note))?;
            }
        }
        Ok(())
    }

    fn warn(&mut self, warning: &str) {
        if !self.warnings.iter().any(|given| given == warning) {
            self.warnings.push(warning.to_owned());
        }
    }

    fn version_1_note(&mut self, options: BlockOptions) -> Result<Option<Note>> {
        let Some(text) = comments::version_1_note(options.comments()) else { return Ok(None) };
        Ok(notes::decode(&text, &mut self.library)?.map(|stored| stored.note))
    }

    pub fn statistics(&mut self, options: BlockOptions, wires: &mut Wires) -> Result<()> {
        if self.displaced.is_some() {
            return Ok(());
        }
        let Some(note) = self.version_1_note(options)? else { return Ok(()) };
        self.section_has_notes = true;
        // Each file of a rotated set repeats the settings, which must not part a request from its reply in the next.
        if let NoteKind::Line(line) = note.kind
            && self.line.replace(line) == Some(line)
            && !self.section_has_packets
        {
            return Ok(());
        }
        wires.give_here(Input::Note(note))
    }

    /// Whether this is a version 1 recording that another program has saved again. Ours always begin with a note.
    pub fn lacks_its_notes(&self) -> bool {
        self.version == Some(1) && !self.section_has_notes && !self.section_has_packets && self.displaced.is_none()
    }

    /// Collects the notes from the rest of the section.
    pub fn fetch_notes(&mut self, mut ahead: Container) -> Result<()> {
        let mut displaced = Displaced::default();
        loop {
            match ahead.next() {
                Ok(Some(ContainerItem::Statistics(options))) => displaced.notes.extend(self.version_1_note(options)?),
                Ok(Some(ContainerItem::Section(_)) | None) => break,
                Ok(Some(_)) => {}
                Err(error) if error.is::<std::io::Error>() => return Err(error),
                // Damage is reported when the reading proper gets there.
                Err(_) => break,
            }
        }
        displaced.has_time_outs = displaced.notes.iter().any(|note| matches!(note.kind, NoteKind::GaveUp));
        if displaced.notes.is_empty() {
            self.warn(
                "the program that saved this version 1 recording again dropped its line settings and devices; \
                 open the original, or give them with -b and --device",
            );
        }
        self.displaced = Some(displaced);
        Ok(())
    }

    /// Gives the displaced notes that belong before a packet at `time`.
    fn catch_up(&mut self, time: Option<Stamp>, wires: &mut Wires) -> Result<()> {
        let Some(displaced) = &mut self.displaced else { return Ok(()) };
        let is_due = |note: &Note| note.time.zip(time).is_none_or(|(noted, time)| noted.wall <= time.wall);
        while displaced.notes.front().is_some_and(is_due) {
            displaced.notes.pop_front().map_or(Ok(()), |note| wires.give_here(Input::Note(note)))?;
        }
        Ok(())
    }

    pub fn packet(&mut self, packet: &Packet, chunk: Chunk, wires: &mut Wires) -> Result<()> {
        self.section_has_packets = true;
        self.begin_interface(packet.interface, wires)?;
        self.catch_up(packet.time, wires)?;
        let Some(comment) = comments::ours(packet.options.comments()) else {
            let wire = self.wire_of(packet.interface, 0, wires);
            return wires.give(wire, Input::Chunk(chunk));
        };
        let mut lines = comment.lines();
        let is_empty = chunk.bytes.is_empty();
        let (input, (recorded_wire, bus)) = comments::input_of(chunk, lines.next().unwrap_or_default());
        if let (Some(displaced), Input::Frame(frame)) = (&mut self.displaced, &input)
            && frame.kind == Kind::Request
        {
            displaced.is_our_request_last = frame.origin == Origin::Sent;
        }
        let mut wire = self.wire_of(packet.interface, recorded_wire, wires);
        wire.bus = bus.map_or(wire.bus, |name| wires.bus(name));
        if !is_empty {
            wires.give(wire, input)?;
        }
        for line in lines {
            match notes::decode(line, &mut self.library)?.map(|stored| stored.note) {
                Some(Note { kind: NoteKind::Wire(other), .. }) => {
                    wire = self.wire_of(packet.interface, other.number, wires)
                }
                Some(note) => wires.give(wire, Input::Note(note))?,
                None => {}
            }
        }
        Ok(())
    }
}
