//! Writes a recording on a thread of its own, so that a slow or full disk never holds up the bus.

use std::collections::VecDeque;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::Result;

use super::recording::Encoder;
use super::{Happening, Input, Note};
use crate::base::places::create_new;
use crate::base::text::counted;
use crate::link::Chunk;

const SYNC_EVERY: Duration = Duration::from_secs(2);
/// Records are gathered for this long, to spare flash storage and the processor a write for each.
const GATHER: Duration = Duration::from_millis(100);

/// Past this many records, a disk that has stalled makes the rest wait rather than fill memory.
const MOST_QUEUED: usize = 16_384;

#[derive(Clone, Debug)]
pub struct Plan {
    pub path: PathBuf,
    pub rotate_at: Option<u64>,
    pub keep: Option<usize>,
}

enum Job {
    Keep(Input),
    /// Bytes that the splitter still holds. They sit at the end of the file until their records replace them.
    Provisional(Chunk),
}

/// Dropping it writes what is left and syncs the file.
pub struct Recorder {
    worker: Option<(SyncSender<Job>, JoinHandle<()>)>,
    pub path: PathBuf,
}

impl Recorder {
    /// `report` is told, from another thread, when writing fails (`Some`) and when it works again (`None`).
    pub fn start(plan: Plan, report: impl Fn(Option<String>) + Send + 'static) -> Result<Self> {
        let path = plan.path.clone();
        let mut files = Files::create(plan)?;
        let (jobs, queue) = mpsc::sync_channel(MOST_QUEUED);
        let thread = thread::spawn(move || files.serve(&queue, &report));
        Ok(Self { worker: Some((jobs, thread)), path })
    }

    fn submit(&self, job: Job) {
        if let Some((jobs, _)) = &self.worker {
            let _ = jobs.send(job);
        }
    }

    pub fn keep(&self, input: Input) {
        self.submit(Job::Keep(input));
    }

    pub fn keep_provisionally(&self, pending: Chunk) {
        self.submit(Job::Provisional(pending));
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        if let Some((jobs, thread)) = self.worker.take() {
            drop(jobs);
            let _ = thread.join();
        }
    }
}

struct Files {
    plan: Plan,
    file: File,
    encoder: Encoder,
    /// The length of the file up to its last whole, final block.
    committed: u64,
    has_provisional: bool,
    /// Oldest first. Only these are ever deleted.
    made: VecDeque<PathBuf>,
    next_number: u32,
    /// The line settings and devices, repeated so that each rotated file stands alone.
    context: Vec<Note>,
    lost: u64,
}

/// `bus.pcapng` becomes `bus-0002.pcapng`.
fn numbered(path: &Path, number: u32) -> PathBuf {
    let mut name = path.file_stem().unwrap_or_default().to_owned();
    name.push(format!("-{number:04}"));
    path.extension().into_iter().for_each(|extension| name.extend([".".as_ref(), extension]));
    path.with_file_name(name)
}

fn begin(path: &Path, context: &[Note]) -> Result<(File, Encoder, u64)> {
    let (file, mut encoder) = (create_new(path)?, Encoder::new()?);
    context.iter().try_for_each(|note| encoder.encode(&Input::Note(note.clone())))?;
    let header = encoder.take();
    if let Err(error) = file.write_all_at(&header, 0) {
        let _ = fs::remove_file(path);
        anyhow::bail!("cannot write {}: {error}; free some space or record to another disk", path.display());
    }
    // Without this the file's name may not survive a power cut.
    let folder = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let _ = File::open(folder).and_then(|folder| folder.sync_all());
    Ok((file, encoder, header.len() as u64))
}

impl Files {
    fn create(plan: Plan) -> Result<Self> {
        let (file, encoder, committed) = begin(&plan.path, &[])?;
        let made = VecDeque::from([plan.path.clone()]);
        Ok(Self {
            plan,
            file,
            encoder,
            committed,
            has_provisional: false,
            made,
            next_number: 2,
            context: Vec::new(),
            lost: 0,
        })
    }

    fn rotate(&mut self) -> Result<()> {
        let path = loop {
            let path = numbered(&self.plan.path, self.next_number);
            if path.symlink_metadata().is_err() {
                break path;
            }
            self.next_number += 1;
        };
        self.file.sync_data()?;
        (self.file, self.encoder, self.committed) = begin(&path, &self.context)?;
        self.next_number += 1;
        self.made.push_back(path);
        while self.made.len() > self.plan.keep.unwrap_or(usize::MAX) {
            self.made.pop_front().map(fs::remove_file);
        }
        Ok(())
    }

    fn append(&mut self, blocks: &[u8], provisional: bool) -> io::Result<()> {
        let written = self.file.write_all_at(blocks, self.committed);
        let end = self.committed + if written.is_ok() { blocks.len() as u64 } else { 0 };
        // Cut off a half-written block, or what is left of a longer provisional one.
        if written.is_err() || self.has_provisional {
            self.file.set_len(end)?;
        }
        self.has_provisional = provisional;
        self.committed = if provisional { self.committed } else { end };
        written
    }

    fn write(&mut self, jobs: &[Job]) -> Result<()> {
        if self.lost > 0 {
            let happening = Happening::Lost(format!("{} could not be written to disk", counted(self.lost, "record")));
            self.encoder.encode(&Input::Note(Note { time: None, happening }))?;
        }
        let mut blocks = self.encoder.take();
        for job in jobs {
            let Job::Keep(input) = job else { continue };
            self.encoder.encode(input)?;
            let block = self.encoder.take();
            if self.plan.rotate_at.is_some_and(|limit| self.committed + (blocks.len() + block.len()) as u64 > limit) {
                self.append(&std::mem::take(&mut blocks), false)?;
                self.rotate()?;
            }
            blocks.extend(block);
            if let Input::Note(note @ Note { happening: Happening::Line(_) | Happening::Device(_), .. }) = input {
                let is_line = |note: &Note| matches!(note.happening, Happening::Line(_));
                self.context.retain(|old| !(is_line(old) && is_line(note)));
                self.context.push(note.clone());
            }
        }
        self.append(&blocks, false)?;
        if let Some(Job::Provisional(chunk)) = jobs.last() {
            self.encoder.encode(&Input::Chunk(chunk.clone()))?;
            let block = self.encoder.take();
            self.append(&block, true)?;
        }
        Ok(())
    }

    fn serve(&mut self, queue: &Receiver<Job>, report: &dyn Fn(Option<String>)) {
        let mut unsynced_since: Option<Instant> = None;
        let mut syncing: Option<JoinHandle<()>> = None;
        loop {
            let first = match queue.recv_timeout(if unsynced_since.is_some() { SYNC_EVERY / 4 } else { Duration::MAX })
            {
                Err(RecvTimeoutError::Disconnected) => break,
                received => received.ok(),
            };
            if let Some(first) = first {
                thread::sleep(GATHER);
                let jobs: Vec<Job> = [first].into_iter().chain(queue.try_iter().take(MOST_QUEUED)).collect();
                unsynced_since.get_or_insert_with(Instant::now);
                match self.write(&jobs) {
                    Ok(()) if std::mem::take(&mut self.lost) > 0 => report(None),
                    Ok(()) => {}
                    Err(error) => {
                        if self.lost == 0 {
                            let path = self.made.back().unwrap_or(&self.plan.path).display();
                            report(Some(format!(
                                "RECORDING FAILED: cannot write {path}: {error:#}. Free some disk space; listening goes on"
                            )));
                        }
                        self.lost += jobs.len() as u64;
                    }
                }
            }
            // A sync can take seconds on an SD card, and writing must not wait for it.
            if unsynced_since.is_some_and(|since| since.elapsed() >= SYNC_EVERY)
                && syncing.as_ref().is_none_or(JoinHandle::is_finished)
            {
                unsynced_since = None;
                syncing = self.file.try_clone().ok().map(|file| thread::spawn(move || drop(file.sync_data())));
            }
        }
        if let Err(error) = self.file.sync_all() {
            report(Some(format!("RECORDING FAILED: cannot sync {}: {error}", self.plan.path.display())));
        }
    }
}
