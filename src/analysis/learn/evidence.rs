//! Whether a checksum that fits some frames could have done so by chance.

use std::collections::{BTreeMap, BTreeSet};

use crate::protocol::custom::algorithm::Algorithm;
use crate::protocol::custom::checksum::Checksum;

/// Fewer different frames than this prove nothing, however well they fit.
pub const FEWEST_FRAMES: usize = 6;
/// A field with fewer values than this is more likely a state or a command than a checksum.
pub const FEWEST_VALUES: usize = 4;
/// The search tries about 2^17 combinations of algorithm, range and position.
const SEARCH_BITS: f64 = 17.0;
/// Chance must explain the fit less than once in 2^12 searches. The estimate is cautious, so it is in fact far rarer.
const MARGIN_BITS: f64 = 12.0;
/// A checksum that skips more than this, with only one byte changing, has been fitted to that byte.
const LONGEST_USUAL_HEADER: usize = 4;

/// Designers choose no constant, or all ones. Any other was fitted to the frames, and uses one of them up.
pub fn has_usual_constant(checksum: &Checksum) -> bool {
    checksum.constant == 0 || checksum.constant == checksum.algorithm.all_ones()
}

/// `agreeing` are those of `tried` different frames that pass `checksum`.
pub fn is_beyond_chance<'a>(checksum: &Checksum, agreeing: &[&'a [u8]], tried: usize) -> bool {
    // Frames that differ only where the checksum does not look count as one.
    let covered =
        |frame: &&'a [u8]| Some((frame.get(checksum.from..frame.len() - checksum.tail())?, checksum.actual(frame)?));
    let different: BTreeSet<(&[u8], u32)> = agreeing.iter().filter_map(covered).collect();
    let mut times_seen: BTreeMap<u32, usize> = BTreeMap::new();
    for (_, value) in &different {
        *times_seen.entry(*value).or_default() += 1;
    }
    if different.len() < FEWEST_FRAMES || times_seen.len() < FEWEST_VALUES || follows_one_byte(checksum, agreeing) {
        return false;
    }
    // A reading that wanders over 16 values is matched by luck once in 16 tries, not once in 256.
    let spread = times_seen.keys().max().zip(times_seen.keys().min()).map_or(0, |(most, least)| most - least);
    let bits_for_new_value = (f64::from(spread) + 1.0).log2();
    // And a value that half the frames have is matched every other time.
    let bits_for_repeats =
        |&times: &usize| (times - 1) as f64 * (different.len() as f64 / times as f64).log2().min(bits_for_new_value);
    let new_values = times_seen.len() - usize::from(!has_usual_constant(checksum));
    let bits = new_values as f64 * bits_for_new_value + times_seen.values().map(bits_for_repeats).sum::<f64>();
    bits - ways_to_choose(tried, agreeing.len()) >= SEARCH_BITS + MARGIN_BITS
}

/// In bits.
fn ways_to_choose(all: usize, chosen: usize) -> f64 {
    (0..chosen).map(|index| ((all - index) as f64 / (index + 1) as f64).log2()).sum()
}

/// Whether the supposed checksum may be a second counter, or a copy of a byte. When just one byte changes, both fit a
/// sum with some constant, so the sum is believed only if it needs no fitting.
fn follows_one_byte(checksum: &Checksum, frames: &[&[u8]]) -> bool {
    let covered_end = |frame: &[u8]| frame.len() - checksum.tail();
    let shortest = frames.iter().map(|frame| covered_end(frame)).min().unwrap_or(0);
    let is_common_kind = match checksum.algorithm {
        Algorithm::NegatedSum { bits: 8 | 16 } => has_usual_constant(checksum),
        algorithm => algorithm.bits() >= 8 && checksum.constant == 0,
    };
    let is_unfitted = is_common_kind && checksum.from <= LONGEST_USUAL_HEADER;
    let relations: [fn(u8, u8) -> u8; 3] = [u8::wrapping_sub, u8::wrapping_add, |check, byte| check ^ byte];
    (checksum.from..shortest).any(|at| {
        relations.iter().any(|relation| {
            let difference = |frame: &[u8]| checksum.actual(frame).map(|check| relation(check as u8, frame[at]));
            // One odd frame does not turn a counter into a checksum.
            let is_shared = |usual| frames.iter().filter(|frame| difference(frame) != usual).nth(1).is_none();
            let mut candidates = frames.iter().take(2).map(|frame| difference(frame));
            candidates.any(|usual| is_shared(usual) && (usual == Some(0) || !is_unfitted))
        })
    })
}
