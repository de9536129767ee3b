//! Little or nothing can be read: swapped wires, the wrong baud rate or the wrong parity.

use std::collections::HashSet;

use super::finding::{Confidence, Finding};
use super::incident::Damage;
use super::misread::{Demand, MOST_STARTS, Proof};
use super::survey::{Survey, bytes_of};
use super::thresholds::{HALF, Share};
use super::unscramble::PROOF;
use crate::analysis::Record;
use crate::base::text::{counted, hex};
use crate::link::{Fault, LineErrors, Parity};
use crate::protocol::is_idle_glitch;
use crate::protocol::modbus::ascii;

/// A misread request of eight bytes leaves at least this many to work from.
const FEWEST_BYTES_TO_PROVE: usize = 6;
/// With no proof, it takes two frames' worth of bytes to say anything.
const FEWEST_BYTES_TO_GUESS: usize = 16;
/// In fewer bytes than this, one frame found is as many as can be hoped for.
const SHORT_PASTE: usize = 48;
/// A line is unreadable if it has less than one frame to this many junk bytes, and to this many junk records.
const FRAMES_AMONG_BYTES: Share = Share::one_in(40);
const FRAMES_AMONG_RECORDS: Share = Share::one_in(5);
/// One sender may be unreadable among readable ones. That takes this many bursts, and frames found in them.
const FEWEST_OF_ONE_SENDER: usize = 6;
const BYTES_OF_ONE_SENDER: Share = Share::one_in(4);
/// With seven data bits, parity sets the top bit of about half the characters.
const SOME_TOP_BITS: Share = Share::one_in(10);
/// A receiver that is too fast gives even bytes but for a few, where it starts in the middle of a bit.
const NEARLY_ALL_EVEN: Share = Share::percent(93);
const NEARLY_ALL: Share = Share::percent(90);
/// Some drivers turn each byte with a parity or framing error into 00, which is most of them.
const MOSTLY_ZEROS: Share = Share::percent(75);
const FEW_OTHER_RUNS: Share = Share::one_in(10);
/// Traffic repeats itself even when misread. In this many random bytes, hardly any three in a row do.
const FEWEST_BYTES_TO_CALL_RANDOM: usize = 256;
const HARDLY_REPEATS: Share = Share::percent(97);
/// The wrong parity flags about half of all bytes, or one a USB packet. Fewer flags than this are stray hits.
const FEWEST_FLAGS: usize = 10;
const ONE_FLAG_IN: usize = 40;
/// A damaged frame or a stray accounts for up to this many of the driver's flags.
const FLAGS_PER_INCIDENT: usize = 4;

/// The bytes that are in no sound frame.
struct Junk<'a> {
    survey: &'a Survey<'a>,
    records: Vec<&'a Record>,
    bytes: Vec<u8>,
}

impl Junk<'_> {
    fn finding(&self, fault: Fault, confidence: Confidence, evidence: String, action: &str) -> Finding {
        Finding::new(fault, confidence, None, self.records.iter().copied()).saying(evidence, action)
    }

    fn count(&self, test: impl Fn(u8) -> bool) -> usize {
        self.bytes.iter().filter(|&&byte| test(byte)).count()
    }

    fn reaches(&self, share: Share, test: impl Fn(u8) -> bool) -> bool {
        share.is_reached(self.count(test), self.bytes.len())
    }

    fn exceeds(&self, share: Share, test: impl Fn(u8) -> bool) -> bool {
        share.is_exceeded(self.count(test), self.bytes.len())
    }

    /// The newest bytes, from the start of a burst, so that a live view follows what is happening now.
    fn newest(&self) -> &[u8] {
        let mut len = 0;
        for record in self.records.iter().rev() {
            if len >= MOST_STARTS {
                break;
            }
            len += record.frame.bytes.len();
        }
        &self.bytes[self.bytes.len() - len..]
    }

    fn misread(&self, fewest_frames: usize) -> Option<Finding> {
        let demand = Demand { fewest_frames, takes_hints: self.survey.good_frames == 0 };
        let proof = Proof::best(self.newest(), self.survey.line.format, demand)?;
        let (misreading, frames) = (proof.misreading, proof.description());
        let example = format!(
            "{} found among {} unreadable; for example {} was {}",
            counted(proof.frames.len(), "frame"),
            counted(self.bytes.len(), "byte"),
            hex(&proof.example().heard),
            hex(&proof.example().sent)
        );
        let confidence = Confidence::likely_if(proof.frames.len() > 1 && misreading.surplus_bits == PROOF);
        if misreading.inverted_lead.is_none() {
            return Some(self.finding(
                Fault::WrongParity,
                confidence,
                format!("Read without a parity bit, these bytes are {frames} ({example})."),
                "The bus has no parity bit and the receiver expects one. Use --line 8N1.",
            ));
        }
        let mut evidence = format!("Inverted, these bytes are {frames} ({example}).");
        if misreading.sender != misreading.receiver {
            evidence += &format!(" The bus also seems to use {}.", misreading.sender);
        }
        Some(self.finding(
            Fault::SwappedAb,
            confidence,
            evidence,
            "Swap the two wires at this adapter. Makers disagree on which is A, so do not trust the labels.",
        ))
    }

    fn seven_data_bits(&self) -> Option<Finding> {
        let text: Vec<u8> = self.bytes.iter().map(|byte| byte & 0x7F).collect();
        let frames = (0..text.len()).filter_map(|at| ascii::recognise(&text[at..]).found()).count();
        if frames < 2 || !self.exceeds(SOME_TOP_BITS, |byte| byte > 0x7F) {
            return None;
        }
        let format = if self.exceeds(HALF, |byte| byte.count_ones() % 2 == 0) { "7E1" } else { "7O1" };
        Some(self.finding(
            Fault::WrongParity,
            Confidence::Likely,
            format!("Without each byte's top bit, {} appear.", counted(frames, "Modbus ASCII frame")),
            &format!("The bus uses seven data bits and parity. Use --line {format}."),
        ))
    }

    /// A receiver at twice the speed or more takes the second half of the start bit for bit 0, so every byte is even.
    fn slower_bus(&self) -> Option<Finding> {
        let even = self.count(|byte| byte & 1 == 0);
        if !NEARLY_ALL_EVEN.is_reached(even, self.bytes.len()) {
            return None;
        }
        // At twice the speed, bits come in pairs. They do at four times too, but in these four values alone.
        let is_half_speed = self.exceeds(NEARLY_ALL, |byte| (byte ^ byte >> 1) & 0x2A == 0)
            && !self.reaches(NEARLY_ALL, |byte| matches!(byte, 0 | 0x80 | 0x78 | 0xF8));
        let baud = self.survey.line.baud;
        let guess =
            if is_half_speed { format!("Try -b {}", baud / 2) } else { format!("Try a third of {baud} or less") };
        let values = self.bytes.iter().collect::<HashSet<_>>().len();
        Some(self.finding(
            Fault::WrongBaud,
            // One or two values can also be a line that is held low.
            Confidence::likely_if(values > 2),
            format!(
                "{} hold no valid frame, and take only {}, {:.0}% of them even: each bit is being read twice or more.",
                counted(self.bytes.len(), "byte"),
                counted(values, "value"),
                even as f64 / self.bytes.len() as f64 * 100.0
            ),
            &format!("The bus is slower than {baud} baud. {guess}, or -b auto."),
        ))
    }

    /// Nothing is proven, so the causes that remain are named with the test that tells them apart.
    fn unproven(&self, errors: Option<LineErrors>) -> Vec<Finding> {
        let line = self.survey.line;
        let mut evidence =
            format!("{} at {line} hold no valid frame, upright or inverted.", counted(self.bytes.len(), "byte"));
        if let Some(errors) = errors {
            evidence += &format!(" The driver counted {} framing and {} parity errors.", errors.framing, errors.parity);
        }
        let finding = |fault, action: &str| self.finding(fault, Confidence::Possible, evidence.clone(), action);
        let baud = self.slower_bus().unwrap_or_else(|| {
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
        let has_parity = line.format.parity != Parity::None;
        let is_blanked = self.exceeds(MOSTLY_ZEROS, |byte| byte == 0)
            && !self.reaches(FEW_OTHER_RUNS, |byte| byte != 0 && byte & 1 == 0 && is_idle_glitch(byte));
        let triples: HashSet<&[u8]> = self.bytes.windows(3).collect();
        let is_random = self.bytes.len() >= FEWEST_BYTES_TO_CALL_RANDOM
            && HARDLY_REPEATS.is_exceeded(triples.len(), self.bytes.len());
        if has_parity && is_blanked {
            vec![parity, baud]
        } else if is_random {
            vec![noise, baud]
        } else if has_parity && baud.confidence == Confidence::Possible {
            vec![baud, parity]
        } else {
            vec![baud]
        }
    }
}

/// Empty unless the fault is one that makes the line unreadable.
pub fn findings(survey: &Survey, errors: Option<LineErrors>) -> Vec<Finding> {
    let records: Vec<&Record> =
        survey.records.iter().filter(|record| !record.frame.is_sound() && record.readings.is_empty()).collect();
    let bytes = bytes_of(records.iter().copied());
    let near_frames = survey.with_damage(&[Damage::EndLost]).len() + survey.wrong_crc8.len();
    let is_unreadable = !FRAMES_AMONG_BYTES.is_reached(survey.good_frames + near_frames, bytes.len())
        && !FRAMES_AMONG_RECORDS.is_reached(survey.good_frames, records.len());
    let unasked_for = survey.with_damage(&[Damage::Scrambled]).iter().filter(|it| it.follows.is_none()).count();
    let has_unreadable_sender =
        unasked_for >= FEWEST_OF_ONE_SENDER && BYTES_OF_ONE_SENDER.is_exceeded(bytes.len(), survey.bytes);
    if bytes.len() < FEWEST_BYTES_TO_PROVE || !(is_unreadable || has_unreadable_sender) {
        return Vec::new();
    }
    let fewest_frames = match is_unreadable {
        true if bytes.len() < SHORT_PASTE => 1,
        true => 2,
        false => FEWEST_OF_ONE_SENDER,
    };
    let junk = Junk { survey, records, bytes };
    match junk.misread(fewest_frames).or_else(|| junk.seven_data_bits()) {
        Some(finding) => vec![finding],
        None if is_unreadable && junk.bytes.len() >= FEWEST_BYTES_TO_GUESS => junk.unproven(errors),
        None => Vec::new(),
    }
}

/// A bus with parity reads cleanly without it, or with the other kind; only the driver's flags tell.
pub fn flagged_parity(survey: &Survey, errors: Option<LineErrors>) -> Option<Finding> {
    let errors = errors?;
    let flags = errors.misshapen() as usize;
    let explained = (survey.incidents.len() + survey.glitches.len()) * FLAGS_PER_INCIDENT;
    if survey.good_frames == 0 || flags < FEWEST_FLAGS.max(survey.bytes / ONE_FLAG_IN) || flags <= explained {
        return None;
    }
    let other = if survey.line.format.parity == Parity::Even { "8O1" } else { "8E1, then 8O1" };
    Some(Finding::new(Fault::WrongParity, Confidence::Likely, None, survey.records).saying(
        format!(
            "Frames pass their checksums, yet the driver counted {} framing and {} parity errors in {}.",
            errors.framing,
            errors.parity,
            counted(survey.bytes, "byte")
        ),
        format!("Try --line {other}. Listening works as it is, but devices would reject what is sent."),
    ))
}
