//! Which device is at each address, by the user's word or by a guess, and the readings in its frames.

use std::collections::{BTreeMap, BTreeSet};

use super::bus_file::Listed;
use super::guess::Guesses;
use super::profile::Decoded;
use super::{Amount, Device, Profile, Reading, Register, library};
use crate::protocol::measurement::Measurement;
use crate::protocol::modbus::{Access, Message};
use crate::protocol::{Address, Check, Frame, Kind, Station};

#[derive(Clone, Copy)]
pub struct Identity {
    pub profile: &'static Profile,
    pub guessed: bool,
}

#[derive(Clone, Default)]
pub struct Registry {
    named: BTreeMap<Station, Device>,
    /// Those named from the start, which outrank a recording's.
    pinned: BTreeSet<Station>,
    guesses: Guesses,
    decoded: Decoded,
}

impl Registry {
    pub fn new(devices: &[Device]) -> Self {
        let named: BTreeMap<_, _> = devices.iter().map(|device| (device.station(), device.clone())).collect();
        Self { pinned: named.keys().copied().collect(), named, ..Self::default() }
    }

    /// Takes a recording's word, unless the command line has given another.
    pub fn name(&mut self, device: Device) {
        if !self.pinned.contains(&device.station()) {
            self.rename(device);
        }
    }

    pub fn rename(&mut self, device: Device) {
        self.named.insert(device.station(), device);
    }

    pub fn named(&self, station: Station) -> Option<&Device> {
        self.named.get(&station)
    }

    pub fn devices(&self) -> impl Iterator<Item = &Device> {
        self.named.values()
    }

    pub fn identity(&self, station: Station) -> Identity {
        match self.named(station) {
            Some(device) => Identity { profile: device.profile, guessed: false },
            None => match self.guesses.standing(station.address).filter(|_| station.protocol.is_modbus()) {
                Some(profile) => Identity { profile, guessed: true },
                None => Identity { profile: library::plain(station.protocol), guessed: false },
            },
        }
    }

    pub fn listed(&self, station: Station) -> Listed {
        let Identity { profile, guessed } = self.identity(station);
        Listed {
            device: self.named(station).cloned().unwrap_or_else(|| Device::new(profile, station.address)),
            guessed,
            line: None,
        }
    }

    /// `ts-com:1`, with a `?` after a guess.
    pub fn label(&self, station: Station) -> String {
        let Identity { profile, guessed } = self.identity(station);
        profile.id(station.address) + if guessed { "?" } else { "" }
    }

    /// Whether the traffic so far leaves `profile` possible at `address`.
    pub fn could_be(&self, address: Address, profile: &Profile) -> bool {
        self.guesses.could_be(address, profile)
    }

    /// The measurements and the settings in `reply`, which `station` sent in answer to `request`.
    pub fn read(
        &mut self,
        station: Station,
        reply: &Frame,
        request: Option<&[u8]>,
    ) -> (Vec<Reading>, Vec<(&'static Register, Amount)>) {
        if reply.check == Check::Bad && !self.named(station).is_some_and(|device| device.ignores_checksum) {
            return Default::default();
        }
        if station.protocol.is_modbus()
            && self.guesses.are_all_ruled_out(station.address)
            && self.named(station).is_none()
        {
            return Default::default();
        }
        self.decoded.forget();
        let (message, mut values) = (reply.message(), None);
        if let Some(message) = &message
            && let Some(request) = request.and_then(|bytes| Message::of(reply.protocol?, bytes))
        {
            values = message.values_for(&request);
            self.guesses.learn(message, &request, values.as_ref(), &mut self.decoded);
        }
        let named = self.named(station).map(|device| device.profile);
        let settings = named.zip(values.as_ref()).map(|(profile, values)| {
            self.decoded.of(profile, values).iter().copied().filter(|(register, _)| !register.is_measurement).collect()
        });
        (self.readings(station, reply, values), settings.unwrap_or_default())
    }

    fn readings(&mut self, station: Station, reply: &Frame, values: Option<Access>) -> Vec<Reading> {
        let unverified = reply.check == Check::Bad;
        let Identity { profile, guessed } = self.identity(station);
        let address = station.address;
        let reading = |quantity, amount, unit| Reading {
            profile,
            address,
            channel: None,
            quantity,
            amount,
            unit,
            label: None,
            guessed,
            unverified,
        };
        match values {
            _ if reply.kind != Kind::Reply => Vec::new(),
            Some(values) => {
                let decoded = self.decoded.of(profile, &values);
                let measured =
                    decoded.iter().filter(|(register, amount)| register.is_measurement && amount.value().is_finite());
                let mut readings = Vec::with_capacity(decoded.len());
                for &(register, amount) in measured {
                    readings.push(Reading {
                        label: register.label(amount),
                        ..reading(&register.name, amount, &register.unit)
                    });
                }
                readings
            }
            None => {
                let measured = station.protocol.rules().measurements(&reply.bytes).into_iter();
                let reading = |Measurement { quantity, channel, value, decimals, unit }| Reading {
                    channel,
                    ..reading(quantity, Amount::Fixed(value, decimals), unit)
                };
                measured.map(reading).collect()
            }
        }
    }
}
