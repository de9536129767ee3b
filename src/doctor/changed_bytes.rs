//! Frames that are right once one change is undone: a CRC in the wrong order, or a port in text mode.

use std::collections::BTreeMap;

use super::finding::Confidence;
use super::incident::{Incident, sample};
use super::regular_damage::{Uniformity, uniformity, varying_checksums};
use super::repair::{Repair, XOFF, XON};
use super::survey::{Mended, Survey};
use super::suspicion::Suspicion;
use super::symptom::Symptom;
use super::text::is_text;
use super::thresholds::{HABIT, PATTERN, Share};
use crate::base::text::counted;
use crate::link::Fault;
use crate::protocol::Station;

/// One frame in 65,536 is right by chance with one change undone, so two are proof.
const FEWEST_PROVEN: usize = 2;
/// Where many changes are tried on each frame, a few in a hundred pass by chance. A port that clears the eighth bit
/// also damages long frames, which cannot be proven, so not all of the damage is asked for.
const BEYOND_CHANCE: Share = Share::one_in(3);

fn example(mended: &Mended) -> String {
    format!("for example {} should be {}", sample(&mended.heard), sample(&mended.sent.bytes))
}

fn swapped_crc(station: Option<Station>, frames: &[&Mended]) -> Suspicion {
    let example = example(frames[0]);
    let action = match station {
        Some(_) => {
            "Modbus sends the CRC's low byte first. Look for a CRC or byte order setting in the device, or newer \
             firmware. To use it as it is, set checksum = \"swapped\" for it in the bus file."
        }
        None => "Modbus sends the CRC's low byte first, and devices ignore these requests. Correct the master's CRC.",
    };
    let confidence = Confidence::likely_if(frames.len() >= PATTERN);
    Suspicion::new(Fault::SwappedCrc, confidence, station, frames.iter().map(|mended| mended.record))
        .shown_by(&[Symptom::SwappedCrc])
        .evidence(move |_, count| {
            format!("{} would be right with the two CRC bytes exchanged; {example}.", counted(count, "damaged frame"))
        })
        .action(action)
}

/// One for each device that does it. The master is named only where no device answers it in kind.
pub fn swapped_crcs(survey: &Survey) -> Vec<Suspicion> {
    let mut by_sender: BTreeMap<Option<Station>, Vec<&Mended>> = BTreeMap::new();
    for mended in survey.mended.iter().filter(|mended| mended.repair == Repair::SwappedCrc) {
        by_sender.entry(mended.sender).or_default().push(mended);
    }
    by_sender.retain(|_, frames| frames.len() >= survey.fewest(FEWEST_PROVEN));
    if by_sender.len() > 1 {
        by_sender.remove(&None);
    }
    by_sender.iter().map(|(station, frames)| swapped_crc(*station, frames)).collect()
}

/// A long frame has too many bits to try. But a CRC that takes many values and never has a top bit has lost it.
fn top_bits_never_set(survey: &Survey) -> Option<Suspicion> {
    let incidents: Vec<&Incident> = survey.incidents.iter().chain(&survey.regular).collect();
    if varying_checksums(&incidents)?.len() < HABIT
        || uniformity(&incidents) != Some(Uniformity::OnlyChecksumFails)
        || !incidents.iter().all(|it| it.bytes.is_ascii() && !is_text(&it.bytes))
    {
        return None;
    }
    let example = incidents[0].sample();
    let suspicion = Suspicion::new(Fault::TextMode, Confidence::Possible, None, incidents.iter().map(|it| it.record()))
        .evidence(move |_, count| {
            format!("In {count} replies of the right length, no byte has its eighth bit, not even in the CRC; for example {example}.")
        })
        .action(action(Repair::TopBitsCleared));
    Some(suspicion)
}

fn action(repair: Repair) -> String {
    let setting = match repair {
        Repair::Eaten(XON | XOFF) => "Turn XON/XOFF flow control off",
        Repair::TopBitsCleared => "Set eight data bits",
        _ => "Turn the translation of line ends off",
    };
    format!(
        "{setting} in the port or serial server that these frames pass through. On Linux the program must make \
         its port raw, as `stty -F PORT raw -echo -ixon -ixoff cs8` does; in firmware, do not send through the \
         console's stream. The wiring is not at fault."
    )
}

pub fn text_mode(survey: &Survey) -> Option<Suspicion> {
    undone_changes(survey).or_else(|| top_bits_never_set(survey))
}

fn undone_changes(survey: &Survey) -> Option<Suspicion> {
    let mended: Vec<&Mended> = survey.mended.iter().filter(|mended| mended.repair != Repair::SwappedCrc).collect();
    let count_of = |repair: Repair| mended.iter().filter(|it| it.repair == repair).count();
    let commonest = mended.iter().map(|it| it.repair).max_by_key(|repair| count_of(*repair))?;
    let is_proven = commonest.is_proof() && count_of(commonest) >= survey.fewest(FEWEST_PROVEN);
    let is_usual = mended.len() >= survey.fewest(PATTERN)
        && BEYOND_CHANCE.is_reached(mended.len(), mended.len() + survey.incidents.len());
    if !is_proven && !is_usual {
        return None;
    }
    let example = example(mended.iter().find(|it| it.repair == commonest)?);
    let confidence = Confidence::likely_if(mended.len() >= PATTERN);
    let suspicion = Suspicion::new(Fault::TextMode, confidence, None, mended.iter().map(|mended| mended.record))
        .shown_by(&[Symptom::TextMode])
        .evidence(move |_, count| {
            format!("{} would be right once {}; {example}.", counted(count, "damaged frame"), commonest.text())
        })
        .action(action(commonest));
    Some(suspicion)
}
