//! A T26, which answers only a byte that stands alone.

use super::unit::{Behaviour, Surrounding};
use crate::link::line::uart::Nanos;
use crate::protocol::t26::build_reply;

pub struct SimulatedT26;

impl Behaviour for SimulatedT26 {
    fn answer(&mut self, place: &mut Surrounding, frame: &[u8], now: Nanos) -> Option<Vec<u8>> {
        (frame == place.address.to_wire()).then(|| build_reply(place.temperature(now, 0.0)))
    }
}
