//! A sender puts the two bytes of its CRC in the wrong order.

use std::collections::BTreeMap;

use super::context::RuleContext;
use crate::base::text::counted;
use crate::doctor::finding::Confidence;
use crate::doctor::ledger::symptom::Symptom;
use crate::doctor::survey::repair::Repair;
use crate::doctor::survey::stretch::{Repaired, Survey};
use crate::doctor::suspicion::Suspicion;
use crate::doctor::thresholds::PATTERN;
use crate::doctor::words::{DEVICE, PROBABLY};
use crate::link::Fault;
use crate::protocol::Station;

/// One frame in 65,536 is right by chance with its CRC exchanged, so two are proof.
const FEWEST_PROVEN: usize = 2;

fn swapped_crc(survey: &Survey, station: Option<Station>, frames: &[&Repaired]) -> Suspicion {
    let (example, sender) = (frames[0].example(), station.map_or("The master".into(), |_| format!("Device {DEVICE}")));
    // A device that swaps its CRC wants it so in its requests too.
    let is_to_it = |it: &&Repaired| it.repair == Repair::SwappedCrc && it.sender.is_none();
    let action = match station {
        Some(_) => {
            "Modbus sends the CRC's low byte first. Look for a CRC or byte order setting in the device, or newer \
             firmware. To use it as it is, set checksum = \"swapped\" for it in the bus file."
        }
        None => "Modbus sends the CRC's low byte first, and devices ignore these requests. Correct the master's CRC.",
    };
    let confidence = Confidence::likely_if(frames.len() >= PATTERN);
    Suspicion::new(Fault::SwappedCrc, confidence, station, frames.iter().map(|repaired| repaired.record))
        .titled(format!("{sender} {PROBABLY} sends its two CRC bytes in the wrong order"))
        .causing(survey.repaired.iter().filter(is_to_it).map(|repaired| repaired.record))
        .shown_by(&[Symptom::SwappedCrc])
        .evidence(move |_, count| {
            format!("{} would be right with the two CRC bytes exchanged; {example}.", counted(count, "damaged frame"))
        })
        .action(action)
}

/// One for each device that does it. The master is named only where no device answers it in kind.
pub fn check(survey: &Survey, _: &mut RuleContext) -> Vec<Suspicion> {
    let mut by_sender: BTreeMap<Option<Station>, Vec<&Repaired>> = BTreeMap::new();
    for repaired in survey.repaired.iter().filter(|repaired| repaired.repair == Repair::SwappedCrc) {
        by_sender.entry(repaired.sender).or_default().push(repaired);
    }
    by_sender.retain(|_, frames| frames.len() >= survey.fewest(FEWEST_PROVEN));
    if by_sender.len() > 1 {
        by_sender.remove(&None);
    }
    by_sender.iter().map(|(station, frames)| swapped_crc(survey, *station, frames)).collect()
}
