//! What every simulated device has, and what each kind must do.

use crate::link::Line;
use crate::link::line::uart::Nanos;
use crate::protocol::Address;

/// How a device is reached, and the air around it. A setting may change the first two.
pub struct Surrounding {
    pub address: Address,
    pub line: Line,
    /// Sets this device's values apart from its neighbours'.
    pub phase: f64,
}

impl Surrounding {
    /// Between -1 and 1.
    pub fn drift(&self, now: Nanos, which: f64) -> f64 {
        let (seconds, phase) = (now as f64 / 1e9, self.phase + which * 2.1);
        0.8 * (seconds / 9.0 + phase).sin() + 0.2 * (seconds / 2.3 + phase * 3.0).sin()
    }

    pub fn temperature(&self, now: Nanos, channel: f64) -> f64 {
        21.0 + 3.0 * self.phase.cos() + 1.5 * self.drift(now, channel)
    }

    pub fn humidity(&self, now: Nanos) -> f64 {
        52.0 + 8.0 * self.phase.sin() + 3.0 * self.drift(now, 0.5)
    }
}

pub trait Behaviour: Send {
    /// The reply to `frame`, if the device gives one.
    fn answer(&mut self, place: &mut Surrounding, frame: &[u8], now: Nanos) -> Option<Vec<u8>>;
}
