//! Some frames are damaged. Where the damage falls, and what shape it has, tells the causes apart.

use std::collections::{BTreeMap, BTreeSet};

use super::finding::{Confidence, Finding};
use super::incident::{Incident, Shape};
use super::survey::{FEWEST, Fate, Survey, commonest};
use crate::analysis::Record;
use crate::base::text::counted;
use crate::link::Fault;
use crate::protocol::{Kind, Station, t26};

fn shaped<'a>(survey: &'a Survey, shapes: &[Shape]) -> Vec<&'a Incident<'a>> {
    survey.incidents.iter().filter(|incident| shapes.contains(&incident.shape)).collect()
}

/// The one device that nearly all of `incidents` belong to.
fn culprit(incidents: &[&Incident]) -> Option<Station> {
    commonest(incidents.iter().map(|incident| incident.station()))
        .filter(|(_, count)| count * 10 >= incidents.len() * 8)
        .map(|(station, _)| station)
}

fn records<'a>(incidents: &[&Incident<'a>]) -> Vec<&'a Record> {
    incidents.iter().map(|incident| incident.record()).collect()
}

fn driver_off_early(survey: &Survey) -> Option<Finding> {
    let cut = shaped(survey, &[Shape::EndLost]);
    (cut.len() >= FEWEST && cut.len() * 10 >= survey.incidents.len() * 6).then_some(())?;
    let is_master =
        cut.iter().filter(|incident| incident.record().frame.kind == Kind::Request).count() * 10 >= cut.len() * 8;
    let station = culprit(&cut).filter(|_| !is_master);
    let whose = station
        .map_or(if is_master { "requests" } else { "frames" }.to_owned(), |station| format!("replies from {station}"));
    let mut finding =
        Finding::new(Fault::DriverOffEarly, Confidence::likely_if(cut.len() >= 5), station, records(&cut)).saying(
            format!(
                "{} {whose} are right up to their last byte, which is missing or wrong; for example {}.",
                cut.len(),
                cut[0].sample()
            ),
            "The sender's driver must stay on until the last stop bit is out. Lengthen its RTS or \
             direction delay, or use a converter that switches by itself.",
        );
    if is_master {
        finding.title = finding.title.replace("A sender", "The master");
    }
    Some(finding)
}

fn driver_off_late(survey: &Survey) -> Option<Finding> {
    let (proven, headless) =
        (shaped(survey, &[Shape::StartLost]), shaped(survey, &[Shape::StartLost, Shape::StartMissing]));
    let station = culprit(&headless).filter(|_| survey.stations().len() > 1);
    let replies = survey.incidents.iter().filter(|incident| incident.follows.is_some()).count();
    let requests = survey.incidents.iter().filter(|incident| incident.is_request).count();
    let is_dominant = headless.len() >= FEWEST && headless.len() * 10 >= replies * 7 && requests * 8 <= headless.len();
    // Two devices answering at once can give a short and scrambled reply too, but not every time.
    let is_proven = proven.len() >= 2 && proven.len() * 10 >= headless.len();
    let is_habit = match station {
        None => headless.len() * 10 >= replies * 9,
        Some(_) => headless.len() >= 8 && headless.len() * 20 >= replies * 19,
    };
    (is_dominant && (is_proven || is_habit)).then_some(())?;
    let rival = if station.is_some() && !is_proven {
        " If that does not help, unplug this device: should its address still answer, two devices share it."
    } else {
        ""
    };
    let example = proven.first().unwrap_or(&headless[0]).sample();
    Some(
        Finding::new(Fault::DriverOffLate, Confidence::likely_if(proven.len() >= FEWEST), station, records(&headless))
            .saying(
                format!(
                    "{} replies lost their first bytes, and {} of them are intact from there on; for example \
                     {example}. The requests are clean.",
                    headless.len(),
                    proven.len()
                ),
                format!(
                    "The master's driver is still on when the reply starts. Shorten its RTS or direction delay, \
                     or give the devices a longer reply delay.{rival}"
                ),
            ),
    )
}

fn duplicate_address(survey: &Survey) -> Option<Finding> {
    // What follows straight after a wreck is more of the same wreck.
    let is_remnant = |it: &Incident| {
        it.follows.is_none()
            && !it.is_request
            && it.exchanges_before > 0
            && survey.exchanges[it.exchanges_before - 1].fate == Fate::Damaged
    };
    let all = || {
        survey
            .incidents
            .iter()
            .filter(|it| !is_remnant(it))
            .map(|incident| (incident.station(), incident.record()))
            .chain(survey.doubled.iter().map(|(station, record)| (Some(*station), *record)))
    };
    let (station, count) = commonest(all().map(|(station, _)| station))?;
    let stations = survey.stations();
    let asked = stations.get(&station)?.len();
    let doubled = survey.doubled.iter().filter(|(from, _)| *from == station).count();
    // A device with long replies collects most of any noise, so the others must have had their chance to be hit.
    let size = |station: Station| {
        stations[&station].iter().map(|it| it.request.frame.as_request().reply_len().unwrap_or(8)).sum::<usize>()
    };
    let is_singled_out = count * 100 >= all().count() * 85
        && (count * 10 >= asked * 7 || size(station) * 2 < survey.bytes || doubled >= FEWEST);
    (count >= FEWEST && count * 4 >= asked && is_singled_out).then_some(())?;
    let others = stations
        .iter()
        .filter(|(other, exchanges)| **other != station && exchanges.iter().any(|it| it.fate == Fate::Answered))
        .count();
    Some(
        Finding::new(
            Fault::DuplicateAddress,
            Confidence::Possible,
            Some(station),
            all().filter(|(from, _)| *from == Some(station)).map(|(_, record)| record),
        )
        .saying(
            format!(
                "Of {} to {station}, {} got a damaged reply and {doubled} got two. The requests and {} are \
                 clean.",
                counted(asked, "request"),
                count - doubled,
                counted(others, "other device")
            ),
            "Unplug the device you know by this address. If the address still answers, there are two. If \
             not, check that device's own wiring and power, which can look the same.",
        ),
    )
}

fn no_bias(survey: &Survey, is_damage_explained: bool) -> Option<Finding> {
    let (glitches, frames) = (survey.glitches.len(), survey.good_frames);
    let damage = if is_damage_explained { 0 } else { survey.incidents.len() };
    let hugs_frames = survey.glitches_beside_frames * 100 >= glitches * 85;
    let is_cause =
        damage < FEWEST || damage * 6 <= glitches || (hugs_frames && glitches * 4 >= frames && damage * 2 <= glitches);
    (glitches >= FEWEST && glitches * 50 >= frames && frames > 0 && is_cause).then_some(())?;
    let values: BTreeSet<String> =
        survey.glitches.iter().map(|record| format!("{:02X}", record.frame.bytes[0])).collect();
    Some(
        Finding::new(
            Fault::NoBias,
            Confidence::likely_if(hugs_frames && glitches >= 6),
            None,
            survey.glitches.iter().copied(),
        )
        .saying(
            format!(
                "{} ({}) among {}, {} of them right beside a frame, as a driver takes or releases the line.",
                counted(glitches, "stray byte"),
                values.into_iter().collect::<Vec<_>>().join(", "),
                counted(frames, "intact frame"),
                survey.glitches_beside_frames
            ),
            "Measure between A and B on the idle bus. Under 200 mV, add bias resistors (about 680 Ω to 5 \
             V and to ground) at one place. Over it, suspect a faulty converter, which looks the same.",
        ),
    )
}

fn noise(survey: &Survey) -> Option<Finding> {
    let all: Vec<&Record> =
        survey.incidents.iter().map(Incident::record).chain(survey.strays.iter().copied()).collect();
    let replies: BTreeSet<Station> = survey.incidents.iter().filter_map(Incident::station).collect();
    let elsewhere = survey.incidents.iter().filter(|incident| incident.follows.is_none()).count();
    let is_scattered = replies.len() + usize::from(elsewhere > 0) >= 3;
    (all.len() >= FEWEST).then(|| {
        Finding::new(Fault::Noise, Confidence::likely_if(is_scattered && all.len() >= 8), None, all.iter().copied())
            .saying(
                format!(
                    "{} beside {}: replies of {}, and {elsewhere} where a request was due. There are also {}.",
                    counted(survey.incidents.len(), "damaged frame"),
                    counted(survey.good_frames, "good one"),
                    counted(replies.len(), "device"),
                    counted(all.len() - survey.incidents.len() + survey.glitches.len(), "stray byte")
                ),
                "Bytes cannot tell these apart, so check each: 120 Ω at both ends (60 Ω across A and B with \
                 the power off), short stubs, a common ground, the shield earthed at one end, and distance \
                 from drives and power cables.",
            )
    })
}

/// `causes` are the findings about timing, some of which damage frames too.
pub fn findings(survey: &Survey, causes: &[Finding]) -> Vec<Finding> {
    let collides = causes.iter().any(|cause| {
        matches!(cause.fault, Fault::TwoMasters | Fault::LateReply)
            || (cause.fault == Fault::PollTooFast && cause.address.is_none())
    });
    let damage = driver_off_early(survey)
        .or_else(|| driver_off_late(survey).filter(|_| !collides))
        .or_else(|| duplicate_address(survey).filter(|_| !collides));
    let bias =
        no_bias(survey, collides || damage.is_some()).filter(|bias| !collides || bias.count > survey.incidents.len());
    let noise = noise(survey)
        .filter(|noise| !collides && damage.is_none() && bias.as_ref().is_none_or(|bias| noise.count > bias.count));
    [damage, bias, noise].into_iter().flatten().collect()
}

/// Advice that is no fault of the wiring.
pub fn notes(survey: &Survey) -> Vec<String> {
    let mut replies: BTreeMap<Station, usize> = BTreeMap::new();
    survey
        .wrong_crc8
        .iter()
        .filter_map(|record| record.station())
        .for_each(|station| *replies.entry(station).or_default() += 1);
    let note = |(station, count)| {
        format!("All {count} replies of {station} are well formed and fail their CRC. {}", t26::IGNORE_CHECKSUM_ADVICE)
    };
    replies.into_iter().filter(|(_, count)| *count >= FEWEST).map(note).collect()
}
