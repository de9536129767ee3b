//! The one framing that this run decodes `custom` frames by.
//!
//! It is held for the whole process, as the rules of every other protocol are: a frame is dissected wherever it is
//! shown, with nothing at hand but its bytes and its protocol.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{PoisonError, RwLock};

use anyhow::Result;

use super::framing::Framing;
use crate::base::settings_file::SettingsFile;

struct InUse {
    framing: Framing,
    file: Option<PathBuf>,
    is_from_recording: bool,
}

static IN_USE: RwLock<Option<&'static InUse>> = RwLock::new(None);
/// The splitter asks at every byte, and most runs have no framing, so they are spared the lock.
static IS_SET: AtomicBool = AtomicBool::new(false);

fn in_use() -> Option<&'static InUse> {
    if !IS_SET.load(Ordering::Acquire) {
        return None;
    }
    *IN_USE.read().unwrap_or_else(PoisonError::into_inner)
}

/// A run adopts a framing once or a few times, so the earlier ones are simply left in memory.
fn set(new: InUse) {
    *IN_USE.write().unwrap_or_else(PoisonError::into_inner) = Some(Box::leak(Box::new(new)));
    IS_SET.store(true, Ordering::Release);
}

pub fn current() -> Option<&'static Framing> {
    Some(&in_use()?.framing)
}

/// The full path of the file that the current framing was read from.
pub fn current_file() -> Option<&'static Path> {
    in_use()?.file.as_deref()
}

/// Uses `framing` from now on.
pub fn adopt(framing: Framing) {
    set(InUse { framing, file: None, is_from_recording: false });
}

pub fn adopt_file(file: SettingsFile) -> Result<()> {
    set(InUse { framing: Framing::parse(&file)?, file: file.path, is_from_recording: false });
    Ok(())
}

/// Uses the framing whose TOML a recording holds, unless the user has given another.
pub fn adopt_recorded(text: &str) -> Result<()> {
    let framing = Framing::parse(&SettingsFile::embedded("the framing in the recording", text))?;
    if in_use().is_none_or(|old| old.is_from_recording && old.framing != framing) {
        set(InUse { framing, file: None, is_from_recording: true });
    }
    Ok(())
}

/// For `+check`: the checksum that follows `start`, and the trailer that ends the frame.
pub fn ending(start: &[u8]) -> Result<(Vec<u8>, Vec<u8>), String> {
    let framing = current().ok_or("+check needs a framing; pass --framing FILE, which `tap485 learn --save` writes")?;
    framing.ending(start).map(|(checksum, trailer)| (checksum, trailer.to_vec()))
}
