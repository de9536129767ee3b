//! A simulated master: it sends its requests in turn, and moves on at any reply or after its time-out.

use super::wire::{Driver, Ear, MILLISECOND};
use crate::link::Line;
use crate::link::line::uart::Nanos;

const TIMEOUT: Nanos = 150 * MILLISECOND;

pub struct SimulatedMaster {
    pub ear: Ear,
    requests: Vec<Vec<u8>>,
    next: usize,
    period: Nanos,
    round_start: Nanos,
    /// When to send next; while waiting, when to give up.
    pub due: Nanos,
    pub is_waiting: bool,
}

impl SimulatedMaster {
    pub fn new(index: usize, requests: Vec<Vec<u8>>, line: Line, start: Nanos, period: Nanos) -> Self {
        let ear = Ear::new(Some(Driver::Master(index)), line);
        Self { ear, requests, next: 0, period, round_start: start, due: start, is_waiting: false }
    }

    pub fn has_requests(&self) -> bool {
        !self.requests.is_empty()
    }

    pub fn is_between_rounds(&self) -> bool {
        self.next == 0 && !self.is_waiting
    }

    /// The request to send now, if one is due. `pause` is the rest it takes after an exchange.
    pub fn step(&mut self, now: Nanos, pause: Nanos) -> Option<Vec<u8>> {
        let replied = self.ear.take_frame(now).is_some();
        let is_receiving = !self.ear.heard.is_empty();
        if self.is_waiting && (replied || (now >= self.due && !is_receiving)) {
            self.is_waiting = false;
            self.due = now + pause;
            if self.next == 0 {
                self.due = self.due.max(self.round_start + self.period);
            }
        }
        if self.is_waiting || now < self.due {
            return None;
        }
        let request = self.requests.get(self.next)?.clone();
        self.round_start = if self.next == 0 { now } else { self.round_start };
        self.next = (self.next + 1) % self.requests.len();
        self.ear.heard.clear();
        self.is_waiting = true;
        self.due = now + self.ear.line.wire_time(request.len()).as_nanos() as Nanos + TIMEOUT;
        Some(request)
    }
}
