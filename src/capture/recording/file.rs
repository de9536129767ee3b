//! One file of a recording, which is a whole pcapng after every write, whether or not the write succeeds.
//!
//! A note goes into the comment of the block before it, because other programs keep comments where they are and move
//! or drop anything else. So the last block stays open, and is written again with those that follow it.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::{Result, bail};

use super::comments::{self, Part};
use super::notes;
use super::pcapng::Block;
use crate::base::places::create_new;
use crate::capture::input::{Input, Note, NoteKind, Wire};
use crate::device::{Device, Profile};
use crate::link::Chunk;

/// Once a comment is this long, further notes go on an empty packet. It keeps blocks within what readers accept.
const FULL_COMMENT: usize = 256 << 10;

/// The end of a file, from its last block on.
#[derive(Clone)]
struct Tail {
    /// Where in the file it starts.
    start: u64,
    closed: Vec<u8>,
    open: Block,
    /// The wire that a reader will be on at the end of the open block.
    wire: Wire,
    /// The profiles whose text is in the open block. Another program may drop any block, so each stands alone.
    profiles: Vec<&'static Profile>,
}

impl Tail {
    fn open_next(&mut self, block: Block, wire: Wire) {
        self.closed.extend(std::mem::replace(&mut self.open, block).encode());
        self.wire = wire;
        self.profiles.clear();
    }

    fn add_line(&mut self, line: &str) {
        self.open.comment.extend(["\n", line]);
    }

    fn add_note(&mut self, note: &Note, is_repeated: bool, wire: Wire) -> Result<()> {
        if self.open.comment.len() >= FULL_COMMENT {
            self.open_next(unsplit(&Chunk::heard(&[], note.time), wire), wire);
        }
        if wire != self.wire {
            self.wire = wire;
            self.add_note(&Note { time: None, kind: NoteKind::Wire(wire) }, false, wire)?;
        }
        let mut is_profile_known = false;
        if let NoteKind::Device(Device { profile, .. }) = note.kind {
            is_profile_known = self.profiles.iter().any(|known| std::ptr::eq(*known, profile));
            self.profiles.retain(|known| known.name != profile.name);
            self.profiles.push(profile);
        }
        self.add_line(&notes::encode(note, is_repeated, is_profile_known)?);
        Ok(())
    }

    fn add(&mut self, input: &Input, wire: Wire) -> Result<()> {
        match input {
            Input::Chunk(chunk) => self.open_next(unsplit(chunk, wire), wire),
            Input::Frame(frame) => {
                let comment = comments::of_frame(frame, wire);
                self.open_next(Block::packet(Some(frame), &frame.bytes, frame.time, frame.origin, comment), wire);
            }
            Input::Note(note) => self.add_note(note, false, wire)?,
        }
        Ok(())
    }

    fn end(&self) -> u64 {
        self.start + (self.closed.len() + self.open.encode().len()) as u64
    }
}

fn unsplit(chunk: &Chunk, wire: Wire) -> Block {
    Block::packet(None, &chunk.bytes, chunk.time, chunk.origin, comments::of_unsplit(chunk.time, wire))
}

pub struct RecordingFile {
    pub file: File,
    /// The tail as it is on disk, and with what has been added since.
    written: Tail,
    tail: Tail,
    /// How long the file is, with any bytes that were still arriving.
    len: u64,
    /// Where the first packet starts, once there is one.
    head_len: Option<u64>,
}

impl RecordingFile {
    /// `context` is the notes from earlier files that still hold.
    pub fn create(path: &Path, part: Part, context: &[Note]) -> Result<Self> {
        let closed = Block::section(comments::of_section()).encode();
        let open = Block::interface(part.comment());
        let mut tail = Tail { start: 0, closed, open, wire: Wire::default(), profiles: Vec::new() };
        context.iter().try_for_each(|note| tail.add_note(note, true, Wire::default()))?;
        let mut made = Self { file: create_new(path)?, written: tail.clone(), tail, len: 0, head_len: None };
        if let Err(error) = made.write(None) {
            let _ = fs::remove_file(path);
            bail!("cannot write {}: {error}; free some space or record to another disk", path.display());
        }
        // Without this the file's name may not survive a power cut.
        let folder = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let _ = File::open(folder).and_then(|folder| folder.sync_all());
        Ok(made)
    }

    /// Adds `input` for the next write. False if that would take a file that holds packets past `limit`.
    pub fn add(&mut self, input: &Input, wire: Wire, limit: Option<u64>) -> Result<bool> {
        let Some((limit, head_len)) = limit.zip(self.head_len) else {
            self.tail.add(input, wire)?;
            if !matches!(input, Input::Note(_)) {
                self.head_len.get_or_insert(self.tail.start + self.tail.closed.len() as u64);
            }
            return Ok(true);
        };
        // Every file repeats the devices and their profiles. However large those are, they must not crowd out frames.
        let limit = limit.max(head_len + limit / 2);
        // The closed blocks can be many, so they are set aside and not copied.
        let closed = std::mem::take(&mut self.tail.closed);
        let mut longer = self.tail.clone();
        self.tail.closed = closed;
        longer.add(input, wire)?;
        if longer.end() + self.tail.closed.len() as u64 <= limit {
            self.tail.closed.append(&mut longer.closed);
            self.tail = Tail { closed: std::mem::take(&mut self.tail.closed), ..longer };
            return Ok(true);
        }
        Ok(false)
    }

    /// Writes what was added, and then the bytes still `arriving`, which the next write replaces.
    /// If it fails, what was added is dropped and the file is as it was.
    pub fn write(&mut self, arriving: Option<(&Chunk, Wire)>) -> io::Result<()> {
        let arriving = arriving.map(|(chunk, wire)| unsplit(chunk, wire).encode()).unwrap_or_default();
        let result = self.write_tail(&arriving);
        if result.is_err() {
            self.tail = self.written.clone();
            self.len = u64::MAX;
            self.write_tail(&[])?;
        }
        result
    }

    fn write_tail(&mut self, arriving: &[u8]) -> io::Result<()> {
        let bytes = [&self.tail.closed, &self.tail.open.encode(), arriving].concat();
        self.file.write_all_at(&bytes, self.tail.start)?;
        let len = self.tail.start + bytes.len() as u64;
        if len < self.len {
            self.file.set_len(len)?;
        }
        self.len = len;
        self.tail.start += self.tail.closed.len() as u64;
        self.tail.closed.clear();
        self.written = self.tail.clone();
        Ok(())
    }
}
