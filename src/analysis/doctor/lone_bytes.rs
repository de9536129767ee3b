//! Until a T26 or M5000 has answered, its one-byte request is noise to the splitter. But noise does not keep one value.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::time::Duration;

use super::thresholds::{PATTERN, Share};
use crate::analysis::Record;
use crate::base::time::millis;
use crate::protocol::{Address, Kind, Protocol, Station, is_idle_glitch};

/// A byte that comes this long after a damaged frame is not its remnant: it is over two of an adapter's reads later.
const CLEAR_OF_DAMAGE: Duration = millis(40);
/// Among many strays some values recur by chance, so the recurring ones must be most of them.
const MOSTLY_RECURRING: Share = Share::percent(75);

fn lone_byte(record: &Record) -> Option<u8> {
    let [byte] = record.frame.bytes[..] else { return None };
    (record.frame.kind == Kind::Noise && !is_idle_glitch(byte)).then_some(byte)
}

/// `records` with the lone bytes that recur made requests, and the devices so presumed.
pub fn as_requests(records: &[Record]) -> (Cow<'_, [Record]>, Vec<Station>) {
    let mut counts: BTreeMap<u8, usize> = BTreeMap::new();
    // The remnant of a damaged frame can recur too.
    let is_apart = |at: usize| {
        at == 0
            || records[at - 1].frame.is_sound()
            || records[at - 1].frame.bytes.len() == 1
            || records[at].frame.after(&records[at - 1].frame) > Some(CLEAR_OF_DAMAGE)
    };
    (0..records.len())
        .filter(|&at| is_apart(at))
        .filter_map(|at| lone_byte(&records[at]))
        .for_each(|byte| *counts.entry(byte).or_default() += 1);
    let total: usize = counts.values().sum();
    counts.retain(|_, count| *count >= PATTERN);
    if !MOSTLY_RECURRING.is_reached(counts.values().sum(), total) || counts.is_empty() {
        return (records.into(), Vec::new());
    }
    let mut records = records.to_vec();
    for record in &mut records {
        if let Some(byte) = lone_byte(record).filter(|byte| counts.contains_key(byte)) {
            (record.frame.kind, record.frame.protocol, record.address) =
                (Kind::Request, Some(Protocol::T26), Some(Address::Number(byte)));
        }
    }
    (
        records.into(),
        counts.into_keys().map(|byte| Station { protocol: Protocol::T26, address: Address::Number(byte) }).collect(),
    )
}
