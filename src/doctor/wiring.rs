//! Some frames are damaged. Where the damage falls, and what it looks like, tells the causes apart.

use std::collections::BTreeSet;

use super::drivers;
use super::exchange::{Exchange, Fate, commonest, count_with};
use super::finding::Confidence;
use super::incident::Incident;
use super::regular_damage::{uniformity, varying_checksums};
use super::survey::Survey;
use super::suspicion::Suspicion;
use super::symptom::{ANY_DAMAGE, Symptom};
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

/// Where two drivers disagree, the line most often reads 0. So a quarter of the bits are set in the checksums of two
/// replies sent in step, and half of them in any one sender's.
const FEW_BITS_SET: Share = Share::percent(37);

/// Whether `replies` end in checksums that differ, and have as few bits set as two sent at once would.
fn look_overlaid(replies: &[&Incident]) -> bool {
    let Some(checksums) = varying_checksums(replies) else { return false };
    let bits_set: u32 = checksums.iter().flatten().map(|byte| byte.count_ones()).sum();
    !FEW_BITS_SET.is_exceeded(bits_set as usize, checksums.len() * 16)
}

/// A device with long replies collects most of any noise, so that the others have little chance to be hit.
fn has_most_bytes(survey: &Survey, exchanges: &[&Exchange]) -> bool {
    let reply_len = |exchange: &&Exchange| exchange.request.frame.as_request().reply_len().unwrap_or(USUAL_REPLY_LEN);
    HALF.is_reached(exchanges.iter().map(reply_len).sum(), survey.bytes)
}

fn duplicate_address(survey: &Survey) -> Option<Suspicion> {
    let second_replies = || survey.doubled.iter().map(|(station, record)| (Some(*station), *record));
    let suspects = survey.incidents.iter().map(Incident::station).chain(second_replies().map(|(station, _)| station));
    let (station, count) = commonest(suspects)?;
    // What follows a wreck or the suspect's reply is more of the same, and a wreck can swallow a one-byte request.
    let is_spilt_over = |incident: &Incident| {
        let before = survey.exchanges[incident.exchanges_before.clone()].last();
        let follows_suspect = before.is_some_and(|it| it.fate == Fate::Damaged || it.station() == Some(station));
        let holds_its_request = station.protocol.is_one_byte() && station.address.number() == Some(incident.bytes[0]);
        incident.follows.is_none() && !incident.is_request && (follows_suspect || holds_its_request)
    };
    let wrecks = survey.incidents.iter().filter(|it| !is_spilt_over(it)).map(|it| (it.station(), it.record()));
    let signs: Vec<_> = wrecks.chain(second_replies()).collect();
    let stations = survey.stations();
    let exchanges = stations.get(&station)?;
    let doubled = survey.doubled.iter().filter(|(from, _)| *from == station).count();
    let is_no_noise =
        MOSTLY_SPOILT.is_reached(count, exchanges.len()) || !has_most_bytes(survey, exchanges) || doubled >= PATTERN;
    let is_singled_out = SINGLED_OUT.is_reached(count, signs.len()) && is_no_noise;
    if count < PATTERN || !OFTEN_SPOILT.is_reached(count, exchanges.len()) || !is_singled_out {
        return None;
    }
    // Replies that are all wrong in one way come from one sender that is wrong.
    let replies: Vec<&Incident> = survey.incidents.iter().filter(|it| it.station() == Some(station)).collect();
    if doubled < PATTERN && uniformity(&replies).is_some() && !look_overlaid(&replies) {
        return None;
    }
    let records = signs.iter().filter(|(from, _)| *from == Some(station)).map(|(_, record)| *record);
    let suspicion = Suspicion::new(Fault::DuplicateAddress, Confidence::Possible, Some(station), records)
        .shown_by(&[&ANY_DAMAGE[..], &[Symptom::SecondReply]].concat())
        .evidence(move |all, count| {
            let doubled = all.count(&[Symptom::SecondReply], Some(station));
            let damaged = all.devices.get(&station).map_or(0, |device| device.damaged as usize);
            format!(
                "Of {} to {station}, {damaged} got a damaged reply, {} got bytes that are no frame, and {doubled} got \
                 two replies. The requests and {} are clean.",
                counted(all.requests_to(station), "request"),
                count.saturating_sub(doubled + damaged),
                counted(all.others_answering(station), "other device")
            )
        })
        .action(
            "Unplug the device you know by this address. If the address still answers, there are two. If \
             not, check that device's own wiring and power, which can look the same.",
        );
    Some(suspicion)
}

fn no_bias(survey: &Survey, is_damage_explained: bool) -> Option<Suspicion> {
    let (glitches, frames) = (survey.glitches.len(), survey.good_frames);
    let damage = if is_damage_explained { 0 } else { survey.incidents.len() };
    let hugs_frames = BESIDE_FRAMES.is_reached(survey.glitches_beside_frames, glitches);
    let is_no_noise = damage < PATTERN
        || !LITTLE_DAMAGE.is_exceeded(damage, glitches)
        || (hugs_frames && STRAYS_ABOUND.is_reached(glitches, frames) && !HALF.is_exceeded(damage, glitches));
    if glitches < survey.fewest(PATTERN) || frames == 0 || !STRAYS_RECUR.is_reached(glitches, frames) || !is_no_noise {
        return None;
    }
    let values: BTreeSet<String> =
        survey.glitches.iter().map(|record| format!("{:02X}", record.frame.bytes[0])).collect();
    let values = Vec::from_iter(values).join(", ");
    let read_short = if survey.read_short > 0 {
        " The master counted the stray as part of the reply and stopped reading early, so the reply's end is missing \
         only from its log."
    } else {
        ""
    };
    let confidence = Confidence::likely_if(hugs_frames && glitches >= STRAYS_BEYOND_DOUBT);
    let suspicion = Suspicion::new(Fault::NoBias, confidence, None, survey.glitches.iter().copied())
        .shown_by(&[Symptom::Glitch])
        .evidence(move |all, glitches| {
            format!(
                "{} ({values}) among {}, {} of them right beside a frame, as a driver takes or releases the \
                 line.{read_short}",
                counted(glitches, "stray byte"),
                counted(all.good_frames, "intact frame"),
                all.glitches_beside_frames
            )
        })
        .action(
            "Measure between A and B on the idle bus. Under 200 mV, add bias resistors (about 680 Ω to 5 \
             V and to ground) at one place. Over it, suspect a faulty converter, which looks the same.",
        );
    Some(suspicion)
}

/// Noise hits any sender, spares some of each one's frames, and changes bytes rather than their number.
fn is_unlike_noise(survey: &Survey) -> bool {
    let (incidents, stations) = (Vec::from_iter(&survey.incidents), survey.stations());
    // A few long bursts that hit no frame are as likely the frames of a protocol that we do not know.
    let hits_no_frame = |incident: &&Incident| incident.follows.is_none() && !incident.is_request;
    if incidents.len() < HABIT && survey.strays.len() < PATTERN && incidents.iter().all(hits_no_frame) {
        return true;
    }
    let is_never_right =
        |station: Station| stations.get(&station).is_some_and(|all| count_with(Fate::Answered, all) == 0);
    let of_those_never_right = incidents.iter().filter(|it| it.station().is_some_and(is_never_right)).count();
    let is_singled_out = |(station, count): (Station, usize)| {
        count >= HABIT
            && SINGLED_OUT.is_reached(count, incidents.len() + survey.strays.len())
            && stations.len() > 1
            && stations.get(&station).is_some_and(|exchanges| !has_most_bytes(survey, exchanges))
    };
    let has_due_length = |incident: &&Incident| {
        incident.follows.and_then(|request| request.frame.as_request().reply_len()) == Some(incident.bytes.len())
    };
    (of_those_never_right > 0 && SINGLED_OUT.is_reached(of_those_never_right, incidents.len()))
        || commonest(incidents.iter().map(|incident| incident.station())).is_some_and(is_singled_out)
        || (uniformity(&incidents).is_some() && !incidents.iter().any(has_due_length))
}

fn noise(survey: &Survey) -> Option<Suspicion> {
    let hits: Vec<&Record> =
        survey.incidents.iter().map(Incident::record).chain(survey.strays.iter().copied()).collect();
    // Beside regular damage, the few odd pieces are more of the same.
    if hits.len() < PATTERN.max(survey.regular.len()) || survey.good_frames == 0 || is_unlike_noise(survey) {
        return None;
    }
    let devices: BTreeSet<Station> = survey.incidents.iter().filter_map(Incident::station).collect();
    let elsewhere = survey.incidents.iter().filter(|incident| incident.follows.is_none()).count();
    let is_scattered = devices.len() + usize::from(elsewhere > 0) >= SCATTERED_OVER;
    let confidence = Confidence::likely_if(is_scattered && hits.len() >= HABIT);
    let suspicion = Suspicion::new(Fault::Noise, confidence, None, hits)
        .shown_by(&[&ANY_DAMAGE[..], &[Symptom::Stray]].concat())
        .evidence(|all, _| {
            let unframed = all.count(&ANY_DAMAGE, None).saturating_sub(all.damaged_frames);
            format!(
                "{} beside {}, different each time, and among them replies of {}. There are also {} and {} of a byte or two.",
                counted(all.damaged_frames, "damaged frame"),
                counted(all.good_frames, "good one"),
                counted(all.stations_with(&ANY_DAMAGE).len(), "device"),
                counted(unframed, "unreadable burst"),
                counted(all.count(&[Symptom::Stray, Symptom::Glitch], None), "burst")
            )
        })
        .action(
            "Bytes cannot tell these apart, so check each: 120 Ω at both ends (60 Ω across A and B with \
             the power off), short stubs, a common ground, the shield earthed at one end, and distance \
             from drives and power cables.",
        );
    Some(suspicion)
}

/// `causes` are the findings about timing, some of which damage frames too.
pub fn suspicions(survey: &Survey, causes: &[Suspicion]) -> Vec<Suspicion> {
    let collides = causes.iter().any(|cause| {
        matches!(cause.fault, Fault::TwoMasters | Fault::LateReply)
            || (cause.fault == Fault::PollTooFast && cause.station.is_none())
    });
    let mut damage = drivers::off_early(survey);
    if damage.is_none() && !collides {
        damage = drivers::off_late(survey).or_else(|| duplicate_address(survey));
    }
    let is_explained = collides || damage.is_some();
    // Collisions leave strays too, but no more of them than wrecks.
    let bias = no_bias(survey, is_explained).filter(|bias| !collides || bias.weight > survey.incidents.len());
    let noise = noise(survey).filter(|noise| !is_explained && bias.as_ref().is_none_or(|it| noise.weight > it.weight));
    [damage, bias, noise].into_iter().flatten().collect()
}
