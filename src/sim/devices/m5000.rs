//! An M5000, which answers only a byte that stands alone.

use super::unit::{Behaviour, Surrounding};
use crate::link::line::uart::Nanos;
use crate::protocol::m5000::{Slot, build_reply};

const SENSORS: [u16; 3] = [1, 2, 3];

pub struct SimulatedM5000;

impl Behaviour for SimulatedM5000 {
    fn answer(&mut self, place: &mut Surrounding, frame: &[u8], now: Nanos) -> Option<Vec<u8>> {
        let slot = |sensor| Slot { temperature: place.temperature(now, f64::from(sensor)), sensor };
        (frame == place.address.to_wire()).then(|| build_reply(&SENSORS.map(slot)))
    }
}
