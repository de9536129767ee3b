//! What a frame says about the world, where the protocol itself fixes the meaning.

use chrono::NaiveDateTime;

use super::field::Field;
use crate::base::text::Append;

pub const CELSIUS: &str = "°C";
pub const PERCENT_RH: &str = "%RH";
pub const TEMPERATURE: &str = "temperature";
pub const HUMIDITY: &str = "humidity";

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Measurement {
    pub quantity: &'static str,
    /// For a device that reports all of several like sensors in each reply.
    pub channel: Option<u16>,
    pub value: f64,
    pub decimals: u8,
    pub unit: &'static str,
}

impl Measurement {
    pub fn new(quantity: &'static str, value: f64, decimals: u8, unit: &'static str) -> Self {
        Self { quantity, channel: None, value, decimals, unit }
    }

    pub fn field(self, start: usize, len: usize) -> Field {
        Field::measure(self.quantity, start, len, self.value, self.decimals, self.unit)
    }
}

/// What a reply says about the device itself.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SelfReport {
    /// The alarms that are raised, in words.
    pub alarm: Option<String>,
    pub clock: Option<DeviceClock>,
    /// Each with a label of one word, such as `Serial`.
    pub facts: Vec<(&'static str, String)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DeviceClock {
    Reads(NaiveDateTime),
    Impossible,
}

impl std::fmt::Display for DeviceClock {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Reads(time) => time.fmt(out),
            Self::Impossible => out.write_str("an impossible date"),
        }
    }
}

/// A device's reason for not doing as it was asked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Refusal {
    pub code: u8,
    /// A gateway sent it because nothing answered, so it is no sign of a device.
    pub is_from_gateway: bool,
}

/// Appends `voltage-a 230.1 V, frequency 50.00 Hz`.
pub fn write_list(measurements: &[Measurement], out: &mut String) {
    for (index, measurement) in measurements.iter().enumerate() {
        if index > 0 {
            out.push_str(", ");
        }
        out.push_str(measurement.quantity);
        out.push(' ');
        out.fixed(measurement.value, measurement.decimals);
        if !measurement.unit.is_empty() {
            out.push(' ');
            out.push_str(measurement.unit);
        }
    }
}
