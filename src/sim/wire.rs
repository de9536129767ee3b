//! Drivers on a pair of wires, and receivers that sample it at their own settings.

use crate::link::Line;
use crate::link::line::uart::{Nanos, Received, Receiver, bit_time, levels};

pub const MILLISECOND: Nanos = 1_000_000;

/// The silence that ends a frame: 3.5 characters, and at least 2 ms.
pub fn frame_gap(line: Line) -> Nanos {
    (bit_time(line.baud) * 35).max(2 * MILLISECOND)
}

/// Who is driving. Nobody hears their own driver.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Driver {
    /// The program on the pseudo-terminal.
    Client,
    Master(usize),
    Device(usize),
    /// A computer that takes the bus for its console.
    Console,
}

/// One transmitter's time on the line.
pub struct Drive {
    pub sender: Driver,
    /// When the driver is switched on and off. Outside its bits it holds the line idle.
    pub on: Nanos,
    pub off: Nanos,
    pub start: Nanos,
    pub bit: Nanos,
    /// A and B are swapped at this sender.
    pub is_inverted: bool,
    levels: Vec<bool>,
}

impl Drive {
    pub fn new(sender: Driver, start: Nanos, bytes: &[u8], line: Line) -> Self {
        let (bit, levels) =
            (bit_time(line.baud), bytes.iter().flat_map(|&byte| levels(byte, line.format)).collect::<Vec<_>>());
        Self {
            sender,
            on: start - bit,
            off: start + bit * (levels.len() as Nanos + 1),
            start,
            bit,
            is_inverted: false,
            levels,
        }
    }

    pub fn end(&self) -> Nanos {
        self.start + self.bit * self.levels.len() as Nanos
    }

    fn level(&self, at: Nanos) -> Option<bool> {
        let level = if (self.start..self.end()).contains(&at) {
            self.levels[((at - self.start) / self.bit) as usize]
        } else {
            true
        };
        (self.on..self.off).contains(&at).then_some(level != self.is_inverted)
    }

    fn next_change(&self, after: Nanos) -> Option<Nanos> {
        let next_bit = (after < self.end())
            .then(|| self.start + ((after - self.start).div_euclid(self.bit) + 1).max(0) * self.bit);
        [Some(self.on), next_bit, Some(self.off)].into_iter().flatten().filter(|&at| at > after).min()
    }
}

/// Something other than a driver that moves the line.
pub struct Disturbance {
    pub from: Nanos,
    pub until: Nanos,
    /// Interference flips even a driven line; otherwise this is a floating line sagging low.
    pub is_interference: bool,
}

/// A receiver on the line.
pub struct Ear {
    /// Whose driver it does not hear.
    pub deaf_to: Option<Driver>,
    /// With A and B swapped: the level it sees when nobody drives, which depends on whose bias wins.
    pub swapped_idle: Option<bool>,
    /// A fail-safe receiver reads an undriven line as idle, whatever it floats to.
    pub is_fail_safe: bool,
    pub line: Line,
    receiver: Receiver,
    pub heard: Vec<Received>,
}

impl Ear {
    pub fn new(deaf_to: Option<Driver>, line: Line) -> Self {
        Self {
            deaf_to,
            swapped_idle: None,
            is_fail_safe: true,
            line,
            receiver: Receiver::new(line, 0, false),
            heard: Vec::new(),
        }
    }

    pub fn retune(&mut self, line: Line, now: Nanos) {
        if line != self.line {
            self.line = line;
            self.receiver = Receiver::new(line, now, false);
        }
    }

    /// When what has been heard will count as a whole frame.
    pub fn frame_end(&self) -> Option<Nanos> {
        Some(self.heard.last()?.at + frame_gap(self.line))
    }

    pub fn is_mid_character(&self) -> bool {
        self.receiver.partial().is_some()
    }

    /// Empty if any byte of it had an error.
    pub fn take_frame(&mut self, now: Nanos) -> Option<Vec<u8>> {
        if self.frame_end()? > now || self.is_mid_character() {
            return None;
        }
        let is_clean = self.heard.iter().all(|received| !received.framing_error && !received.parity_error);
        let bytes = self.heard.drain(..).map(|received| received.byte).collect();
        Some(if is_clean { bytes } else { Vec::new() })
    }
}

#[derive(Default)]
pub struct WirePair {
    pub now: Nanos,
    pub drives: Vec<Drive>,
    pub disturbances: Vec<Disturbance>,
}

impl WirePair {
    pub fn is_idle(&self) -> bool {
        self.drives.is_empty()
    }

    /// When the line next leaves its idle state, or now if it has.
    pub fn next_activity(&self) -> Option<Nanos> {
        self.drives
            .iter()
            .map(|drive| drive.on)
            .chain(self.disturbances.iter().map(|it| it.from))
            .min()
            .map(|at| at.max(self.now))
    }

    fn level(&self, ear: &Ear) -> bool {
        let (now, drives) = (self.now, self.drives.iter().filter(|drive| Some(drive.sender) != ear.deaf_to));
        // A driver left on holds the line against one that starts later; two that send together give their AND.
        let holding = drives.clone().filter(|drive| now >= drive.end()).find_map(|drive| drive.level(now));
        let driven = holding.or_else(|| drives.filter_map(|drive| drive.level(now)).reduce(|a, b| a && b));
        let active =
            |kind| self.disturbances.iter().any(|it| it.is_interference == kind && (it.from..it.until).contains(&now));
        let level = driven.map_or(ear.swapped_idle.unwrap_or(true) && (ear.is_fail_safe || !active(false)), |level| {
            level != ear.swapped_idle.is_some()
        });
        level != active(true)
    }

    pub fn run(&mut self, until: Nanos, ears: &mut [&mut Ear]) {
        while self.now < until {
            let changes = self.drives.iter().filter_map(|drive| drive.next_change(self.now));
            let edges = self.disturbances.iter().flat_map(|it| [it.from, it.until]).filter(|&at| at > self.now);
            let next = changes.chain(edges).fold(until, Nanos::min);
            for ear in ears.iter_mut() {
                let level = self.level(ear);
                ear.receiver.feed(level, next - self.now, |received| ear.heard.push(received));
            }
            self.now = next;
        }
        self.drives.retain(|drive| drive.off > until);
        self.disturbances.retain(|disturbance| disturbance.until > until);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::text::hex;
    use crate::link::{Format, Parity};

    fn hear(drives: Vec<Drive>, mut ear: Ear) -> String {
        WirePair { drives, ..WirePair::default() }.run(100 * MILLISECOND, &mut [&mut ear]);
        hex(&ear.heard.iter().map(|received| received.byte).collect::<Vec<_>>())
    }

    fn send(bytes: &[u8], line: Line) -> Drive {
        Drive::new(Driver::Device(0), 10 * MILLISECOND, bytes, line)
    }

    #[test]
    fn swapped_wires_give_the_reported_bytes() {
        let line = Line::default();
        let swapped = |idle| Ear { swapped_idle: Some(idle), ..Ear::new(None, line) };
        assert_eq!(hear(vec![send(&[1, 3, 0, 0, 0, 0x0A, 0xC5, 0xCD], line)], swapped(false)), "7F 7E FF FF EB 75 19");
        assert_eq!(hear(vec![send(&[1, 3, 0, 0, 0, 1, 0x84, 0x0A], line)], swapped(true)), "FD F9 FF FF FF FD F7 3D");
    }

    #[test]
    fn a_driver_left_on_gives_the_reported_bytes() {
        let line = Line { format: Format::eight(Parity::Even), ..Line::default() };
        let reply = send(&[0x15, 4, 2, 0, 1, 0x48, 0xF3], line);
        let master = Drive { off: reply.start + reply.bit, ..Drive::new(Driver::Master(0), MILLISECOND, &[], line) };
        assert_eq!(hear(vec![master, reply], Ear::new(None, line)), "C5 30 00 01 48 F3");
    }

    #[test]
    fn a_receiver_at_twice_the_speed_sees_only_sixteen_values() {
        let heard = hear(
            vec![send(&(0..64).map(|byte| byte * 4 + 1).collect::<Vec<u8>>(), Line::default())],
            Ear::new(None, Line { baud: 19200, ..Line::default() }),
        );
        assert!(
            heard.len() > 200
                && heard.split(' ').all(|byte| "00 06 18 1E 60 66 78 7E 80 86 98 9E E0 E6 F8 FE".contains(byte)),
            "{heard}"
        );
    }
}
