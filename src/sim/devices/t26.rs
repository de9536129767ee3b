//! A T26, which answers only a byte that stands alone.

use super::unit::{Behaviour, Place};
use crate::link::uart::Nanos;
use crate::protocol::t26::build_reply;

pub struct T26;

impl Behaviour for T26 {
    fn answer(&mut self, place: &mut Place, frame: &[u8], now: Nanos) -> Option<Vec<u8>> {
        (frame == place.address.to_wire()).then(|| build_reply(place.temperature(now, 0.0)))
    }
}
