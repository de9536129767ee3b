//! The master reads from address 0, which no device answers.

use super::context::RuleContext;
use crate::analysis::Record;
use crate::base::text::counted;
use crate::doctor::finding::Confidence;
use crate::doctor::survey::stretch::Survey;
use crate::doctor::suspicion::Suspicion;
use crate::doctor::thresholds::{HALF, PATTERN};
use crate::link::Fault;

pub fn check(survey: &Survey, _: &mut RuleContext) -> Vec<Suspicion> {
    Vec::from_iter(broadcast_read(survey))
}

fn broadcast_read(survey: &Survey) -> Option<Suspicion> {
    let reads = &survey.paired.broadcast_reads;
    // A few devices do answer address 0, so that a lone one can be found.
    let is_answered = |read: &&&Record| {
        let next = survey.records.get(survey.records.partition_point(|record| record.id <= read.id));
        next.is_some_and(|next| {
            let functions = next.frame.message().zip(read.frame.message()).map(|(a, b)| (a.function(), b.function()));
            next.frame.is_sound() && next.frame.kind.is_answer() && functions.is_some_and(|(a, b)| a == b)
        })
    };
    if reads.len() < survey.fewest(PATTERN) || HALF.is_reached(reads.iter().filter(is_answered).count(), reads.len()) {
        return None;
    }
    let example = reads[0].summary();
    let confidence = Confidence::likely_if(reads.len() >= PATTERN);
    let suspicion = Suspicion::new(Fault::BroadcastRead, confidence, None, reads.iter().copied())
        .titled("The master reads from address 0, which no device answers")
        .evidence(move |_, count| format!("{} went to address 0, such as \"{example}\".", counted(count, "read")))
        .action(
            "Address 0 is for broadcasts, and devices do not answer it. Give the master the device's own address \
             (its slave or unit id), which is often 1. `tap485 scan` finds it.",
        );
    Some(suspicion)
}
