//! A DL/T 645 electricity meter that answers the reads of both editions, and refuses everything else.

use super::unit::{Behaviour, Surrounding};
use crate::link::line::uart::Nanos;
use crate::protocol::dlt645::{self, DataItem, MeterMessage};
use crate::protocol::{Kind, Protocol, passes_check};

const REPLY: u8 = 0x80;
const ERROR_REPLY: u8 = 0xC0;
const NO_SUCH_DATA: u8 = 0x02;
const NOT_ALLOWED: u8 = 0x04;

pub struct Meter;

fn value(item: &DataItem, place: &Surrounding, now: Nanos) -> f64 {
    let drift = place.drift(now, f64::from(item.identifier % 7));
    match item.unit {
        "kWh" if item.name.starts_with("reverse") => 0.0,
        "kWh" => 1200.0 + 100.0 * place.phase + now as f64 / 1e12,
        "V" => 229.0 + 2.0 * drift,
        "A" => 5.0 + drift,
        "Hz" => 50.0 + 0.03 * drift,
        "" => 0.95 + 0.02 * drift,
        _ => 1.1 + 0.2 * drift,
    }
}

/// The data of the reply, or the flags of an error.
fn read(request: &MeterMessage, place: &Surrounding, now: Nanos) -> Result<Vec<u8>, u8> {
    if request.function() == dlt645::READ_ADDRESS {
        return Ok(place.address.to_wire());
    }
    let (edition, identifier) = request.identifier().ok_or(NOT_ALLOWED)?;
    let values: Vec<u8> = edition.items_of(identifier).flat_map(|item| item.encode(value(item, place, now))).collect();
    if values.is_empty() {
        return Err(NO_SUCH_DATA);
    }
    Ok([&request.data[..edition.identifier_len()], &values].concat())
}

impl Behaviour for Meter {
    fn answer(&mut self, place: &mut Surrounding, frame: &[u8], now: Nanos) -> Option<Vec<u8>> {
        let request = MeterMessage::parse(frame).filter(|_| passes_check(Protocol::Dlt645, frame))?;
        if request.kind != Kind::Request || !request.address.matches(place.address) {
            return None;
        }
        Some(match read(&request, place, now) {
            Ok(data) => dlt645::build(place.address, request.function() | REPLY, &data),
            Err(flags) => dlt645::build(place.address, request.function() | ERROR_REPLY, &[flags]),
        })
    }
}
