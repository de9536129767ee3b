//! Little or nothing can be read: swapped wires, the wrong baud rate or the wrong parity.

use std::collections::{BTreeSet, HashSet};

use super::finding::{Confidence, Finding};
use super::incident::Shape;
use super::survey::Survey;
use super::unscramble::{HINT, Misreading, PROOF, original};
use crate::analysis::Record;
use crate::base::text::{counted, hex};
use crate::link::{Fault, Format, LineErrors, Parity};
use crate::protocol::modbus::ascii;
use crate::protocol::{Kind, Protocol, identify};

/// Bytes at which a search may start, which bounds the work of one examination.
const MOST_STARTS: usize = 400;
const FEWEST_BYTES: usize = 16;

struct Proof {
    misreading: Misreading,
    /// What was heard and what was sent, for each frame found.
    frames: Vec<(Vec<u8>, Vec<u8>)>,
}

/// Each entry is one explanation, with the variations on it that the same bus can show.
fn explanations(receiver: Format) -> Vec<Vec<Misreading>> {
    let plain = Format::eight(Parity::None);
    let swapped = |sender, receiver, leads: u8| {
        (0..leads).map(|lead| Misreading { sender, receiver, inverted_lead: Some(lead), surplus_bits: PROOF }).collect()
    };
    let receiver = Format { data_bits: 8, ..receiver };
    let mut explanations = vec![swapped(receiver, receiver, 10)];
    let others = [Format::eight(Parity::Even), Format::eight(Parity::Odd), Format { stop_bits: 2, ..plain }, plain];
    explanations
        .extend(others.into_iter().filter(|sender| *sender != receiver).map(|sender| swapped(sender, receiver, 2)));
    // A log does not say what it was read with, so this is tried whatever the settings are said to be.
    let slip = |surplus_bits| {
        vec![Misreading { sender: plain, receiver: Format::eight(Parity::Even), inverted_lead: None, surplus_bits }]
    };
    explanations.extend([PROOF, HINT].map(slip));
    explanations
}

fn prove(junk: &[u8], variations: &[Misreading]) -> Proof {
    let (mut frames, mut at) = (Vec::new(), 0);
    while at < junk.len().min(MOST_STARTS) && frames.len() < 16 {
        let found = variations.iter().find_map(|misreading| original(&junk[at..], *misreading));
        let used = found.as_ref().map_or(1, |(_, matched)| *matched);
        frames.extend(found.map(|(frame, _)| (junk[at..junk.len().min(at + used + 1)].to_vec(), frame)));
        at += used;
    }
    Proof { misreading: variations[0], frames }
}

/// `valid Modbus requests to address 1`.
fn describe(frames: &[(Vec<u8>, Vec<u8>)]) -> String {
    let frames: Vec<_> = frames.iter().map(|(_, sent)| identify(sent)).collect();
    let requests = frames.iter().filter(|frame| frame.protocol == Some(Protocol::ModbusRtu) && !frame.kind.is_answer());
    let addresses: BTreeSet<_> = requests.filter_map(|frame| frame.own_address()).collect();
    let list = addresses.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ");
    match addresses.len() {
        0 => "valid frames".into(),
        1 => format!("valid Modbus requests to address {list}"),
        _ => format!("valid Modbus requests to addresses {list}"),
    }
}

struct Garble<'a> {
    survey: &'a Survey<'a>,
    records: Vec<&'a Record>,
    junk: Vec<u8>,
}

impl Garble<'_> {
    fn finding(&self, fault: Fault, is_strong: bool, evidence: String, action: &str) -> Finding {
        Finding::new(fault, Confidence::likely_if(is_strong), None, self.records.iter().copied())
            .saying(evidence, action)
    }

    fn share(&self, test: impl Fn(u8) -> bool) -> f64 {
        self.junk.iter().filter(|&&byte| test(byte)).count() as f64 / self.junk.len() as f64
    }

    fn proven(&self, fewest: usize) -> Option<Finding> {
        // The newest bytes, from the start of a burst, so that a live view follows what is happening now.
        let mut sizes = self.records.iter().rev().scan(0, |total, record| {
            *total += record.frame.bytes.len();
            Some(*total)
        });
        let newest =
            &self.junk[self.junk.len() - sizes.find(|&total| total >= MOST_STARTS).unwrap_or(self.junk.len())..];
        let has_parity = self.survey.line.format.parity != Parity::None;
        let convinces = |proof: &Proof| {
            let sent = || proof.frames.iter().map(|(_, sent)| sent);
            let kinds = sent().collect::<HashSet<_>>();
            if proof.misreading.surplus_bits == HINT {
                let recurring = kinds.iter().filter(|kind| sent().filter(|frame| frame == *kind).count() >= 2).count();
                return self.survey.good_frames == 0 && recurring >= if has_parity { 1 } else { 3 };
            }
            // Polls repeat, so one chance match would too: it takes several kinds of frame, or much of the traffic.
            let explained: usize = proof.frames.iter().map(|(heard, _)| heard.len()).sum();
            proof.frames.len() >= fewest
                && (kinds.len() >= 2
                    || explained * 8 >= newest.len().min(MOST_STARTS)
                    || sent().any(|frame| frame.len() > 12))
        };
        let mut best: Option<Proof> = None;
        for variations in explanations(self.survey.line.format) {
            if best.as_ref().is_some_and(|best| best.frames.len() >= 6 || variations[0].surplus_bits == HINT) {
                break;
            }
            let proof = Some(prove(newest, &variations)).filter(convinces);
            best = [proof, best].into_iter().flatten().max_by_key(|proof| proof.frames.len());
        }
        let Proof { misreading, frames } = best?;
        let (heard, sent) = frames.iter().find(|(_, sent)| identify(sent).kind == Kind::Request).unwrap_or(&frames[0]);
        let example = format!(
            "{} found among {} unreadable; for example {} was {}",
            counted(frames.len(), "frame"),
            counted(self.junk.len(), "byte"),
            hex(heard),
            hex(sent)
        );
        Some(match misreading.inverted_lead {
            Some(_) => {
                let also = if misreading.sender == misreading.receiver {
                    String::new()
                } else {
                    format!(" The bus also seems to use {}.", misreading.sender)
                };
                let evidence = format!("Inverted, these bytes are {} ({example}).{also}", describe(&frames));
                self.finding(
                    Fault::SwappedAb,
                    frames.len() > 1,
                    evidence,
                    "Swap the two wires at this adapter. Makers disagree on which is A, so do not trust the labels.",
                )
            }
            None => {
                let evidence = format!("Read without a parity bit, these bytes are {} ({example}).", describe(&frames));
                self.finding(
                    Fault::WrongParity,
                    frames.len() > 1 && misreading.surplus_bits == PROOF,
                    evidence,
                    "The bus has no parity bit and the receiver expects one. Use --line 8N1.",
                )
            }
        })
    }

    fn seven_bit(&self) -> Option<Finding> {
        let text: Vec<u8> = self.junk.iter().map(|byte| byte & 0x7F).collect();
        let frames = (0..text.len()).filter_map(|at| ascii::recognise(&text[at..]).found()).count();
        let parity = if self.share(|byte| byte.count_ones() % 2 == 0) > 0.5 { "7E1" } else { "7O1" };
        (frames >= 2 && self.share(|byte| byte > 0x7F) > 0.1).then(|| {
            let evidence = format!("Without each byte's top bit, {} appear.", counted(frames, "Modbus ASCII frame"));
            self.finding(
                Fault::WrongParity,
                true,
                evidence,
                &format!("The bus uses seven data bits and parity. Use --line {parity}."),
            )
        })
    }

    /// A receiver at twice the speed or more takes the second half of the start bit for bit 0, so every byte is even.
    fn too_fast(&self) -> Option<Finding> {
        let (even, baud) = (self.share(|byte| byte & 1 == 0), self.survey.line.baud);
        let is_double = self.share(|byte| (byte ^ byte >> 1) & 0x2A == 0) > 0.9
            && self.share(|byte| matches!(byte, 0 | 0x80 | 0x78 | 0xF8)) < 0.9;
        (even >= 0.93).then(|| {
            let values = self.junk.iter().collect::<HashSet<_>>().len();
            let evidence = format!(
                "{} hold no valid frame, and take only {}, {:.0}% of them even: each bit is being read twice or more.",
                counted(self.junk.len(), "byte"),
                counted(values, "value"),
                even * 100.0
            );
            let guess =
                if is_double { format!("Try -b {}", baud / 2) } else { format!("Try a third of {baud} or less") };
            self.finding(
                Fault::WrongBaud,
                values > 2,
                evidence,
                &format!("The bus is slower than {baud} baud. {guess}, or -b auto."),
            )
        })
    }

    /// Nothing is proven, so the causes that remain are named with the test that tells them apart.
    fn unproven(&self, errors: Option<LineErrors>) -> Vec<Finding> {
        let line = self.survey.line;
        let counts = errors.map(|errors| {
            format!(" The driver counted {} framing and {} parity errors.", errors.framing, errors.parity)
        });
        let evidence = format!(
            "{} at {line} hold no valid frame, upright or inverted.{}",
            counted(self.junk.len(), "byte"),
            counts.unwrap_or_default()
        );
        let finding = |fault, action: &str| self.finding(fault, false, evidence.clone(), action);
        let baud = self.too_fast().unwrap_or_else(|| {
            finding(
                Fault::WrongBaud,
                "Run again with -b auto, which tries each common rate. If none reads, the devices may speak \
                 another protocol.",
            )
        });
        let parity = finding(
            Fault::WrongParity,
            "Listen with --line 8N1, which also reads a bus that has parity. If that is no better, it is \
             the baud rate.",
        );
        let noise = finding(
            Fault::Noise,
            "Stop the master. If bytes still arrive, they are noise: check that both wires and the ground \
             are connected.",
        );
        // Traffic repeats itself even when misread; noise does not.
        let triples: HashSet<&[u8]> = self.junk.windows(3).collect();
        let is_random = self.junk.len() >= 256 && triples.len() * 100 > self.junk.len() * 97;
        match line.format.parity {
            // Some drivers turn each byte with a parity or framing error into 00.
            Parity::Even | Parity::Odd
                if self.share(|byte| byte == 0) > 0.75
                    && self.share(|byte| byte != 0 && byte & 1 == 0 && crate::protocol::is_idle_glitch(byte)) < 0.1 =>
            {
                vec![parity, baud]
            }
            _ if is_random => vec![noise, baud],
            _ if baud.confidence == Confidence::Likely => vec![baud],
            Parity::Even | Parity::Odd => vec![baud, parity],
            Parity::None => vec![baud],
        }
    }
}

/// Empty unless the fault is one that makes the line unreadable.
pub fn findings(survey: &Survey, errors: Option<LineErrors>) -> Vec<Finding> {
    let records: Vec<&Record> =
        survey.records.iter().filter(|record| !record.frame.is_sound() && record.readings.is_empty()).collect();
    let junk: Vec<u8> = records.iter().flat_map(|record| record.frame.bytes.iter()).copied().collect();
    let near_frames =
        survey.incidents.iter().filter(|incident| incident.shape == Shape::EndLost).count() + survey.wrong_crc8.len();
    let is_unreadable = (survey.good_frames + near_frames) * 40 < junk.len() && survey.good_frames * 5 < records.len();
    let is_partly_so = survey
        .incidents
        .iter()
        .filter(|incident| incident.follows.is_none() && incident.shape == Shape::Scrambled)
        .count()
        >= 6
        && junk.len() * 4 > survey.bytes;
    if junk.len() < 6 || !(is_unreadable || is_partly_so) {
        return Vec::new();
    }
    let garble = Garble { survey, records, junk };
    let fewest = match is_unreadable {
        true if garble.junk.len() < 3 * FEWEST_BYTES => 1,
        true => 2,
        false => 6,
    };
    match garble.proven(fewest).or_else(|| garble.seven_bit()) {
        Some(finding) => vec![finding],
        None if is_unreadable && garble.junk.len() >= FEWEST_BYTES => garble.unproven(errors),
        None => Vec::new(),
    }
}

/// A bus with parity reads cleanly without it, or with the other kind; only the driver's flags tell.
pub fn flagged_parity(survey: &Survey, errors: Option<LineErrors>) -> Option<Finding> {
    let errors = errors.filter(|errors| errors.misshapen() as usize >= 10.max(survey.bytes / 40))?;
    let other = if survey.line.format.parity == Parity::Even { "8O1" } else { "8E1, then 8O1" };
    let explained = (survey.incidents.len() + survey.glitches.len()) * 4;
    (survey.good_frames > 0 && errors.misshapen() as usize > explained).then(|| {
        Finding::new(Fault::WrongParity, Confidence::Likely, None, survey.records).saying(
            format!(
                "Frames pass their checksums, yet the driver counted {} framing and {} parity errors in {}.",
                errors.framing,
                errors.parity,
                counted(survey.bytes, "byte")
            ),
            format!("Try --line {other}. Listening works as it is, but devices would reject what is sent."),
        )
    })
}
