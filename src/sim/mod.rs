//! A simulated bus, down to the bits. Faults change the waveform or a device's behaviour, never the bytes read.
//!
//! - [`wire`]: drivers on a pair of wires, and ears that listen to it
//! - [`devices`]: what each kind of device answers
//! - [`poller`]: a master
//! - [`bus`]: all of those together, with a fault; [`serve`]: the bus behind a pseudo-terminal
//! - [`serve_tcp`]: the Modbus devices behind a Modbus TCP gateway, with no wire

mod bus;
mod devices;
mod poller;
mod serve;
mod serve_tcp;
mod wire;

pub use bus::Scenario;
#[cfg(test)]
pub use bus::SimulatedBus;
pub use serve::Server;
pub use serve_tcp::{is_modbus, serve_modbus_tcp};

use crate::device::{Device, Library};
use crate::protocol::Address;

/// One of each kind of device.
pub fn all_five() -> Vec<Device> {
    let devices = [
        ("ts-com", 1, "Cold room"),
        ("th-transmitter", 2, "Store"),
        ("hh655", 23, "Lobby"),
        ("t26", 5, "Boiler"),
        ("m5000", 7, "Silo"),
    ];
    let library = Library::default();
    let device = |(profile, address, name): (&str, u8, &str)| {
        Some(Device { name: Some(name.into()), ..Device::new(library.get(profile)?, Address::Number(address)) })
    };
    devices.into_iter().filter_map(device).collect()
}
