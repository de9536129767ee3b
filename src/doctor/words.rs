//! The parts of a finding's words that are chosen last.

use crate::protocol::Station;

/// Stands in a title or in evidence for the name of the device at fault, which is chosen last.
pub const DEVICE: &str = "{device}";
/// Stands in a title for the confidence.
pub const PROBABLY: &str = "{probably}";

/// What to call a device: a report says `modbus:1`, and the console `ts-com:1`, as its other panes do.
pub type Names<'a> = &'a dyn Fn(Station) -> String;

/// What a report calls a device.
pub fn plain_name(station: Station) -> String {
    station.to_string()
}
