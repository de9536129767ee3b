//! A device answers after the master has moved on, so that its reply comes out of turn or collides.

use std::time::Duration;

use super::exchange::{ByStation, Exchange, Fate, commonest};
use super::finding::Confidence;
use super::incident::{Damage, Incident};
use super::survey::Survey;
use super::suspicion::Suspicion;
use super::symptom::Symptom;
use super::thresholds::{HALF, JITTER, PATTERN, Share};
use crate::analysis::Record;
use crate::base::text::counted;
use crate::base::time::{median, millis, span_text};
use crate::link::Fault;
use crate::protocol::Station;

/// Damage that comes this many times later than the usual reply is not the reply to the request before it.
const OVERDUE_FACTOR: u32 = 3;
/// On a quick bus, batching alone can triple a latency, so anything under this is on time.
const SOONEST_OVERDUE: Duration = millis(60);
/// A late reply lands within this many of the exchanges that follow its own.
const FOLLOWING_EXCHANGES: usize = 4;
/// A whole reply out of turn is near proof, so two are enough.
const FEWEST_WHOLE_REPLIES: usize = 2;
/// Damage with no sign of a collision is weak evidence. It takes this much, from a device that is often missed.
const FEWEST_PLAIN_WRECKS: usize = 5;
const OFTEN_MISSED: Share = Share::one_in(4);
/// Late replies must make up most of the trouble on the bus, or they are a symptom of something else.
const MOST_OF_THE_TROUBLE: Share = Share::percent(70);

/// The device that may be late, and what speaks for it.
struct Suspect<'a> {
    station: Station,
    exchanges: &'a [&'a Exchange<'a>],
    /// How many of its requests were not answered in time.
    misses: usize,
    /// Its replies that came late and intact.
    whole: Vec<&'a Record>,
    /// The damage that came soon after its misses.
    wrecks: Vec<&'a Incident<'a>>,
}

impl<'a> Suspect<'a> {
    /// Whoever is heard late most often, or else whoever is missed most often.
    fn find(survey: &'a Survey, stations: &'a ByStation) -> Option<Self> {
        let overdue = (survey.usual_latency().unwrap_or(JITTER * 2) * OVERDUE_FACTOR).max(SOONEST_OVERDUE);
        let is_missed = |exchange: &Exchange| {
            exchange.fate == Fate::Unanswered || (exchange.fate == Fate::Damaged && exchange.latency >= Some(overdue))
        };
        let missed = survey.exchanges.iter().filter(|exchange| is_missed(exchange)).map(Exchange::station);
        let heard_late_counted_twice = survey.late.iter().flat_map(|(station, _)| [Some(*station); 2]);
        let (station, _) = commonest(heard_late_counted_twice.chain(missed))?;
        let exchanges = stations.get(&station)?;
        let follows_a_miss = |incident: &&Incident| {
            let mut before = survey.exchanges[incident.exchanges_before.clone()].iter().rev().take(FOLLOWING_EXCHANGES);
            before.find(|exchange| exchange.station() == Some(station)).is_some_and(is_missed)
        };
        Some(Self {
            station,
            exchanges,
            misses: exchanges.iter().filter(|exchange| is_missed(exchange)).count(),
            whole: survey.late.iter().filter(|(from, _)| *from == station).map(|(_, record)| *record).collect(),
            wrecks: survey.incidents.iter().filter(follows_a_miss).collect(),
        })
    }

    /// Each miss is made up for by a late reply or a wreck soon after, and those make up most of the trouble.
    fn stands_out(&self, survey: &Survey, interrupted: &[&Exchange]) -> bool {
        let signs = self.whole.len() + self.wrecks.len();
        let collisions = self.wrecks.iter().filter(|wreck| wreck.damage == Damage::Collision).count();
        let is_enough = self.whole.len() >= FEWEST_WHOLE_REPLIES
            || collisions >= PATTERN
            || (self.wrecks.len() >= FEWEST_PLAIN_WRECKS && OFTEN_MISSED.is_reached(self.misses, self.exchanges.len()));
        let signs_match_misses =
            HALF.is_reached(signs, self.misses) && HALF.is_reached(self.misses, signs.min(self.exchanges.len()));
        let cut_into = interrupted.iter().filter(|exchange| exchange.station() == Some(self.station)).count();
        is_enough
            && signs_match_misses
            && MOST_OF_THE_TROUBLE.is_reached(signs, survey.late.len() + survey.incidents.len())
            && !HALF.is_reached(cut_into, self.misses)
    }

    /// Late replies outnumber the other trouble, whoever sends them.
    fn is_one_of_many(&self, survey: &Survey, interrupted: &[&Exchange]) -> bool {
        self.whole.len() >= FEWEST_WHOLE_REPLIES
            && !HALF.is_exceeded(interrupted.len().max(1), survey.late.len())
            && survey.late.len() >= survey.incidents.len() / 2
    }
}

/// `interrupted` are the exchanges that were not given the usual time, for which the device is not to blame.
pub fn suspicion(survey: &Survey, stations: &ByStation, interrupted: &[&Exchange]) -> Option<Suspicion> {
    let suspect = Suspect::find(survey, stations)?;
    if !suspect.stands_out(survey, interrupted) && !suspect.is_one_of_many(survey, interrupted) {
        return None;
    }
    let Suspect { station, exchanges, whole, wrecks, .. } = suspect;
    let delay = median(whole.iter().filter_map(|record| record.latency()))
        .map_or(String::new(), |delay| format!(", typically after {}", span_text(delay)));
    let wait = median(exchanges.iter().filter_map(|exchange| exchange.wait))
        .map_or(String::new(), |wait| format!(" The master waits about {}.", span_text(wait)));
    let evidence = whole.iter().copied().chain(wrecks.iter().map(|wreck| wreck.record()));
    let confidence = Confidence::likely_if(whole.len() >= PATTERN);
    let suspicion = Suspicion::new(Fault::LateReply, confidence, Some(station), evidence)
        .evidence(move |all, signs| {
            let late = all.count(&[Symptom::LateReply], Some(station));
            format!(
                "Of {} to {station}, {} got no reply in time. {late} were answered late{delay}, and {} were followed \
                 by a collision.{wait}",
                counted(all.requests_to(station), "request"),
                all.count(&[Symptom::NoReply], Some(station)),
                signs.saturating_sub(late),
            )
        })
        .action(
            "Raise the master's time-out for this device, or shorten the device's reply delay. A master \
             that does not wait at all looks the same, and the same change mends it.",
        );
    Some(suspicion)
}
