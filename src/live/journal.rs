//! What lasts from one run to the next: the log of everything sent, and the editor's history.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::PathBuf;

use crate::base::places::state_dir;
use crate::base::text::{hex, printable, written};
use crate::protocol::Frame;

const LARGEST_LOG: u64 = 4 << 20;
const MOST_HISTORY: usize = 500;

/// Adds a line to a file of the state folder. A full file is set aside as `NAME.1`.
fn append(name: &str, line: &str) -> io::Result<()> {
    let folder = state_dir().ok_or_else(|| io::Error::other("neither XDG_STATE_HOME nor HOME is set"))?;
    let path = folder.join(name);
    match path.metadata() {
        Ok(found) if found.len() > LARGEST_LOG => fs::rename(&path, folder.join(format!("{name}.1")))?,
        Ok(_) => {}
        Err(_) => fs::create_dir_all(&folder)?,
    }
    File::options().create(true).append(true).open(path)?.write_all(format!("{}\n", printable(line)).as_bytes())
}

pub struct Journal {
    port: String,
    /// The entry that awaits its outcome, and whether its frame could change a device.
    open: Option<(String, bool)>,
    /// Why the log cannot be written, and whether the user has been told.
    failure: Option<(String, bool)>,
}

impl Journal {
    pub fn new(port: String) -> Self {
        Self { port, open: None, failure: None }
    }

    fn write(&mut self, name: &str, line: &str) {
        if let Err(error) = append(name, line) {
            self.failure.get_or_insert((
                format!(
                    "cannot keep the log of what is sent: {error}; set XDG_STATE_HOME to a folder that can be written"
                ),
                false,
            ));
        }
    }

    /// Gives a warning, once, if the log cannot be written.
    pub fn begin(&mut self, frame: &Frame) -> Option<String> {
        let mut entry = format!(
            "{}  {}  {}  ",
            frame.time.map(|time| time.iso()).unwrap_or_default(),
            self.port,
            hex(&frame.bytes)
        );
        entry += &written(|out| frame.summarize(None, out));
        let is_write = !frame.as_request().is_read();
        // Writes have a file of their own too, which polling cannot crowd out and which has them even after a crash.
        if is_write {
            self.write("writes.log", &entry);
        }
        self.open = Some((entry, is_write));
        self.failure
            .as_mut()
            .and_then(|(warning, is_told)| (!std::mem::replace(is_told, true)).then(|| warning.clone()))
    }

    pub fn conclude(&mut self, outcome: &str) {
        let Some((entry, is_write)) = self.open.take() else { return };
        self.write("sent.log", &format!("{entry}  => {outcome}"));
        if is_write {
            self.write("writes.log", &format!("  => {outcome}"));
        }
    }
}

fn history_path() -> Option<PathBuf> {
    Some(state_dir()?.join("history"))
}

/// Oldest first.
pub fn load_history() -> Vec<String> {
    let bytes = history_path().and_then(|path| fs::read(path).ok()).unwrap_or_default();
    let mut lines: Vec<String> = String::from_utf8_lossy(&bytes)
        .lines()
        .rev()
        .take(MOST_HISTORY)
        .map(|line| printable(line).into_owned())
        .collect();
    lines.reverse();
    lines
}

/// A box with a read-only disk still has its history for this run.
pub fn remember(history: &mut Vec<String>, line: &str) {
    if history.last().is_none_or(|last| last != line) {
        history.drain(..history.len().saturating_sub(MOST_HISTORY - 1));
        history.push(line.to_owned());
        let _ = append("history", line);
    }
}
