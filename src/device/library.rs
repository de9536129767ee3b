//! All the profiles known: the built-in ones and the user's.

use std::path::Path;
use std::sync::LazyLock;

use anyhow::{Result, anyhow};

use super::{Device, Profile, profile_file};
use crate::base::places::config_dir;
use crate::base::settings_file::SettingsFile;
use crate::base::text::{did_you_mean, quoted};
use crate::protocol::{Address, Protocol};

pub const GUESSABLE_COUNT: usize = 2;

/// One for each protocol, in the order of their table.
static PLAIN: LazyLock<Vec<Profile>> = LazyLock::new(|| {
    let plain = |&protocol: &Protocol| Profile {
        name: protocol.short_name().to_owned(),
        description: protocol.rules().description().to_owned(),
        protocol,
        writes_multiple: false,
        registers: Vec::new(),
        source: None,
    };
    Protocol::ALL.iter().map(plain).collect()
});

static GUESSABLE: LazyLock<[Profile; GUESSABLE_COUNT]> = LazyLock::new(|| {
    [include_str!("profiles/th-transmitter.toml"), include_str!("profiles/ts-com.toml")].map(|text| {
        profile_file::parse(&SettingsFile::embedded("built-in profile", text), &[]).expect("every test loads these")
    })
});

/// The profile that says nothing but the protocol.
pub fn plain(protocol: Protocol) -> &'static Profile {
    &PLAIN[protocol.family() as usize]
}

/// The Modbus profiles that traffic may be guessed to be.
pub fn guessable() -> &'static [Profile] {
    &*GUESSABLE
}

/// Those that a device can be named as. A protocol that is only listened to has none.
fn built_in() -> impl Iterator<Item = &'static Profile> {
    let can_be_polled = |profile: &&Profile| {
        let protocol = profile.protocol;
        protocol.family() == protocol && !protocol.rules().poll_requests(Address::default()).is_empty()
    };
    PLAIN.iter().filter(can_be_polled).chain(guessable())
}

#[derive(Clone)]
pub struct Library {
    profiles: Vec<&'static Profile>,
}

impl Default for Library {
    fn default() -> Self {
        Self { profiles: built_in().collect() }
    }
}

impl Library {
    /// The built-in profiles and those in the user's profile folder.
    pub fn with_installed() -> Result<Self> {
        let mut library = Self::default();
        let folder = config_dir().and_then(|config| config.join("profiles").read_dir().ok());
        let mut paths: Vec<_> = folder.into_iter().flatten().flatten().map(|entry| entry.path()).collect();
        paths.sort();
        for path in paths.iter().filter(|path| is_toml(path)) {
            library.load(path)?;
        }
        Ok(library)
    }

    pub fn profiles(&self) -> &[&'static Profile] {
        &self.profiles
    }

    pub fn get(&self, name: &str) -> Option<&'static Profile> {
        let name = name.trim().to_lowercase();
        self.profiles.iter().copied().find(|profile| profile.name == name)
    }

    pub fn load(&mut self, path: &Path) -> Result<&'static Profile> {
        self.add(&SettingsFile::read(path)?)
    }

    /// A later profile replaces a user's earlier one of the same name.
    pub fn add(&mut self, file: &SettingsFile) -> Result<&'static Profile> {
        if let Some(same) = self.profiles.iter().find(|profile| profile.source.as_ref() == Some(&file.text)) {
            return Ok(same);
        }
        let reserved: Vec<&str> = built_in().map(|profile| profile.name.as_str()).chain(["hex"]).collect();
        let profile = Profile { source: Some(file.text.clone()), ..profile_file::parse(file, &reserved)? };
        // Profiles are few and live as long as the program; every reading borrows its names from one.
        let profile = &*Box::leak(Box::new(profile));
        self.profiles.retain(|known| known.name != profile.name);
        self.profiles.push(profile);
        Ok(profile)
    }

    /// A profile by name, or by the path of its file from `folder`.
    pub fn resolve(&mut self, word: &str, folder: &Path) -> Result<&'static Profile> {
        if is_toml(Path::new(word)) {
            return self.load(&folder.join(word.replace('\\', "/")));
        }
        let beside = folder.join(format!("{word}.toml"));
        match self.get(word) {
            Some(profile) => Ok(profile),
            None if beside.is_file() => self.load(&beside),
            None => {
                let names: Vec<&str> = self.profiles.iter().map(|profile| profile.name.as_str()).collect();
                let hint = did_you_mean(&word.to_lowercase(), &names);
                Err(anyhow!(
                    "{} is not a profile.{hint} Use {} or the path of a .toml file",
                    quoted(word),
                    names.join(", ")
                ))
            }
        }
    }

    /// Reads `ts-com:1`.
    pub fn device(&mut self, text: &str) -> Result<Device> {
        let (profile, address) = text
            .rsplit_once(':')
            .ok_or_else(|| anyhow!("{} has no address; write PROFILE:ADDRESS, like ts-com:1", quoted(text)))?;
        let profile = self.resolve(profile, Path::new(""))?;
        Ok(Device::new(profile, profile.protocol.parse_address(address).map_err(anyhow::Error::msg)?))
    }
}

fn is_toml(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml"))
}
