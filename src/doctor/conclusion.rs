//! Sums up the examinations of all stretches, and turns them into a diagnosis.

use std::collections::BTreeSet;

use super::examination::{Examination, Searches, Stretch};
use super::finding::{Diagnosis, Finding, SILENT_CHECKS, Verdict};
use super::no_reply;
use super::outage::{self, Silence};
use super::remark::{Remark, Topic};
use super::suspicion::Suspicion;
use super::symptom::{ANY_DAMAGE, Symptom};
use super::tally::Tally;
use super::thresholds::PATTERN;
use super::unclear::TOO_MUCH_DAMAGE;
use crate::base::text::counted;
use crate::link::{Fault, Line};
use crate::protocol::Station;

/// Four exchanges. Fewer can show a fault, but not that there is none.
const FEWEST_FRAMES_TO_JUDGE: usize = 8;

#[derive(Clone, Default)]
pub struct Conclusion {
    tally: Tally,
    pub searches: Searches,
    /// For each fault and device, what was said of the stretch in which it was worst. Most important first.
    pub suspicions: Vec<Suspicion>,
    pub remarks: Vec<Remark>,
    other_frames: usize,
    presumed: BTreeSet<Station>,
}

impl Conclusion {
    pub fn is_empty(&self) -> bool {
        self.tally.bytes == 0
    }

    /// `silences` are the outages that ended in this stretch.
    pub fn add(&mut self, stretch: Stretch, silences: &[Silence]) {
        let examination = Examination::of(stretch, &mut self.tally, &mut self.searches);
        for silence in silences {
            self.tally.add_span((Symptom::Silence, None), silence.before, silence.after);
        }
        self.other_frames += examination.other_frames;
        self.presumed.extend(examination.presumed);
        if let Some(errors) = stretch.errors {
            self.tally.errors.framing += errors.framing;
            self.tally.errors.parity += errors.parity;
            self.tally.errors.overrun += errors.overrun;
        }
        for suspicion in examination.suspicions {
            match self.suspicions.iter_mut().find(|it| (it.fault, it.station) == (suspicion.fault, suspicion.station)) {
                Some(known) if known.weight < suspicion.weight => *known = suspicion,
                Some(_) => {}
                None => self.suspicions.push(suspicion),
            }
        }
        self.suspicions.sort_by_key(Suspicion::rank);
        for remark in examination.remarks {
            match self.remarks.iter_mut().find(|it| (it.topic, it.station) == (remark.topic, remark.station)) {
                Some(known) => known.count += remark.count,
                None => self.remarks.push(remark),
            }
        }
    }

    /// Drops the marks, which only a live doctor needs, so that a long capture's memory stays small.
    pub fn forget_marks(&mut self) {
        self.suspicions.iter_mut().for_each(|suspicion| suspicion.marks = Vec::new());
    }

    pub fn findings(&self) -> Vec<Finding> {
        // Early in a scan, its first addresses can look like dead devices.
        let is_probed = |suspicion: &&Suspicion| suspicion.station.is_some_and(|it| self.tally.probed.contains(&it));
        let outage = outage::suspicion(&self.tally);
        let mut suspicions: Vec<&Suspicion> =
            self.suspicions.iter().filter(|it| !is_probed(it)).chain(&outage).collect();
        suspicions.sort_by_key(|suspicion| suspicion.rank());
        let finish = |suspicion: &Suspicion| match suspicion.fault {
            Fault::NoReply => no_reply::worded(suspicion.clone(), &self.tally).finding(&self.tally),
            _ => suspicion.finding(&self.tally),
        };
        let mut findings: Vec<Finding> = suspicions.into_iter().map(finish).collect();
        for finding in &mut findings {
            if let Some(station) = finding.station.filter(|station| self.presumed.contains(station)) {
                name_by_address(finding, station);
            }
            if finding.fault == Fault::Outage {
                finding.episodes.iter_mut().for_each(|episode| episode.with.clear());
            }
        }
        findings
    }

    fn scan_note(&self) -> Option<String> {
        let (first, last) = (self.tally.probed.first()?, self.tally.probed.last()?);
        Some(format!(
            "A scan tried {} addresses, from {first} to {last}, at which nothing answered. They are not counted as \
             devices.",
            self.tally.probed.len()
        ))
    }

    pub fn diagnosis(&self, line: Line) -> Diagnosis {
        let (tally, findings) = (&self.tally, self.findings());
        let damaged = tally.count(&ANY_DAMAGE, None);
        let sound_frames = tally.good_frames + self.other_frames;
        // The odd damaged frame of a short stretch is lost among the good ones of the whole capture.
        let is_slight = |remark: &&Remark| {
            remark.topic == Topic::LeftoverDamage
                && remark.count < PATTERN
                && !TOO_MUCH_DAMAGE.is_exceeded(damaged, sound_frames)
        };
        let remarks: Vec<&Remark> = self.remarks.iter().filter(|remark| !is_slight(remark)).collect();
        let puzzle = remarks.iter().filter(|remark| remark.next_test.is_some()).max_by_key(|remark| remark.count);
        let is_empty_scan = !tally.probed.is_empty() && tally.devices.values().all(|device| !device.has_spoken());
        let verdict = if !findings.is_empty() {
            Verdict::Faulty
        } else if self.is_empty() {
            Verdict::Silent
        } else if puzzle.is_some() || is_empty_scan || sound_frames < FEWEST_FRAMES_TO_JUDGE || tally.is_one_sided() {
            Verdict::Unclear
        } else {
            Verdict::Healthy
        };

        let mut notes: Vec<String> = remarks.iter().map(|remark| remark.note()).collect();
        notes.extend(self.scan_note());
        if tally.errors.overrun > 0 {
            let overruns = counted(tally.errors.overrun, "overrun");
            notes.push(format!("This computer lost bytes to {overruns}, so some damage may not be on the wire."));
        }
        if findings.is_empty() && puzzle.is_none() && damaged > 0 {
            notes.push(format!("{}: too few to point to a cause.", counted(damaged, "damaged frame")));
        }
        let mut checks: Vec<String> = Vec::new();
        for test in remarks.iter().filter_map(|remark| remark.next_test.as_ref()) {
            if !checks.contains(test) {
                checks.push(test.clone());
            }
        }
        let mut remark = puzzle.map(|puzzle| puzzle.headline.clone());
        match verdict {
            Verdict::Silent => checks = SILENT_CHECKS.map(str::to_owned).into(),
            Verdict::Unclear if puzzle.is_none() && tally.has_replies_in_gaps() => {
                remark = Some("Bytes are missing where the replies would be".into());
                checks.push("Remove the cause of the gaps, and capture again.".into());
            }
            Verdict::Unclear if puzzle.is_none() && (is_empty_scan || tally.is_one_sided()) => {
                remark = Some("Requests are heard, and nothing answers them".into());
                checks.push(
                    "Check the devices' power, addresses and line settings, and that A and B are not swapped.".into(),
                );
            }
            Verdict::Unclear if puzzle.is_none() => {
                checks.push("Nothing is wrong in so little. Capture more, while the master is polling.".into());
            }
            Verdict::Healthy if tally.good_frames == 0 => remark = remarks.first().map(|it| it.headline.clone()),
            _ => {}
        }
        Diagnosis { verdict, line, findings, notes, checks, good_frames: tally.good_frames as u64, remark }
    }
}

/// For a device that is known only by a lone byte, and so could be of either one-byte kind, or not be at all.
fn name_by_address(finding: &mut Finding, presumed: Station) {
    let (name, address) = (presumed.to_string(), presumed.address);
    finding.title = finding.title.replace(&name, &address.to_string());
    finding.evidence =
        finding.evidence.replace(&name, &format!("address {address} (a T26 or M5000, by the lone byte that recurs)"));
}
