//! Devices, masters and a USB adapter on one wire, with one fault. Pure: it is given the time.

use fastrand::Rng;

use super::devices::Unit;
use super::poller::Poller;
use super::wire::{Disturbance, Drive, Ear, MILLISECOND, Sender, Wire, frame_gap};
use crate::device::Device;
use crate::link::uart::{Nanos, bit_time};
use crate::link::{Fault, Format, Line, Parity};
use crate::protocol::Protocol;

/// How long a USB adapter gathers bytes before passing them on.
const BATCH: Nanos = 16 * MILLISECOND;
const ROUND: Nanos = 1100 * MILLISECOND;

#[derive(Clone)]
pub struct Scenario {
    pub devices: Vec<Device>,
    /// The settings that the adapter starts with.
    pub line: Line,
    pub has_master: bool,
    /// One that belongs to a device is given to the first.
    pub fault: Option<Fault>,
    pub seed: u64,
}

impl Scenario {
    /// What the devices and masters use.
    pub fn bus_line(&self) -> Line {
        match self.fault {
            Some(Fault::WrongBaud) => Line {
                baud: (f64::from(self.line.baud) * [2.0, 0.5, 4.0, 0.25][self.seed as usize % 4]) as u32,
                ..self.line
            },
            Some(Fault::WrongParity) => Line { format: Format::eight(Parity::None), ..self.line },
            _ => self.line,
        }
    }

    /// What the adapter uses. A pseudo-terminal carries no parity, so the wrong one is fixed here.
    pub fn adapter_line(&self) -> Line {
        let has_wrong_parity = self.fault == Some(Fault::WrongParity);
        if has_wrong_parity { Line { format: Format::eight(Parity::Even), ..self.line } } else { self.line }
    }
}

struct Station {
    unit: Unit,
    ear: Ear,
    /// Its place among the scenario's devices; a twin has the same as its original.
    index: usize,
    latency: Nanos,
    /// How long it ignores requests after answering one, and when it last did.
    rest: Nanos,
    last_answer: Option<Nanos>,
}

pub struct Bus {
    fault: Option<Fault>,
    wire: Wire,
    stations: Vec<Station>,
    masters: Vec<Poller>,
    adapter: Ear,
    /// What the adapter has gathered for its next read.
    batch: Vec<u8>,
    /// What the client has written and the line has not yet been free for.
    from_client: Vec<u8>,
    random: Rng,
}

impl Bus {
    pub fn new(scenario: &Scenario) -> Self {
        let (fault, line, mut random) = (scenario.fault, scenario.bus_line(), Rng::with_seed(scenario.seed));
        let twin =
            scenario.devices.first().filter(|_| fault == Some(Fault::DuplicateAddress)).map(|device| (0, device));
        let has_m5000 = scenario.devices.iter().any(|device| device.profile.protocol == Protocol::M5000);
        let station = |(index, device): (usize, &Device)| Station {
            rest: match device.profile.protocol {
                Protocol::M5000 => 950 * MILLISECOND,
                _ if index == 0 && fault == Some(Fault::PollTooFast) && !has_m5000 => 600 * MILLISECOND,
                _ => 0,
            },
            last_answer: None,
            unit: Unit::new(device, line, random.f64() * std::f64::consts::TAU),
            ear: Ear::new(Some(Sender::Device(index)), line),
            index,
            latency: if fault == Some(Fault::DriverOffLate) {
                2 * MILLISECOND
            } else {
                random.i64(2 * MILLISECOND..18 * MILLISECOND)
            },
        };
        let stations = scenario.devices.iter().enumerate().chain(twin).map(station).collect();
        let requests = |devices: &mut dyn Iterator<Item = &Device>| {
            devices.flat_map(|it| it.profile.read_requests(it.address)).map(|frame| frame.bytes.to_vec()).collect()
        };
        let period = if fault == Some(Fault::PollTooFast) { ROUND * 2 / 5 } else { ROUND };
        let first = Poller::new(0, requests(&mut scenario.devices.iter()), line, 50 * MILLISECOND, period);
        let mut addressed = scenario.devices.iter().rev().filter(|device| !device.profile.protocol.is_one_byte());
        let second = Poller::new(
            1,
            requests(&mut addressed),
            line,
            80 * MILLISECOND,
            random.i64(230 * MILLISECOND..420 * MILLISECOND),
        );
        let masters = [scenario.has_master.then_some(first), (fault == Some(Fault::TwoMasters)).then_some(second)]
            .into_iter()
            .flatten()
            .filter(Poller::has_requests)
            .collect();
        let mut adapter = Ear::new((fault != Some(Fault::Echo)).then_some(Sender::Client), scenario.adapter_line());
        adapter.is_fail_safe = false;
        adapter.swapped_idle = (fault == Some(Fault::SwappedAb)).then_some(scenario.seed % 2 == 1);
        Self {
            fault,
            wire: Wire::default(),
            stations,
            masters,
            adapter,
            batch: Vec::new(),
            from_client: Vec::new(),
            random,
        }
    }

    pub fn set_adapter_baud(&mut self, baud: u32) {
        self.adapter.retune(Line { baud, ..self.adapter.line }, self.wire.now);
    }

    pub fn client_writes(&mut self, bytes: &[u8]) {
        const BUFFER: usize = 4096;
        self.from_client.extend(bytes.iter().take(BUFFER.saturating_sub(self.from_client.len())));
    }

    fn transmit(&mut self, sender: Sender, delay: Nanos, bytes: &[u8], line: Line) {
        let mut drive = Drive::new(sender, self.wire.now + bit_time(line.baud) + delay, bytes, line);
        let (bit, end, random) = (drive.bit, drive.end(), &mut self.random);
        match (self.fault, sender) {
            (Some(Fault::SwappedAb), Sender::Client) => drive.is_inverted = true,
            (Some(Fault::DriverOffEarly), Sender::Device(0)) => drive.off = end - bit * random.i64(5..=10),
            (Some(Fault::DriverOffLate), Sender::Client | Sender::Master(_)) => {
                drive.off = end + frame_gap(line) + 2 * MILLISECOND + bit * random.i64(6..24)
            }
            (Some(Fault::NoBias), _) if random.u8(..10) < 8 => {
                let until = drive.off + bit * [2, 12][random.usize(..2)];
                self.wire.disturbances.push(Disturbance { from: drive.off, until, is_interference: false });
            }
            (Some(Fault::Noise), _) => {
                let hits = (0..bytes.len()).filter(|_| random.u16(..1000) < 12).count();
                let starts: Vec<Nanos> = (0..hits).map(|_| random.i64(drive.start..end)).collect();
                self.wire.disturbances.extend(starts.into_iter().map(|from| Disturbance {
                    from,
                    until: from + random.i64(bit..3 * bit),
                    is_interference: true,
                }));
            }
            // The master's own software sees each request twice: as it writes it, and as it comes back.
            (Some(Fault::Echo), Sender::Master(_)) => self.batch.extend(bytes),
            _ => {}
        }
        self.wire.drives.push(drive);
    }

    fn answer_requests(&mut self) {
        let now = self.wire.now;
        for at in 0..self.stations.len() {
            let station = &mut self.stations[at];
            let (index, line) = (station.index, station.unit.line());
            let Some(reply) = station.ear.take_frame(now).and_then(|frame| station.unit.answer(&frame, now)) else {
                continue;
            };
            station.ear.retune(station.unit.line(), now);
            if station.last_answer.is_some_and(|last| now - last < station.rest) {
                continue;
            }
            station.last_answer = Some(now);
            let delay = match (self.fault, index) {
                (Some(Fault::NoReply), 0) => continue,
                (Some(Fault::LateReply), 0) if self.masters.is_empty() => 1200 * MILLISECOND,
                (Some(Fault::LateReply), 0) => self.random.i64(175 * MILLISECOND..260 * MILLISECOND),
                (Some(Fault::DriverOffLate), _) => station.latency,
                _ => station.latency + self.random.i64(0..2 * MILLISECOND),
            };
            self.transmit(Sender::Device(index), delay, &reply, line);
        }
    }

    fn send_requests(&mut self) {
        let (now, is_shared_politely) = (self.wire.now, self.fault != Some(Fault::TwoMasters));
        let is_free =
            self.wire.is_idle() && self.masters.iter().all(|master| !master.is_waiting && master.ear.heard.is_empty());
        let is_sending = self.wire.drives.iter().any(|drive| drive.sender == Sender::Client);
        // The simulated master gives way to the client, so that a frame typed into the demo gets through.
        if !self.from_client.is_empty() && !is_sending && (is_free || !is_shared_politely || self.masters.is_empty()) {
            let bytes = std::mem::take(&mut self.from_client);
            self.transmit(Sender::Client, 0, &bytes, self.adapter.line);
            self.masters
                .iter_mut()
                .filter(|_| is_shared_politely)
                .for_each(|master| master.due = master.due.max(now + 400 * MILLISECOND));
        }
        for index in 0..self.masters.len() {
            let pause = self.random.i64(8 * MILLISECOND..24 * MILLISECOND);
            let master = &mut self.masters[index];
            if let Some(((request, sender), line)) =
                master.step(now, pause).zip(master.ear.deaf_to).zip(Some(master.ear.line))
            {
                self.transmit(sender, 0, &request, line);
            }
        }
    }

    /// When something next happens by itself.
    pub fn next_event(&self) -> Option<Nanos> {
        let now = self.wire.now;
        let ears =
            self.stations.iter().map(|station| &station.ear).chain(self.masters.iter().map(|master| &master.ear));
        let read = (!self.batch.is_empty() || !self.wire.is_idle() || self.adapter.is_mid_character())
            .then(|| (now / BATCH + 1) * BATCH);
        let waits = ears
            .filter_map(Ear::frame_end)
            .chain(self.masters.iter().map(|master| master.due))
            .chain(self.wire.next_activity());
        let soonest = waits
            .chain((!self.from_client.is_empty()).then_some(now))
            .map(|at| if at > now { at } else { now + MILLISECOND });
        soonest.chain(read).min()
    }

    /// Runs to `until`, and gives each read of the adapter with its time.
    pub fn advance(&mut self, until: Nanos) -> Vec<(Nanos, Vec<u8>)> {
        let mut reads = Vec::new();
        while self.wire.now < until {
            self.send_requests();
            let next = self.next_event().map_or(until, |at| at.min(until));
            let stations = self.stations.iter_mut().map(|station| &mut station.ear);
            let mut ears: Vec<&mut Ear> = stations
                .chain(self.masters.iter_mut().map(|master| &mut master.ear))
                .chain([&mut self.adapter])
                .collect();
            self.wire.run(next, &mut ears);
            self.batch.extend(self.adapter.heard.drain(..).map(|received| received.byte));
            if next % BATCH == 0 && !self.batch.is_empty() {
                reads.push((next, std::mem::take(&mut self.batch)));
            }
            self.answer_requests();
        }
        reads
    }
}
