//! Little or nothing can be read: swapped wires, the wrong baud rate or the wrong parity.

use std::collections::HashSet;

use super::bursts::Bursts;
use super::finding::Confidence;
use super::incident::{Damage, sample};
use super::misread::{Demand, MOST_STARTS, Proof};
use super::remark::{Remark, Topic};
use super::retry::Retry;
use super::survey::{Survey, bytes_of, is_junk};
use super::suspicion::Suspicion;
use super::thresholds::{HALF, Share};
use super::unscramble::PROOF;
use crate::analysis::Record;
use crate::base::text::{counted, hex};
use crate::link::{Fault, LineErrors, Parity};
use crate::protocol::modbus::ascii;
use crate::protocol::{Origin, is_idle_glitch};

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
const SOME_LONE_BITS: Share = Share::one_in(4);
const NEARLY_ALL: Share = Share::percent(90);
/// Some drivers turn each byte with a parity or framing error into 00, which is most of them.
const MOSTLY_ZEROS: Share = Share::percent(75);
const FEW_OTHER_RUNS: Share = Share::one_in(10);
/// Traffic repeats itself even when misread. In this many random bytes, hardly any three in a row do.
const FEWEST_BYTES_TO_CALL_RANDOM: usize = 256;
const HARDLY_REPEATS: Share = Share::percent(97);
/// Any wrong setting makes the driver flag far more bytes than this, and another protocol none.
const MANY_FLAGGED: Share = Share::one_in(20);
/// The wrong parity flags about half of all bytes, or one a USB packet. Fewer flags than this are stray hits.
const FEWEST_FLAGS: usize = 10;
const ONE_FLAG_IN: usize = 40;
/// A damaged frame or a stray accounts for up to this many of the driver's flags.
const FLAGS_PER_INCIDENT: usize = 4;

pub type Proofs = Retry<Proof>;

pub enum Unreadable {
    Because(Vec<Suspicion>),
    Unclear(Remark),
}

/// The bytes that are in no sound frame.
struct Junk<'a> {
    survey: &'a Survey<'a>,
    records: Vec<&'a Record>,
    bytes: Vec<u8>,
}

impl Junk<'_> {
    /// `evidence` follows the number of unreadable bytes.
    fn suspicion(&self, fault: Fault, confidence: Confidence, evidence: String, action: &str) -> Suspicion {
        let line = self.survey.setting.line;
        Suspicion::new(fault, confidence, None, self.records.iter().copied())
            .evidence(move |all, _| {
                format!("{} at {line} hold no valid frame. {evidence}", counted(all.junk_bytes, "byte"))
            })
            .action(action)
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

    fn misread(&self, fewest_frames: usize, proofs: &mut Proofs) -> Option<Suspicion> {
        // Weak matches can be found in the long frames of another protocol, which a header gives away.
        let expects_parity = self.survey.setting.line.format.parity != Parity::None;
        let takes_hints = self.survey.good_frames == 0 && (expects_parity || !self.bursts().have_header());
        let demand = Demand { fewest_frames, takes_hints };
        let proof = proofs.get(|| Proof::best(self.newest(), self.survey.setting.line.format, demand))?;
        let (misreading, frames, found) = (proof.misreading, proof.description(), counted(proof.frames.len(), "frame"));
        let example = format!("for example {} was {}", hex(&proof.example().heard), hex(&proof.example().sent));
        let (fault, undone, action) = match misreading.inverted_lead {
            Some(_) => (
                Fault::SwappedAb,
                "Inverted",
                "Swap the two wires at this adapter. Makers disagree on which is A, so do not trust the labels.",
            ),
            None => (
                Fault::WrongParity,
                "Read without a parity bit",
                "The bus has no parity bit and the receiver expects one. Use --line 8N1.",
            ),
        };
        let other_format = match fault == Fault::SwappedAb && misreading.sender != misreading.receiver {
            true => format!(" The bus also seems to use {}.", misreading.sender),
            false => String::new(),
        };
        let confidence = Confidence::likely_if(proof.frames.len() > 1 && misreading.surplus_bits == PROOF);
        let suspicion = Suspicion::new(fault, confidence, None, self.records.iter().copied()).evidence(move |all, _| {
            let bytes = counted(all.junk_bytes, "byte");
            format!("{undone}, these bytes are {frames} ({found} found in a sample of the {bytes} unreadable; {example}).{other_format}")
        });
        Some(suspicion.action(action))
    }

    fn seven_data_bits(&self) -> Option<Suspicion> {
        let text: Vec<u8> = self.bytes.iter().map(|byte| byte & 0x7F).collect();
        let frames = (0..text.len()).filter_map(|at| ascii::recognise(&text[at..]).found()).count();
        if frames < 2 || !self.exceeds(SOME_TOP_BITS, |byte| byte > 0x7F) {
            return None;
        }
        let format = if self.exceeds(HALF, |byte| byte.count_ones() % 2 == 0) { "7E1" } else { "7O1" };
        Some(self.suspicion(
            Fault::WrongParity,
            Confidence::Likely,
            format!("Without each byte's top bit, {} appear.", counted(frames, "Modbus ASCII frame")),
            &format!("The bus uses seven data bits and parity. Use --line {format}."),
        ))
    }

    /// A receiver at twice the speed or more takes the second half of the start bit for bit 0, so every byte is even.
    fn slower_bus(&self) -> Option<Suspicion> {
        let even = self.count(|byte| byte & 1 == 0);
        // Zeros are even too, and fill many protocols' frames. The other bytes must have their bits in runs.
        let has_lone_bit = |byte: u8| byte & 1 == 1 || byte & !(byte << 1) & !(byte >> 1) & 0x7E != 0;
        let are_stretched = !SOME_LONE_BITS.is_exceeded(self.count(has_lone_bit), self.count(|byte| byte != 0));
        if !NEARLY_ALL_EVEN.is_reached(even, self.bytes.len()) || !are_stretched {
            return None;
        }
        // At twice the speed, bits come in pairs. They do at four times too, but in these four values alone.
        let is_half_speed = self.exceeds(NEARLY_ALL, |byte| (byte ^ byte >> 1) & 0x2A == 0)
            && !self.reaches(NEARLY_ALL, |byte| matches!(byte, 0 | 0x80 | 0x78 | 0xF8));
        let baud = self.survey.setting.line.baud;
        let guess =
            if is_half_speed { format!("Try -b {}", baud / 2) } else { format!("Try a third of {baud} or less") };
        let values = self.bytes.iter().collect::<HashSet<_>>().len();
        Some(self.suspicion(
            Fault::WrongBaud,
            // One or two values can also be a line that is held low.
            Confidence::likely_if(values > 2),
            format!(
                "They take only {}, and {:.0}% are even: each bit is being read twice or more.",
                counted(values, "value"),
                even as f64 / self.bytes.len() as f64 * 100.0
            ),
            &format!("The bus is slower than {baud} baud. {guess}, or -b auto."),
        ))
    }

    fn bursts(&self) -> Bursts<'_> {
        Bursts::of(&self.records)
    }

    fn is_random(&self) -> bool {
        let triples: HashSet<&[u8]> = self.bytes.windows(3).collect();
        self.bytes.len() >= FEWEST_BYTES_TO_CALL_RANDOM && HARDLY_REPEATS.is_exceeded(triples.len(), self.bytes.len())
    }

    fn faster_bus(&self) -> Option<Suspicion> {
        if !self.bursts().look_undersampled() || self.is_random() {
            return None;
        }
        Some(self.suspicion(
            Fault::WrongBaud,
            Confidence::Possible,
            "Their bursts end in high bits, as when a frame is over before a slow receiver's character is.".into(),
            &format!("The bus may be faster than {} baud. {TRY_AUTO}", self.survey.setting.line.baud),
        ))
    }

    /// Where no frame could be recovered, the look of the bytes or the driver's flags may still point to a setting.
    fn wrong_settings(&self, errors: Option<LineErrors>) -> Vec<Suspicion> {
        let flagged = errors.filter(|errors| MANY_FLAGGED.is_reached(errors.misshapen() as usize, self.bytes.len()));
        let flags =
            flagged.map(|it| format!("The driver counted {} framing and {} parity errors.", it.framing, it.parity));
        let has_parity = self.survey.setting.line.format.parity != Parity::None;
        let is_blanked = self.exceeds(MOSTLY_ZEROS, |byte| byte == 0)
            && !self.reaches(FEW_OTHER_RUNS, |byte| byte != 0 && byte & 1 == 0 && is_idle_glitch(byte));
        let parity = |evidence: String| {
            let action = "Listen with --line 8N1, which also reads a bus that has parity. If that is no better, it is \
                the baud rate.";
            self.suspicion(Fault::WrongParity, Confidence::Possible, evidence, action)
        };
        if has_parity && is_blanked {
            return vec![parity("Most are 00, which some drivers give for a byte with a parity error.".into())];
        }
        let baud = self.slower_bus().or_else(|| self.faster_bus()).or_else(|| {
            flags.clone().map(|flags| self.suspicion(Fault::WrongBaud, Confidence::Possible, flags, TRY_AUTO))
        });
        let is_in_doubt = has_parity && baud.as_ref().is_some_and(|baud| baud.confidence == Confidence::Possible);
        let mut suspicions = Vec::from_iter(baud);
        if is_in_doubt {
            suspicions
                .push(parity(flags.unwrap_or("A parity bit too many garbles bytes in much the same way.".into())));
        }
        suspicions
    }

    fn unclear(&self) -> Remark {
        let (line, example) = (self.survey.setting.line, sample(&self.bytes));
        let (look, next_test) = if self.is_random() {
            (
                "They never repeat, as noise or encrypted data would not",
                "Stop the master. If bytes still arrive, they are noise: check that both wires and the ground are \
                 connected. If they stop, run again with -b auto, and then `tap485 learn`.",
            )
        } else {
            (
                "They show no sign of swapped wires or a wrong speed, and may be another protocol",
                "Record a dozen different frames and run `tap485 learn` on them, which finds another protocol's \
                 checksum. If it finds none, run again with -b auto, and then with --line 8E1.",
            )
        };
        Remark::new(Topic::Unreadable, None, self.records[0], self.bytes.len(), "The bytes are in no known protocol")
            .seen(move |count| {
                format!("{} at {line} hold no known frame; for example {example}. {look}.", counted(count, "byte"))
            })
            .next_test(next_test)
    }
}

const TRY_AUTO: &str =
    "Run again with -b auto, which tries each common rate. If none reads, `tap485 learn` looks for another protocol.";

/// `None` unless the line, or one sender on it, is unreadable.
pub fn judge(survey: &Survey, errors: Option<LineErrors>, proofs: &mut Proofs) -> Option<Unreadable> {
    let records: Vec<&Record> = survey.records.iter().filter(|record| is_junk(record)).collect();
    let bytes = bytes_of(records.iter().copied());
    let near_frames = survey.with_damage(&[Damage::EndLost]).len() + survey.wrong_checksum.len();
    let is_unreadable = !FRAMES_AMONG_BYTES.is_reached(survey.good_frames + near_frames, bytes.len())
        && !FRAMES_AMONG_RECORDS.is_reached(survey.good_frames, records.len());
    let damage = survey.incidents.iter().chain(&survey.regular);
    let unasked_for = damage.filter(|it| it.damage == Damage::Scrambled && it.follows.is_none()).count();
    let has_unreadable_sender =
        unasked_for >= FEWEST_OF_ONE_SENDER && BYTES_OF_ONE_SENDER.is_exceeded(bytes.len(), survey.bytes);
    if bytes.len() < FEWEST_BYTES_TO_PROVE || !(is_unreadable || has_unreadable_sender) {
        return None;
    }
    let fewest_frames = match is_unreadable {
        true if bytes.len() < SHORT_PASTE => 1,
        true => 2,
        false => FEWEST_OF_ONE_SENDER,
    };
    let junk = Junk { survey, records, bytes };
    // What a program says that it sent has been through no receiver, so its protocol is simply not one of ours.
    let is_own_protocol = junk.records.iter().any(|record| record.frame.origin == Origin::Sent);
    if !is_own_protocol && let Some(proven) = junk.misread(fewest_frames, proofs).or_else(|| junk.seven_data_bits()) {
        return Some(Unreadable::Because(vec![proven]));
    }
    if !is_unreadable {
        return None;
    }
    let can_guess = !is_own_protocol && junk.bytes.len() >= FEWEST_BYTES_TO_GUESS;
    let guesses = if can_guess { junk.wrong_settings(errors) } else { Vec::new() };
    Some(if guesses.is_empty() { Unreadable::Unclear(junk.unclear()) } else { Unreadable::Because(guesses) })
}

/// A bus with parity reads cleanly without it, or with the other kind; only the driver's flags tell.
pub fn flagged_parity(survey: &Survey, errors: Option<LineErrors>) -> Option<Suspicion> {
    let errors = errors?;
    let flags = errors.misshapen() as usize;
    let explained = (survey.incidents.len() + survey.glitches.len()) * FLAGS_PER_INCIDENT;
    if survey.good_frames == 0 || flags < FEWEST_FLAGS.max(survey.bytes / ONE_FLAG_IN) || flags <= explained {
        return None;
    }
    let other = if survey.setting.line.format.parity == Parity::Even { "8O1" } else { "8E1, then 8O1" };
    let suspicion = Suspicion::new(Fault::WrongParity, Confidence::Likely, None, survey.records)
        .evidence(move |all, _| {
            format!(
                "Frames pass their checksums, yet the driver counted {} framing and {} parity errors in {}.",
                all.errors.framing,
                all.errors.parity,
                counted(all.bytes, "byte")
            )
        })
        .action(format!("Try --line {other}. Listening works as it is, but devices would reject what is sent."));
    Some(suspicion)
}
