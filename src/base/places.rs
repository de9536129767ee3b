//! Where the user's files live, after the XDG base directory rules, and how new ones are made.

use std::env;
use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};

fn place(variable: &str, under_home: &str) -> Option<PathBuf> {
    let set = |name: &str| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    Some(set(variable).or_else(|| Some(set("HOME")?.join(under_home)))?.join("tap485"))
}

/// Profiles and themes.
pub fn config_dir() -> Option<PathBuf> {
    place("XDG_CONFIG_HOME", ".config")
}

/// Editor history and the log of what was sent.
pub fn state_dir() -> Option<PathBuf> {
    place("XDG_STATE_HOME", ".local/state")
}

/// Refuses early what [`create_new`] would refuse after a long job.
pub fn check_creatable(path: &Path) -> Result<()> {
    create_new(path)?;
    Ok(std::fs::remove_file(path)?)
}

/// Nothing the user has is ever overwritten.
pub fn create_new(path: &Path) -> Result<File> {
    File::create_new(path).map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => {
            anyhow!("{} already exists and is never overwritten; choose another name", path.display())
        }
        _ => anyhow!("cannot create {}: {error}; check that the folder exists and can be written", path.display()),
    })
}

/// Makes a file that holds `text`. If the disk fills, half a file is not left behind.
pub fn write_new(path: &Path, text: &str) -> Result<()> {
    let written = create_new(path)?.write_all(text.as_bytes());
    if written.is_err() {
        let _ = std::fs::remove_file(path);
    }
    written.with_context(|| format!("cannot write {}", path.display()))
}

/// Changes the text of a file in one step, so that a crash or a full disk leaves the old text whole.
pub(super) fn replace(path: &Path, text: &str) -> Result<()> {
    let write = || -> io::Result<()> {
        // Renaming would get round a file that the user has made read-only.
        let old = File::options().append(true).open(path)?.metadata()?;
        let mut new = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(Path::new(".")))?;
        new.write_all(text.as_bytes())?;
        // Under sudo, the file should stay the user's. Anyone else can only make it their own.
        let _ = fchown(new.as_file(), Some(old.uid()), Some(old.gid()));
        new.as_file().set_permissions(old.permissions())?;
        new.as_file().sync_all()?;
        new.persist(path)?;
        Ok(())
    };
    write().with_context(|| format!("cannot change {}, which is as it was", path.display()))
}
