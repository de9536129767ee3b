//! Finds devices with read-only requests.

use std::collections::VecDeque;
use std::time::Duration;

use super::request::{Outcome, Request, Want};
use super::scan_plan::Plan;
use super::transaction::Transactor;
use crate::analysis::Record;
use crate::base::text::counted;
use crate::base::time::{Moment, millis, span_text};
use crate::device::bus_file::Listed;
use crate::device::{Registry, library};
use crate::link::Line;
use crate::protocol::{Address, Check, Frame, Protocol, Shape, Station, m5000};

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    First,
    /// Asked again with care, because the answer carried no address or was damaged.
    Confirming,
    /// Found; these are the reads that may tell which profile it is.
    Identifying(usize),
}

#[derive(Clone, Copy)]
struct Probe {
    /// `None` is the one byte that a T26 and an M5000 both answer.
    protocol: Option<Protocol>,
    address: Address,
    line: Line,
    stage: Stage,
}

pub struct Scanner {
    plan: Plan,
    /// One-byte probes wait on the M5000's second, and the others go out meanwhile.
    queue: VecDeque<Probe>,
    current: Option<Probe>,
    /// Devices that have been given their second try for answering late.
    slow: Vec<Station>,
    pub total: usize,
    pub done: usize,
    pub found: Vec<Listed>,
    /// Addresses where something answered twice, unreadably.
    garbled: Vec<Address>,
    /// Why the scan could not go on.
    pub failure: Option<String>,
}

impl Scanner {
    pub fn new(plan: Plan) -> Self {
        let queue: VecDeque<_> = plan
            .probes()
            .map(|(line, protocol, address)| Probe { protocol, address, line, stage: Stage::First })
            .collect();
        Self {
            total: queue.len(),
            plan,
            queue,
            current: None,
            slow: Vec::new(),
            done: 0,
            found: Vec::new(),
            garbled: Vec::new(),
            failure: None,
        }
    }

    pub fn is_done(&self) -> bool {
        self.failure.is_some() || (self.queue.is_empty() && self.current.is_none())
    }

    /// `12%, address 17 at 9600 8N1, 2 found, 3 min left`.
    pub fn progress(&self) -> String {
        let left = span_text(self.time_left().max(millis(1000)));
        format!(
            "{}%, {}, {} found, about {left} left",
            self.done * 100 / self.total.max(1),
            self.place(),
            self.found.len()
        )
    }

    pub fn conclusion(&self) -> String {
        let mut text = format!("found {}", counted(self.found.len(), "device"));
        if !self.queue.is_empty() {
            text += &format!(" before the scan was stopped at {}", self.place());
        } else if self.found.is_empty() {
            text += ". Check A and B and the power, or try other baud rates and parities, or a longer time-out";
        }
        let garbled: Vec<_> = self.garbled.iter().take(10).map(ToString::to_string).collect();
        if !garbled.is_empty() {
            text += &format!(
                "; something answered unreadably at address {} (two devices on one address, or other line settings)",
                garbled.join(", ")
            );
        }
        text
    }

    /// What is being tried, such as `address 17 at 9600 8N1`.
    fn place(&self) -> String {
        self.current
            .as_ref()
            .or(self.queue.front())
            .map(|probe| format!("address {} at {}", probe.address, probe.line))
            .unwrap_or_default()
    }

    /// If nothing more answers.
    fn time_left(&self) -> Duration {
        let cost = |probe: &Probe| {
            let reply_len = match probe.protocol {
                None => m5000::REPLY_LEN,
                Some(Protocol::Hh655) => 35,
                Some(_) => 17,
            };
            self.plan.timeout + probe.line.wire_time(reply_len)
        };
        let spaced = self.queue.iter().filter(|probe| probe.protocol.is_none()).count() as u32;
        self.queue.iter().map(cost).sum::<Duration>().max(m5000::REQUEST_SPACING * spaced)
    }

    fn request(&self, probe: Probe) -> Request {
        let profile = match probe.stage {
            Stage::Identifying(index) => Some(&library::guessable()[index]),
            _ => probe.protocol.map(library::plain),
        };
        let frame = profile.and_then(|profile| profile.read_requests(probe.address).into_iter().next());
        Request {
            frame: frame.unwrap_or_else(|| Frame::new(&probe.address.to_wire(), Shape::one_byte_request(None))),
            timeout: if probe.stage == Stage::First { self.plan.timeout } else { self.plan.timeout.max(millis(1000)) },
            line: Some(probe.line),
            is_guarded: probe.stage != Stage::First,
        }
    }

    pub fn next(&mut self, now: Moment, transactor: &Transactor) -> Want {
        let Some(&first) = self.queue.front() else { return Want::Nothing };
        let ready = transactor.earliest(&self.request(first));
        let other = || {
            self.queue
                .iter()
                .take_while(|probe| probe.line == first.line)
                .position(|it| it.stage == Stage::First && it.protocol.is_some_and(|it| !it.is_one_byte()))
        };
        self.current =
            if ready <= now { self.queue.pop_front() } else { other().and_then(|index| self.queue.remove(index)) };
        self.current.map_or(Want::WaitUntil(ready), |probe| Want::Send(self.request(probe)))
    }

    /// A reply that names its sender finds a device however late it is.
    pub fn observe(&mut self, record: &Record) {
        if let Some((station, probe)) = record.station().zip(self.current.or(self.queue.front().copied()))
            && record.is_late()
            && record.frame.own_address().is_some()
            && !self.slow.contains(&station)
        {
            self.slow.push(station);
            self.queue.push_front(Probe {
                protocol: Some(station.protocol),
                address: station.address,
                stage: Stage::Confirming,
                ..probe
            });
        }
    }

    fn is_found(&self, station: Station, line: Line) -> bool {
        // Some devices ignore parity, and would be listed once for each.
        self.found
            .iter()
            .any(|listed| listed.device.station() == station && listed.line.is_some_and(|it| it.baud == line.baud))
    }

    /// Gives the device that this outcome has found, if any.
    pub fn finish(&mut self, outcome: &Outcome, registry: &Registry) -> Option<&Listed> {
        let probe = self.current.take()?;
        self.done += usize::from(probe.stage == Stage::First);
        let mut again = |stage| self.queue.push_front(Probe { stage, ..probe });
        let answer = match outcome {
            Outcome::Reply(record) => Some(record),
            Outcome::Mismatch(record, _) if record.address == Some(probe.address) => Some(record),
            Outcome::Exception(record) => {
                Some(record).filter(|it| !it.frame.message().is_some_and(|message| message.is_gateway_exception()))
            }
            Outcome::Damaged(record) => {
                Some(record).filter(|it| probe.stage == Stage::Confirming && it.frame.is_sound_but_for_checksum())
            }
            _ => None,
        };
        let is_one_byte = probe.protocol.is_none_or(Protocol::is_one_byte);
        let protocol = match (probe.stage, answer, outcome) {
            (_, _, Outcome::Failed(reason)) => {
                self.failure = Some(format!("the scan stopped at address {}: {reason}", probe.address));
                None
            }
            (Stage::First, None, Outcome::Damaged(_)) => {
                again(Stage::Confirming);
                None
            }
            (Stage::First, Some(record), _) if is_one_byte => {
                let protocol = record.frame.protocol;
                self.queue.push_front(Probe { stage: Stage::Confirming, protocol, ..probe });
                None
            }
            (Stage::Confirming, None, Outcome::Damaged(_)) => {
                self.garbled.push(probe.address);
                None
            }
            (Stage::First | Stage::Confirming, None, _) => None,
            (Stage::Identifying(done), ..) if done + 1 == library::guessable().len() => probe.protocol,
            (stage, ..) if probe.protocol == Some(Protocol::ModbusRtu) => {
                again(Stage::Identifying(if let Stage::Identifying(done) = stage { done + 1 } else { 0 }));
                None
            }
            (_, answer, _) => answer?.frame.protocol,
        };
        let station =
            Station { protocol: protocol.filter(|protocol| self.plan.wants(*protocol))?, address: probe.address };
        (!self.is_found(station, probe.line)).then_some(())?;
        let mut listed = Listed { line: Some(probe.line), ..registry.listed(station) };
        listed.device.ignores_checksum |= answer.is_some_and(|record| record.frame.check == Check::Bad);
        self.found.push(listed);
        self.found.last()
    }
}
