//! Where the user's files live, after the XDG base directory rules, and how new ones are made.

use std::env;
use std::fs::File;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};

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
