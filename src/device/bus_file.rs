//! The bus file: line settings and the devices on the bus.

use std::fmt::Write as _;
use std::io::Write as _;
use std::path::Path;

use anyhow::{Context, Result};

use super::{Device, Library};
use crate::base::places::create_new;
use crate::base::settings_file::{Entry, SettingsFile};
use crate::base::time::parse_span;
use crate::link::line::parse_baud;
use crate::link::{Format, Line};

#[derive(Default)]
pub struct BusFile {
    pub baud: Option<u32>,
    pub format: Option<Format>,
    pub devices: Vec<Device>,
}

impl BusFile {
    pub fn read(path: &Path, library: &mut Library) -> Result<Self> {
        let file = SettingsFile::read(path)?;
        let root = file.root(&["baud", "line", "device"])?;
        let mut devices: Vec<Device> = Vec::new();
        for section in root.list("device", &["profile", "address", "name", "every", "checksum"])? {
            let (profile, address) = (section.require("profile")?, section.require("address")?);
            let resolved = library.resolve(&profile.text()?, path.parent().unwrap_or(Path::new("")));
            let profile = resolved.map_err(|error| profile.error(format!("{error:#}")))?;
            let checksum =
                section.optional("checksum", |entry| entry.choice(&[("verify", false), ("ignore", true)]))?;
            let device = Device {
                profile,
                address: address.parsed(|text| profile.protocol.parse_address(text))?,
                name: section.optional("name", Entry::text)?.filter(|name| !name.is_empty()),
                every: section.optional("every", |entry| entry.parsed(parse_span))?,
                ignores_checksum: checksum == Some(true),
            };
            if let Some(other) = devices.iter().find(|other| other.clashes_with(&device)) {
                return Err(
                    address.error(format!("{} already has this address; change or remove one of the two", other.id()))
                );
            }
            devices.push(device);
        }
        Ok(Self {
            baud: root.optional("baud", |entry| entry.parsed(parse_baud))?,
            format: root.optional("line", |entry| entry.parsed(str::parse))?,
            devices,
        })
    }
}

/// A device to save, and what the reader of the file should know about it.
#[derive(Clone)]
pub struct Listed {
    pub device: Device,
    pub guessed: bool,
    /// Where it was found, if not at the file's own settings.
    pub line: Option<Line>,
}

fn render(line: Line, devices: &[Listed]) -> String {
    let mut text = format!("version = 1\nbaud = {}\nline = \"{}\"\n", line.baud, line.format);
    for Listed { device, guessed, line: found_at } in devices {
        let guess = if *guessed { "  # guessed from its registers: check the label" } else { "" };
        let mut entry =
            format!("[[device]]\nprofile = \"{}\"{guess}\naddress = {}\n", device.profile.name, device.address);
        entry.extend(device.name.as_deref().map(|name| format!("name = {}\n", toml::Value::from(name))));
        entry.extend(device.every.map(|every| format!("every = \"{}\"\n", humantime::format_duration(every))));
        entry.extend(device.ignores_checksum.then_some("checksum = \"ignore\"\n"));
        let _ = match found_at.filter(|found_at| *found_at != line) {
            Some(other) => write!(
                text,
                "\n# Found at {other}, so it cannot be polled with the rest.\n# {}\n",
                entry.trim_end().replace('\n', "\n# ")
            ),
            None => write!(text, "\n{entry}"),
        };
    }
    text
}

/// Never overwrites.
pub fn save(path: &Path, line: Line, devices: &[Listed]) -> Result<()> {
    create_new(path)?
        .write_all(render(line, devices).as_bytes())
        .with_context(|| format!("cannot write {}", path.display()))
}
