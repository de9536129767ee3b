//! Reads a file or a pipe on a thread of its own, a little ahead of the console.

use std::fs::File;
use std::io::{self, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, Receiver, Sender};

use anyhow::{Result, anyhow};

use crate::capture::{self, Format, Input, Summary};
use crate::console::wake::Wake;

const BATCH: usize = 256;

pub enum Piece {
    Inputs(Vec<Input>),
    End(Result<Summary>),
}

pub struct Loader {
    pieces: Receiver<Piece>,
    position: Arc<AtomicU64>,
    /// `None` for a pipe.
    size: Option<u64>,
}

struct Counted(File, Arc<AtomicU64>);

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(buffer)?;
        self.1.fetch_add(count as u64, Ordering::Relaxed);
        Ok(count)
    }
}

impl Loader {
    pub fn start(file: File, format: Option<Format>, waker: Sender<Wake>) -> Self {
        let size = file.metadata().ok().filter(|metadata| metadata.is_file()).map(|metadata| metadata.len());
        let ((queue, pieces), position) = (mpsc::sync_channel(2), Arc::new(AtomicU64::new(0)));
        let source = Counted(file, position.clone());
        std::thread::spawn(move || {
            let give = |piece| {
                queue.send(piece).ok().and_then(|()| waker.send(Wake::Loaded).ok()).ok_or_else(|| anyhow!("stopped"))
            };
            let mut batch = Vec::new();
            let summary = capture::read(source, format, &mut |input| {
                let is_large = matches!(&input, Input::Chunk(chunk) if chunk.bytes.len() > BATCH);
                batch.push(input);
                if batch.len() >= BATCH || is_large || size.is_none() {
                    give(Piece::Inputs(std::mem::take(&mut batch)))
                } else {
                    Ok(())
                }
            });
            give(Piece::Inputs(batch)).and_then(|()| give(Piece::End(summary)))
        });
        Self { pieces, position, size }
    }

    pub fn next(&self) -> Option<Piece> {
        self.pieces.try_recv().ok()
    }

    pub fn is_pipe(&self) -> bool {
        self.size.is_none()
    }

    pub fn progress(&self) -> String {
        let position = self.position.load(Ordering::Relaxed);
        self.size.map_or("READING".to_owned(), |size| format!("LOADING {}%", (position * 100 / size.max(1)).min(100)))
    }
}
