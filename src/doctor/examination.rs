//! Runs the rules on one stretch of records, in the order in which one cause rules out another.

use std::borrow::Cow;

use super::finding::Confidence;
use super::other_traffic::{Knowledge, OtherTraffic};
use super::remark::Remark;
use super::survey::{Setting, Survey, is_junk};
use super::suspicion::Suspicion;
use super::symptom::{Mark, Symptom};
use super::tally::Tally;
use super::thresholds::HABIT;
use super::unreadable::{self, Proofs, Unreadable};
use super::{changed_bytes, lone_bytes, misdirected, no_reply, refusals, timing, unclear, wiring};
use crate::analysis::{Record, RecordId};
use crate::link::{Fault, LineErrors};
use crate::protocol::{Check, Kind, Station};

/// A line that has just turned unreadable is judged by that part alone, once it has this many records.
const SHORTEST_UNREADABLE_TAIL: usize = 6;
/// Trouble that is examined by itself keeps this many records either side, so that the rules know the usual requests.
const CONTEXT: usize = 40;

/// One stretch of a capture.
#[derive(Clone, Copy)]
pub struct Stretch<'a> {
    pub records: &'a [Record],
    /// Bytes are missing after each of these records.
    pub gaps: &'a [RecordId],
    /// The requests among them that pairing gave up on.
    pub unanswered: &'a [(Station, Mark)],
    /// What the driver counted meanwhile.
    pub errors: Option<LineErrors>,
    pub setting: Setting,
}

/// The results of the costly searches, kept from one stretch to the next.
#[derive(Clone, Default)]
pub struct Searches {
    pub other_protocol: Knowledge,
    pub misreading: Proofs,
}

#[derive(Default)]
pub struct Examination {
    pub suspicions: Vec<Suspicion>,
    pub remarks: Vec<Remark>,
    /// The frames of protocols that only their structure shows to be sound.
    pub other_frames: usize,
    /// The devices that are known only by a lone byte that recurs.
    pub presumed: Vec<Station>,
}

/// The part of `records` that holds all of their damage and echoes, if that is much trouble in a small part.
/// Rules ask what share of the traffic is hit, and twenty bad seconds are a small share of a stretch.
fn troubled_part(records: &[Record]) -> Option<&[Record]> {
    let is_trouble = |record: &Record| is_junk(record) || record.frame.kind == Kind::Echo;
    let (first, last) = (records.iter().position(is_trouble)?, records.iter().rposition(is_trouble)?);
    let part = &records[first.saturating_sub(CONTEXT)..records.len().min(last + CONTEXT)];
    let is_dense = part.len() * 2 <= records.len() && part.iter().filter(|it| is_trouble(it)).count() >= HABIT;
    is_dense.then_some(part)
}

/// The longest run of records without a good frame, if it is long, and at the end or most of the trouble.
fn unreadable_part(records: &[Record]) -> Option<&[Record]> {
    let mut runs = records.split(|record| record.frame.check == Check::Ok);
    let junk = records.iter().filter(|record| is_junk(record)).count();
    let longest = runs.clone().max_by_key(|run| run.len()).filter(|run| run.len() >= CONTEXT && run.len() * 2 > junk);
    let tail = runs.next_back().filter(|tail| tail.len() >= SHORTEST_UNREADABLE_TAIL);
    tail.or(longest).filter(|part| part.len() < records.len())
}

impl Examination {
    /// Adds `stretch` to `tally`, and judges it.
    pub fn of(stretch: Stretch, tally: &mut Tally, searches: &mut Searches) -> Self {
        let Setting { line, is_short, .. } = stretch.setting;
        let other = OtherTraffic::find(stretch.records, line, is_short, &mut searches.other_protocol);
        let known: Cow<[Record]> =
            if other.explained.is_empty() { stretch.records.into() } else { other.remove_from(stretch.records).into() };
        let (records, presumed) = lone_bytes::as_requests(&known);
        tally.add_records(stretch.records, stretch.unanswered);
        let mut survey = Survey::of(&records, stretch.gaps, stretch.setting, &tally.probed);
        tally.add_presumed(&survey, &presumed);
        tally.add_survey(&survey);
        survey.good_frames += other.frames;

        let OtherTraffic { console, remarks, frames, .. } = other;
        let mut found = Self { suspicions: Vec::from_iter(console), remarks, other_frames: frames, presumed };
        found.suspicions.extend(changed_bytes::swapped_crcs(&survey));
        found.suspicions.extend(changed_bytes::text_mode(&survey));
        if !found.suspicions.is_empty() || !found.judge_unreadable(&survey, stretch.errors, tally, searches) {
            found.judge_readable(&survey, stretch.errors, tally);
        }
        for suspicion in &mut found.suspicions {
            if suspicion.counts_its_own_records() {
                let marks = suspicion.marks.iter().map(|mark| (suspicion.station, *mark));
                tally.add_all(Symptom::SignOf(suspicion.fault), marks);
            }
            // A few exchanges show a sign, and not that it is the rule. Inverted bytes are proof by themselves.
            let is_presumed = suspicion.station.is_some_and(|station| found.presumed.contains(&station));
            if is_presumed || (is_short && suspicion.fault != Fault::SwappedAb) {
                suspicion.confidence = Confidence::Possible;
            }
        }
        found
    }

    /// True if the line is unreadable, so that there is nothing for the other rules to judge.
    fn judge_unreadable(
        &mut self,
        survey: &Survey,
        errors: Option<LineErrors>,
        tally: &Tally,
        searches: &mut Searches,
    ) -> bool {
        let mut outcome = unreadable::judge(survey, errors, &mut searches.misreading);
        if outcome.is_none()
            && let Some(part) = unreadable_part(survey.records)
        {
            let part = Survey::of(part, survey.gaps, survey.setting, &tally.probed);
            outcome = unreadable::judge(&part, errors, &mut searches.misreading);
        }
        match outcome {
            Some(Unreadable::Because(suspicions)) => self.suspicions = suspicions,
            Some(Unreadable::Unclear(remark)) => self.remarks.push(remark),
            None => return false,
        }
        true
    }

    fn judge_readable(&mut self, survey: &Survey, errors: Option<LineErrors>, tally: &Tally) {
        // A console writes over frames, and a port in text mode also spoils some beyond repair.
        let is_damage_explained = self.suspicions.iter().any(|it| it.fault != Fault::SwappedCrc);
        let part =
            troubled_part(survey.records).map(|part| Survey::of(part, survey.gaps, survey.setting, &tally.probed));
        let troubled = part.as_ref().unwrap_or(survey);
        if !is_damage_explained {
            let mut causes = timing::suspicions(survey);
            if causes.is_empty()
                && let Some(part) = &part
            {
                causes = timing::suspicions(part);
            }
            causes.extend(wiring::suspicions(troubled, &causes));
            causes.extend(unreadable::flagged_parity(survey, errors));
            self.suspicions.extend(causes);
        }
        // A master that reads its own echo, or a collision, leaves odd pieces behind, which need no word of their own.
        let is_bus_at_fault = self.suspicions.iter().any(|it| it.station.is_none());
        if !is_bus_at_fault {
            let is_explained = |remark: &Remark| self.suspicions.iter().any(|it| it.station == remark.station);
            let mut remarks = unclear::regular_damage(survey);
            remarks.extend(unclear::wrong_replies(survey));
            remarks.extend(unclear::only_replies(survey));
            if self.suspicions.is_empty() {
                remarks.extend(unclear::leftover_damage(survey));
            }
            remarks.retain(|remark| !is_explained(remark));
            self.remarks.extend(remarks);
        }
        self.remarks.extend(unclear::own_checksums(survey));
        // Silence is a symptom of most other faults, so it is named only where they do not explain it.
        let framing = misdirected::framing(survey, tally);
        let silences = no_reply::suspicions(survey, tally, &self.suspicions, framing.as_ref());
        self.suspicions.extend(framing);
        self.suspicions.extend(misdirected::broadcast_read(survey));
        self.suspicions.extend(refusals::suspicions(survey, tally));
        self.suspicions.extend(silences);
    }
}
