//! Holds one block of a capture in memory at a time.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Seek, Write};
use std::ops::Range;

use anyhow::{Context, Result, anyhow, ensure};
use tempfile::SpooledTempFile;

const LARGEST_BLOCK: usize = 4 << 20;
const READ_SIZE: usize = 64 * 1024;
/// What was read ahead stays in memory up to this size, and then goes to a temporary file.
const SPOOL_IN_MEMORY: usize = 8 << 20;

/// What was read ahead and put back, and then the source itself.
struct BlockSource<'a> {
    put_back: VecDeque<SpooledTempFile>,
    rest: &'a mut dyn Read,
}

impl Read for BlockSource<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(spool) = self.put_back.front_mut() {
            match spool.read(buffer)? {
                0 => drop(self.put_back.pop_front()),
                count => return Ok(count),
            }
        }
        self.rest.read(buffer)
    }
}

/// Keeps a copy of all that is read through it.
struct Copying<'a, R> {
    source: R,
    copy: &'a mut SpooledTempFile,
}

impl<R: Read> Read for Copying<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.source.read(buffer)?;
        self.copy.write_all(&buffer[..count]).map_err(|error| {
            io::Error::other(format!("cannot write a temporary file: {error}; set TMPDIR to a folder with room"))
        })?;
        Ok(count)
    }
}

pub struct BlockReader<'a> {
    source: BlockSource<'a>,
    /// The block, with whatever was read before and after it.
    buffer: Vec<u8>,
    /// How much of the buffer has been read into.
    filled: usize,
    block: Range<usize>,
    /// Where in the file the buffer starts.
    base: u64,
}

impl<'a> BlockReader<'a> {
    pub fn new(source: &'a mut dyn Read) -> Self {
        let source = BlockSource { put_back: VecDeque::new(), rest: source };
        Self { source, buffer: vec![0; READ_SIZE], filled: 0, block: 0..0, base: 0 }
    }

    pub fn block(&self) -> &[u8] {
        &self.buffer[self.block.clone()]
    }

    /// Where in the file the block starts.
    pub fn offset(&self) -> u64 {
        self.base + self.block.start as u64
    }

    pub fn start_next(&mut self) {
        self.block.start = self.block.end;
    }

    /// Grows the block to `len` bytes. False if the file ends first, and the block then holds what there was.
    pub fn fill(&mut self, len: usize) -> Result<bool> {
        if len > self.filled - self.block.start && !self.read_until(len)? {
            self.block.end = self.filled;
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
        self.buffer.copy_within(self.block.start..self.filled, 0);
        self.filled -= self.block.start;
        self.base = self.offset();
        self.block = 0..self.block.len();
        self.buffer.resize(self.buffer.len().max(len), 0);
        while self.filled < len {
            match self.source.read(&mut self.buffer[self.filled..]) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Ok(0) => return Ok(false),
                count => self.filled += count?,
            }
        }
        Ok(true)
    }

    /// Lets `look` read on from the end of this block, and then puts back all that it read. A pipe cannot be rewound.
    pub fn look_ahead<T>(&mut self, look: impl FnOnce(BlockReader) -> Result<T>) -> Result<T> {
        let mut copy = SpooledTempFile::new(SPOOL_IN_MEMORY);
        let mut ahead =
            self.buffer[self.block.end..self.filled].chain(Copying { source: &mut self.source, copy: &mut copy });
        let seen = look(BlockReader { base: self.base + self.block.end as u64, ..BlockReader::new(&mut ahead) });
        copy.rewind().context("cannot read a temporary file")?;
        self.source.put_back.push_front(copy);
        seen
    }

    pub fn damaged(&self, cause: &str) -> anyhow::Error {
        anyhow!("the capture is damaged at byte {} ({cause}); `pcapfix` may mend it", self.offset())
    }
}
