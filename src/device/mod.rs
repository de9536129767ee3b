//! What kinds of device there are, which are on this bus, and what their frames measure.
//!
//! - [`number`]: registers to numbers and back
//! - [`profile`], [`profile_file`], [`library`]: a kind of device, its TOML, and all the kinds known
//! - [`bus_file`]: the user's list of devices
//! - [`registry`]: named devices and [`guess`]ed ones, and the [`Reading`]s in their frames

pub mod bus_file;
mod guess;
pub mod library;
pub mod number;
pub mod profile;
mod profile_file;
pub mod registry;

use std::time::Duration;

pub use library::Library;
pub use number::Amount;
pub use profile::{Profile, Register, RegisterRole};
pub use registry::Registry;

use crate::base::text::printable;
use crate::protocol::{Address, Station};

/// A device that the user has named.
#[derive(Clone, Debug)]
pub struct Device {
    pub profile: &'static Profile,
    pub address: Address,
    pub name: Option<String>,
    pub every: Option<Duration>,
    pub ignores_checksum: bool,
}

impl Device {
    pub fn new(profile: &'static Profile, address: Address) -> Self {
        Self { profile, address, name: None, every: None, ignores_checksum: false }
    }

    pub fn station(&self) -> Station {
        Station { protocol: self.profile.protocol.family(), address: self.address }
    }

    pub fn id(&self) -> String {
        self.profile.id(self.address)
    }

    /// Whether one request would reach both.
    pub fn clashes_with(&self, other: &Device) -> bool {
        let (mine, theirs) = (self.profile.protocol, other.profile.protocol);
        self.address == other.address && (mine == theirs || (mine.is_one_byte() && theirs.is_one_byte()))
    }
}

/// One measurement from one frame.
#[derive(Clone, Copy, Debug)]
pub struct Reading {
    pub profile: &'static Profile,
    pub address: Address,
    pub channel: Option<u16>,
    pub quantity: &'static str,
    pub amount: Amount,
    pub unit: &'static str,
    /// The name that the profile gives this value, if it is one of a list.
    pub label: Option<&'static str>,
    /// The profile is a guess.
    pub guessed: bool,
    /// The frame failed its checksum, which the user told us to ignore.
    pub unverified: bool,
}

impl Reading {
    /// Appends `25.6 °C`.
    pub fn write(&self, out: &mut String) {
        match self.label {
            Some(label) => out.push_str(&printable(label)),
            None => self.amount.write(out),
        }
        if !self.unit.is_empty() {
            out.push(' ');
            out.push_str(self.unit);
        }
    }

    /// Whether the unit alone says what was measured.
    pub fn is_self_evident(&self) -> bool {
        matches!(self.quantity, crate::protocol::TEMPERATURE | crate::protocol::HUMIDITY) && !self.unit.is_empty()
    }

    /// Appends `25.6 °C` or `voltage 230.1 V`.
    pub fn write_named(&self, out: &mut String) {
        if !self.is_self_evident() {
            out.push_str(self.quantity);
            out.push(' ');
        }
        self.write(out);
    }
}
