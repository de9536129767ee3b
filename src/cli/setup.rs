//! What the shared flags amount to. A flag outranks the bus file.

use std::path::Path;

use anyhow::{Result, bail, ensure};

use super::args::{Baud, BusArgs};
use super::pointing;
use super::port_args::PortArgs;
use crate::analysis::filter::Filter;
use crate::device::bus_file::BusFile;
use crate::device::{Device, Library, Registry};
use crate::link::{Line, PortName, PortOptions};

pub struct Setup {
    pub library: Library,
    pub devices: Vec<Device>,
    pub line: Line,
    pub finds_baud: bool,
}

impl Setup {
    pub fn new(args: &BusArgs) -> Result<Self> {
        let mut library = Library::with_installed()?;
        for path in &args.profiles {
            library.load(path)?;
        }
        let file = args.bus.as_deref().map(|path| BusFile::read(path, &mut library)).transpose()?.unwrap_or_default();
        let (mut devices, from_file) = (file.devices.clone(), file.devices.len());
        for text in &args.devices {
            let device = library.device(text)?;
            match devices.iter().position(|other| other.clashes_with(&device)) {
                None => devices.push(device),
                Some(index) if index < from_file || devices[index].id() == device.id() => {
                    devices[index].profile = device.profile
                }
                Some(index) => {
                    bail!("{} and {} would answer the same request; name only one", devices[index].id(), device.id())
                }
            }
        }
        let baud = if let Some(Baud::Fixed(baud)) = args.baud { Some(baud) } else { file.baud };
        let line = Line {
            baud: baud.unwrap_or(Line::default().baud),
            format: args.line.or(file.format).unwrap_or(Line::default().format),
        };
        Ok(Self { library, devices, line, finds_baud: args.baud == Some(Baud::Auto) })
    }

    pub fn registry(&self) -> Registry {
        Registry::new(&self.devices)
    }

    pub fn port_options(&self, name: &Path, args: &PortArgs) -> Result<PortOptions> {
        Ok(PortOptions { name: PortName::parse(name)?, line: self.line, direction: args.direction, share: args.share })
    }

    /// The options for a port that is yet to be chosen, and whose name is to be filled in.
    pub fn port_template(&self, args: &PortArgs) -> Result<PortOptions> {
        self.port_options(Path::new(""), args)
    }

    /// `None` for a blank one.
    pub fn filter(&self, text: &str) -> Result<Option<Filter>> {
        Filter::parse(text, &self.library).map_err(|mistake| pointing(&mistake, text).context("--filter"))
    }

    pub fn refuse_auto(&self) -> Result<()> {
        ensure!(!self.finds_baud, "-b auto needs a port to listen on; here, give the rate itself, like -b 9600");
        Ok(())
    }
}
