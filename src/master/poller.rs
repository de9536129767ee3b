//! Reads each device at its own period.

use std::time::Duration;

use super::transaction::Transactor;
use super::{Outcome, Patience, Request, Want};
use crate::base::time::Moment;
use crate::device::Device;
use crate::protocol::{Frame, Station};

pub const DEFAULT_PERIOD: Duration = Duration::from_secs(1);
pub const DEFAULT_TIMEOUT: Duration = Duration::from_millis(500);
/// After a wasted wait, a silent device sits out this many times as long, so that the rest keep most of the bus.
const BACK_OFF: u32 = 4;

struct Entry {
    station: Station,
    frames: Vec<Frame>,
    period: Duration,
    due: Moment,
    /// How far through its frames this round is, and how often the present one has been tried again.
    position: usize,
    retried: u8,
    rounds: u64,
    /// Set while the device is silent: it is not asked again before then if that would hold up another.
    benched_until: Option<Moment>,
}

pub struct Poller {
    entries: Vec<Entry>,
    patience: Patience,
    rounds: Option<u64>,
    current: usize,
}

impl Poller {
    pub fn new(devices: &[Device], every: Duration, rounds: Option<u64>, patience: Patience, now: Moment) -> Self {
        let entry = |device: &Device| Entry {
            station: device.station(),
            frames: device.profile.read_requests(device.address),
            period: device.every.unwrap_or(every),
            due: now,
            position: 0,
            retried: 0,
            rounds: 0,
            benched_until: None,
        };
        Self { entries: devices.iter().map(entry).collect(), patience, rounds, current: 0 }
    }

    fn unfinished(&self) -> impl Iterator<Item = (usize, &Entry)> {
        self.entries.iter().enumerate().filter(|(_, entry)| self.rounds.is_none_or(|rounds| entry.rounds < rounds))
    }

    pub fn is_done(&self) -> bool {
        self.unfinished().next().is_none()
    }

    pub fn next(&mut self, now: Moment, transactor: &Transactor) -> Want {
        let next_healthy =
            self.unfinished().filter(|(_, entry)| entry.benched_until.is_none()).map(|(_, entry)| entry.due).min();
        let would_hold_up = next_healthy.is_some_and(|due| due < now + self.patience.timeout);
        let candidates = self.unfinished().map(|(index, entry)| {
            let request = Request::new(entry.frames[entry.position].clone(), self.patience.timeout);
            let ready = entry
                .due
                .max(transactor.earliest(&request))
                .max(entry.benched_until.filter(|_| would_hold_up).unwrap_or_default());
            (ready, entry.due, index, request)
        });
        match candidates.min_by_key(|(ready, due, ..)| ((*ready).max(now), *due)) {
            None => Want::Nothing,
            Some((ready, ..)) if ready > now => Want::WaitUntil(ready),
            Some((.., index, request)) => {
                self.current = index;
                Want::Send(request)
            }
        }
    }

    /// Gives the device if this was its last try at a request that failed.
    pub fn finish(&mut self, request: &Request, outcome: &Outcome, now: Moment) -> Option<Station> {
        let entry = &mut self.entries[self.current];
        if request.is_worth_repeating(outcome) && entry.retried < self.patience.retries && entry.benched_until.is_none()
        {
            entry.retried += 1;
            return None;
        }
        let is_silent = matches!(outcome, Outcome::NoReply);
        entry.retried = 0;
        entry.position = if is_silent { 0 } else { (entry.position + 1) % entry.frames.len() };
        entry.benched_until = is_silent.then_some(now);
        if entry.position == 0 {
            entry.rounds += 1;
            // Keep the rhythm, but never rush to make up for lost time.
            entry.due = (entry.due + entry.period).max(now + entry.period / 2);
        }
        let station = entry.station;
        // The silent share one allowance, or many of them together would still take the whole bus.
        let silent = self.entries.iter().filter(|entry| entry.benched_until.is_some()).count() as u32;
        // A silent T26 or M5000 also holds up its like while its late reply is looked out for.
        let silent = silent * if station.protocol.is_one_byte() { 3 } else { 1 };
        self.entries[self.current].benched_until = is_silent.then(|| now + self.patience.timeout * BACK_OFF * silent);
        (!outcome.is_success()).then_some(station)
    }
}
