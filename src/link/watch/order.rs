//! Keeps transfers in the order in which they began.
//!
//! Only when a write returns is it known how many of its bytes the port took, and the rest will be written again. But
//! the reply can arrive before the write returns. So a write takes its place when it begins, and what follows waits.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use super::sighting::{Sighting, Transfer};
use crate::base::time::millis;

/// A write that takes longer than this is blocked, as by flow control. It gives up its place, so that what the port
/// receives meanwhile is still shown.
const LONGEST_HOLD: Duration = millis(1000);

/// Tells apart the calls in progress at one time.
pub type Caller = u32;

enum Entry {
    Begun(Caller, Transfer),
    Settled(Sighting),
}

#[derive(Default)]
pub struct Order {
    queue: VecDeque<Entry>,
    blocked: HashMap<Caller, Transfer>,
}

/// The part of `transfer` that was taken, and a loss if that is more than was copied.
fn taken(mut transfer: Transfer, count: usize) -> Vec<Entry> {
    let is_cut_short = count > transfer.bytes.len();
    transfer.bytes.truncate(count);
    let mut entries = Vec::new();
    if !transfer.bytes.is_empty() {
        entries.push(Entry::Settled(Sighting::Transfer(transfer)));
    }
    if is_cut_short {
        entries.push(Entry::Settled(Sighting::Lost(1)));
    }
    entries
}

impl Order {
    pub fn is_holding(&self) -> bool {
        !self.queue.is_empty()
    }

    pub fn push(&mut self, sighting: Sighting) {
        self.queue.push_back(Entry::Settled(sighting));
    }

    /// `caller` offers these bytes. If the end of its last call was never seen, that call counts as lost.
    pub fn begin(&mut self, caller: Caller, transfer: Transfer) {
        self.lose(caller, 1);
        self.queue.push_back(Entry::Begun(caller, transfer));
    }

    /// The call has returned, and `count` of its bytes were taken.
    pub fn end(&mut self, caller: Caller, count: usize, now: Duration) {
        if let Some(transfer) = self.blocked.remove(&caller) {
            self.queue.extend(taken(Transfer { at: now, ..transfer }, count));
        } else {
            self.replace(caller, |transfer| taken(transfer, count));
        }
    }

    /// If `caller` has a call in progress, its end will never be seen: it gives way to a loss of `count`. True if so.
    pub fn lose(&mut self, caller: Caller, count: u64) -> bool {
        if self.blocked.remove(&caller).is_some() {
            self.push(Sighting::Lost(count));
            return true;
        }
        self.replace(caller, |_| vec![Entry::Settled(Sighting::Lost(count))])
    }

    fn replace(&mut self, caller: Caller, outcome: impl FnOnce(Transfer) -> Vec<Entry>) -> bool {
        let is_callers = |entry: &Entry| matches!(entry, Entry::Begun(other, _) if *other == caller);
        let Some(index) = self.queue.iter().rposition(is_callers) else { return false };
        if let Some(Entry::Begun(_, transfer)) = self.queue.remove(index) {
            for (offset, entry) in outcome(transfer).into_iter().enumerate() {
                self.queue.insert(index + offset, entry);
            }
        }
        true
    }

    /// Gives out everything up to the first call that is still worth waiting for.
    pub fn release(&mut self, now: Duration, out: &mut Vec<Sighting>) {
        while let Some(entry) = self.queue.pop_front() {
            match entry {
                Entry::Settled(sighting) => out.push(sighting),
                Entry::Begun(caller, transfer) if now.saturating_sub(transfer.at) > LONGEST_HOLD => {
                    self.blocked.insert(caller, transfer);
                }
                begun => return self.queue.push_front(begun),
            }
        }
    }

    /// Gives out all but the calls in progress.
    pub fn finish(&mut self, out: &mut Vec<Sighting>) {
        self.release(Duration::MAX, out);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::link::watch::sighting::Flow;

    fn transfer(at: u64, flow: Flow, bytes: &[u8]) -> Transfer {
        Transfer { at: millis(at), flow, bytes: bytes.to_vec(), program: None, settings: None }
    }

    fn seen(at: u64, flow: Flow, bytes: &[u8]) -> Sighting {
        Sighting::Transfer(transfer(at, flow, bytes))
    }

    fn released(order: &mut Order, now: u64) -> Vec<Sighting> {
        let mut out = Vec::new();
        order.release(millis(now), &mut out);
        out
    }

    #[test]
    fn a_reply_that_overtakes_the_end_of_its_request_still_follows_it() {
        let mut order = Order::default();
        order.begin(7, transfer(0, Flow::Written, b"ask"));
        order.push(seen(1, Flow::Read, b"answer"));
        assert_eq!(released(&mut order, 2), []);
        order.end(7, 3, millis(3));
        assert_eq!(released(&mut order, 3), [seen(0, Flow::Written, b"ask"), seen(1, Flow::Read, b"answer")]);
    }

    #[test]
    fn bytes_that_were_refused_appear_only_when_written_again() {
        let mut order = Order::default();
        for (at, offered, count) in [(0, &b"abcd"[..], 1), (1, b"bcd", 0), (2, b"bcd", 3)] {
            order.begin(7, transfer(at, Flow::Written, offered));
            order.end(7, count, millis(at));
        }
        assert_eq!(released(&mut order, 3), [seen(0, Flow::Written, b"a"), seen(2, Flow::Written, b"bcd")]);
    }

    #[test]
    fn a_blocked_write_lets_others_pass_and_appears_when_it_returns() {
        let mut order = Order::default();
        order.begin(7, transfer(0, Flow::Written, b"ask"));
        order.push(seen(1, Flow::Read, b"other"));
        assert_eq!(released(&mut order, 1500), [seen(1, Flow::Read, b"other")]);
        order.end(7, 3, millis(4000));
        assert_eq!(released(&mut order, 4000), [seen(4000, Flow::Written, b"ask")]);
    }

    #[test]
    fn what_is_not_known_is_counted_as_lost() {
        let mut order = Order::default();
        order.begin(7, transfer(0, Flow::Written, b"never returns"));
        order.begin(7, transfer(1, Flow::Written, b"cut"));
        order.end(7, 9, millis(1));
        assert_eq!(released(&mut order, 2), [Sighting::Lost(1), seen(1, Flow::Written, b"cut"), Sighting::Lost(1)]);
    }
}
