//! What a scan is to try.

use std::time::Duration;

use crate::base::text::{parse_integer, quoted};
use crate::base::time::millis;
use crate::link::line::{COMMON_BAUDS, parse_baud};
use crate::link::{Format, Line, Parity, PortName};
use crate::protocol::{Address, Protocol};

/// Scanning stops where the specification does, unless addresses are given.
const LAST_MODBUS_ADDRESS: u8 = 247;
pub const DEFAULT_TIMEOUT: Duration = millis(150);

#[derive(Clone, Debug)]
pub struct Plan {
    /// Empty for all four.
    pub protocols: Vec<Protocol>,
    pub addresses: Option<Vec<Address>>,
    pub lines: Vec<Line>,
    pub timeout: Duration,
}

/// Reads `1-20`, `5` or `1,3,10-12`.
pub fn parse_addresses(text: &str) -> Result<Vec<Address>, String> {
    let number = |word: &str| parse_integer(word.trim()).and_then(|value| u8::try_from(value).ok());
    let range = |part: &str| {
        let (low, high) = part.split_once('-').unwrap_or((part, part));
        number(low).zip(number(high)).filter(|(low, high)| low <= high).map(|(low, high)| low..=high)
    };
    let ranges: Option<Vec<_>> = text.split(',').map(range).collect();
    let ranges = ranges.ok_or_else(|| {
        format!("{} is not a list of addresses from 0 to 255; write it like 1-20 or 1,3,10-12", quoted(text))
    })?;
    Ok((0..=255).filter(|address| ranges.iter().any(|range| range.contains(address))).map(Address::Number).collect())
}

/// Each baud rate with each parity. An empty list keeps what `line` has.
pub fn lines_to_try(bauds: &[String], parities: &[String], line: Line) -> Result<Vec<Line>, String> {
    let bauds_in = |word: &String| {
        if word.eq_ignore_ascii_case("all") { Ok(COMMON_BAUDS.to_vec()) } else { parse_baud(word).map(|it| vec![it]) }
    };
    let parities_in = |word: &String| match word.trim().to_lowercase().as_str() {
        "all" => Ok(Parity::ALL.to_vec()),
        word => Parity::from_name(word)
            .map(|it| vec![it])
            .ok_or_else(|| format!("{} is not a parity; use none, even, odd or all", quoted(word))),
    };
    let mut bauds = bauds.iter().map(bauds_in).collect::<Result<Vec<_>, _>>()?.concat();
    let mut parities = parities.iter().map(parities_in).collect::<Result<Vec<_>, _>>()?.concat();
    bauds.extend(bauds.is_empty().then_some(line.baud));
    parities.extend(parities.is_empty().then_some(line.format.parity));
    Ok(parities
        .iter()
        .flat_map(|&parity| bauds.iter().map(move |&baud| Line { baud, format: Format { parity, ..line.format } }))
        .collect())
}

impl Plan {
    pub(super) fn wants(&self, protocol: Protocol) -> bool {
        self.protocols.is_empty() || self.protocols.contains(&protocol)
    }

    /// In order. No protocol is the one byte that a T26 and an M5000 both answer.
    pub(super) fn probes(&self) -> impl Iterator<Item = (Line, Option<Protocol>, Address)> {
        let one_byte = if self.wants(Protocol::M5000) {
            Some(None)
        } else {
            self.wants(Protocol::T26).then_some(Some(Protocol::T26))
        };
        let kinds =
            [Protocol::ModbusRtu, Protocol::Hh655].into_iter().filter(|it| self.wants(*it)).map(Some).chain(one_byte);
        let places = self.lines.iter().flat_map(|&line| (0..=255).map(move |address| (line, Address::Number(address))));
        places.flat_map(move |(line, address)| kinds.clone().map(move |protocol| (line, protocol, address))).filter(
            |(_, protocol, address)| match &self.addresses {
                _ if !protocol.unwrap_or(Protocol::T26).rules().addressing().allows(*address) => false,
                Some(addresses) => addresses.contains(address),
                None => *protocol != Some(Protocol::ModbusRtu) || *address <= Address::Number(LAST_MODBUS_ADDRESS),
            },
        )
    }

    /// Refuses a plan that cannot be carried out on `port`, which is at `line`.
    pub fn check(&self, port: &PortName, line: Line) -> Result<(), String> {
        if matches!(port, PortName::Tcp(_)) && self.lines != [line] {
            return Err("a tcp:// port cannot change its line settings, so it cannot try others; use rfc2217://".into());
        }
        self.probes().next().map(drop).ok_or_else(|| {
            "no such device can have those addresses; an HH655 takes 0 to 98, the others 1 to 255".into()
        })
    }
}
