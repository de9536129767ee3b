//! Reads a file, a rotated set of files or a pipe on a thread of its own, a little ahead of the console.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, Receiver};

use anyhow::{Result, anyhow};

use crate::capture::rotation::Set;
use crate::capture::{self, Format, Input, Summary};
use crate::console::wake::{Wake, Waker};

/// A batch is handed over at this many inputs or bytes: a few milliseconds of work, so keys are not kept waiting.
const BATCH_INPUTS: usize = 1024;
const BATCH_BYTES: usize = 16 << 10;

pub enum Content {
    File(Arc<File>),
    Set(Set),
}

/// Something to read that is not a port.
pub struct Capture {
    pub name: String,
    pub content: Content,
    pub format: Option<Format>,
}

impl Capture {
    /// `None` for a pipe, which can be read only once.
    pub fn size(&self) -> Option<u64> {
        match &self.content {
            Content::File(file) => file.metadata().ok().filter(|it| it.is_file()).map(|it| it.len()),
            Content::Set(set) => Some(set.len_bytes()),
        }
    }

    fn reader(&self) -> Box<dyn Read + Send> {
        match &self.content {
            Content::Set(set) => Box::new(set.reader()),
            Content::File(file) => match file.as_ref().stream_position() {
                Ok(offset) if self.size().is_some() => Box::new(FileReader { file: file.clone(), offset }),
                _ => Box::new(file.clone()),
            },
        }
    }
}

/// Leaves the file's own position alone, so that the file can be read again with a new framing.
struct FileReader {
    file: Arc<File>,
    offset: u64,
}

impl Read for FileReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read_at(buffer, self.offset)?;
        self.offset += count as u64;
        Ok(count)
    }
}

struct CountingReader {
    inner: Box<dyn Read + Send>,
    count: Arc<AtomicU64>,
}

impl Read for CountingReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.inner.read(buffer)?;
        self.count.fetch_add(count as u64, Ordering::Relaxed);
        Ok(count)
    }
}

pub enum Piece {
    Inputs(Vec<Input>),
    End(Result<Summary>),
}

pub struct Loader {
    pieces: Receiver<Piece>,
    bytes_read: Arc<AtomicU64>,
    /// `None` for a pipe.
    size: Option<u64>,
}

impl Loader {
    pub fn start(capture: &Capture, waker: Waker) -> Self {
        let (size, format, bytes_read) = (capture.size(), capture.format, Arc::new(AtomicU64::new(0)));
        let reader = CountingReader { inner: capture.reader(), count: bytes_read.clone() };
        let (queue, pieces) = mpsc::sync_channel(2);
        std::thread::spawn(move || {
            let give = |piece| {
                let is_taken = queue.send(piece).is_ok() && waker.send(Wake::Loaded).is_ok();
                if is_taken { Ok(()) } else { Err(anyhow!("the console has closed this file")) }
            };
            let (mut batch, mut batch_bytes) = (Vec::new(), 0);
            let summary = capture::read(reader, format, &mut |input| {
                if let Input::Chunk(chunk) = &input {
                    batch_bytes += chunk.bytes.len();
                }
                batch.push(input);
                // A pipe may pause at any moment, so nothing of it is held back.
                if size.is_some() && batch.len() < BATCH_INPUTS && batch_bytes < BATCH_BYTES {
                    return Ok(());
                }
                batch_bytes = 0;
                give(Piece::Inputs(std::mem::take(&mut batch)))
            });
            give(Piece::Inputs(batch)).and_then(|()| give(Piece::End(summary)))
        });
        Self { pieces, bytes_read, size }
    }

    pub fn next(&self) -> Option<Piece> {
        self.pieces.try_recv().ok()
    }

    pub fn is_pipe(&self) -> bool {
        self.size.is_none()
    }

    pub fn progress(&self) -> String {
        let read = self.bytes_read.load(Ordering::Relaxed);
        self.size.map_or("READING".to_owned(), |size| format!("LOADING {}%", (read * 100 / size.max(1)).min(100)))
    }
}
