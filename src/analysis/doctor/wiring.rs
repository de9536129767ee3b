//! Some frames are damaged. Where the damage falls, and what it looks like, tells the causes apart.

use std::collections::{BTreeMap, BTreeSet};

use super::drivers;
use super::exchange::{Exchange, Fate, commonest, others_answering};
use super::finding::{Confidence, Finding};
use super::incident::Incident;
use super::survey::Survey;
use super::thresholds::{HABIT, HALF, PATTERN, Share};
use crate::analysis::Record;
use crate::base::text::counted;
use crate::link::Fault;
use crate::protocol::Station;

/// Two devices on one address spoil only their own replies. The rest allows for what spills over.
const SINGLED_OUT: Share = Share::percent(85);
/// Both answer every request, so at least this many of its replies suffer.
const OFTEN_SPOILT: Share = Share::one_in(4);
/// Noise that spoilt this many of one device's replies could not have spared the others.
const MOSTLY_SPOILT: Share = Share::percent(70);
/// The length taken for a reply whose request does not settle it: that of a short read.
const USUAL_REPLY_LEN: usize = 8;

/// Rarer strays than this come from plugging something in. A floating line gives one at most turnarounds.
const STRAYS_RECUR: Share = Share::one_in(50);
/// A floating line glitches as a driver takes or releases it, and noise does so at any time.
const BESIDE_FRAMES: Share = Share::percent(85);
/// A floating line damages few frames for the strays that it gives. More is allowed where the strays are plain to see.
const LITTLE_DAMAGE: Share = Share::one_in(6);
const STRAYS_ABOUND: Share = Share::one_in(4);
/// So many strays beside frames are not there by chance.
const STRAYS_BEYOND_DOUBT: usize = 6;

/// Damage is scattered once it has hit this many senders, of whom the master is one.
const SCATTERED_OVER: usize = 3;

fn duplicate_address(survey: &Survey) -> Option<Finding> {
    // What follows straight after a wreck is more of the same wreck.
    let is_remnant = |incident: &Incident| {
        let follows_wreck =
            survey.exchanges[..incident.exchanges_before].last().is_some_and(|it| it.fate == Fate::Damaged);
        incident.follows.is_none() && !incident.is_request && follows_wreck
    };
    let wrecks = survey.incidents.iter().filter(|it| !is_remnant(it)).map(|it| (it.station(), it.record()));
    let signs: Vec<_> =
        wrecks.chain(survey.doubled.iter().map(|(station, record)| (Some(*station), *record))).collect();
    let (station, count) = commonest(signs.iter().map(|(station, _)| *station))?;
    let stations = survey.stations();
    let exchanges = stations.get(&station)?;
    let doubled = survey.doubled.iter().filter(|(from, _)| *from == station).count();
    // A device with long replies collects most of any noise, so the others must have had their chance to be hit.
    let reply_len = |exchange: &&Exchange| exchange.request.frame.as_request().reply_len().unwrap_or(USUAL_REPLY_LEN);
    let is_no_noise = MOSTLY_SPOILT.is_reached(count, exchanges.len())
        || !HALF.is_reached(exchanges.iter().map(reply_len).sum(), survey.bytes)
        || doubled >= PATTERN;
    let is_singled_out = SINGLED_OUT.is_reached(count, signs.len()) && is_no_noise;
    if count < PATTERN || !OFTEN_SPOILT.is_reached(count, exchanges.len()) || !is_singled_out {
        return None;
    }
    let records = signs.iter().filter(|(from, _)| *from == Some(station)).map(|(_, record)| *record);
    Some(Finding::new(Fault::DuplicateAddress, Confidence::Possible, Some(station), records).saying(
        format!(
            "Of {} to {station}, {} got a damaged reply and {doubled} got two. The requests and {} are clean.",
            counted(exchanges.len(), "request"),
            count - doubled,
            counted(others_answering(&stations, station), "other device")
        ),
        "Unplug the device you know by this address. If the address still answers, there are two. If \
         not, check that device's own wiring and power, which can look the same.",
    ))
}

fn no_bias(survey: &Survey, is_damage_explained: bool) -> Option<Finding> {
    let (glitches, frames) = (survey.glitches.len(), survey.good_frames);
    let damage = if is_damage_explained { 0 } else { survey.incidents.len() };
    let hugs_frames = BESIDE_FRAMES.is_reached(survey.glitches_beside_frames, glitches);
    let is_no_noise = damage < PATTERN
        || !LITTLE_DAMAGE.is_exceeded(damage, glitches)
        || (hugs_frames && STRAYS_ABOUND.is_reached(glitches, frames) && !HALF.is_exceeded(damage, glitches));
    if glitches < PATTERN || frames == 0 || !STRAYS_RECUR.is_reached(glitches, frames) || !is_no_noise {
        return None;
    }
    let values: BTreeSet<String> =
        survey.glitches.iter().map(|record| format!("{:02X}", record.frame.bytes[0])).collect();
    let confidence = Confidence::likely_if(hugs_frames && glitches >= STRAYS_BEYOND_DOUBT);
    Some(Finding::new(Fault::NoBias, confidence, None, survey.glitches.iter().copied()).saying(
        format!(
            "{} ({}) among {}, {} of them right beside a frame, as a driver takes or releases the line.",
            counted(glitches, "stray byte"),
            Vec::from_iter(values).join(", "),
            counted(frames, "intact frame"),
            survey.glitches_beside_frames
        ),
        "Measure between A and B on the idle bus. Under 200 mV, add bias resistors (about 680 Ω to 5 \
         V and to ground) at one place. Over it, suspect a faulty converter, which looks the same.",
    ))
}

fn noise(survey: &Survey) -> Option<Finding> {
    let hits: Vec<&Record> =
        survey.incidents.iter().map(Incident::record).chain(survey.strays.iter().copied()).collect();
    if hits.len() < PATTERN {
        return None;
    }
    let devices: BTreeSet<Station> = survey.incidents.iter().filter_map(Incident::station).collect();
    let elsewhere = survey.incidents.iter().filter(|incident| incident.follows.is_none()).count();
    let is_scattered = devices.len() + usize::from(elsewhere > 0) >= SCATTERED_OVER;
    let confidence = Confidence::likely_if(is_scattered && hits.len() >= HABIT);
    Some(Finding::new(Fault::Noise, confidence, None, hits).saying(
        format!(
            "{} beside {}: replies of {}, and {elsewhere} where a request was due. There are also {}.",
            counted(survey.incidents.len(), "damaged frame"),
            counted(survey.good_frames, "good one"),
            counted(devices.len(), "device"),
            counted(survey.strays.len() + survey.glitches.len(), "stray byte")
        ),
        "Bytes cannot tell these apart, so check each: 120 Ω at both ends (60 Ω across A and B with \
         the power off), short stubs, a common ground, the shield earthed at one end, and distance \
         from drives and power cables.",
    ))
}

/// `causes` are the findings about timing, some of which damage frames too.
pub fn findings(survey: &Survey, causes: &[Finding]) -> Vec<Finding> {
    let collides = causes.iter().any(|cause| {
        matches!(cause.fault, Fault::TwoMasters | Fault::LateReply)
            || (cause.fault == Fault::PollTooFast && cause.address.is_none())
    });
    let mut damage = drivers::off_early(survey);
    if damage.is_none() && !collides {
        damage = drivers::off_late(survey).or_else(|| duplicate_address(survey));
    }
    let is_explained = collides || damage.is_some();
    // Collisions leave strays too, but no more of them than wrecks.
    let bias = no_bias(survey, is_explained).filter(|bias| !collides || bias.count > survey.incidents.len());
    let noise = noise(survey).filter(|noise| !is_explained && bias.as_ref().is_none_or(|it| noise.count > it.count));
    [damage, bias, noise].into_iter().flatten().collect()
}

/// Advice that is no fault of the wiring.
pub fn notes(survey: &Survey) -> Vec<String> {
    let mut replies: BTreeMap<Station, usize> = BTreeMap::new();
    for station in survey.wrong_crc8.iter().filter_map(|record| record.station()) {
        *replies.entry(station).or_default() += 1;
    }
    let note = |(station, count)| {
        format!(
            "All {count} replies of {station} are well formed and fail their CRC. {}",
            crate::protocol::Protocol::T26.rules().checksum_advice()
        )
    };
    replies.into_iter().filter(|(_, count)| *count >= PATTERN).map(note).collect()
}
