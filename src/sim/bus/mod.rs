//! Devices, masters and a USB adapter on one wire, with its faults. Pure: it is given the time.
//!
//! - [`scenario`]: what is to be simulated
//! - [`software_faults`]: the faults that change what is sent
//! - this file: the bus, and the faults that change the waveform or the timing

mod scenario;
mod software_faults;

use fastrand::Rng;

use crate::device::Device;
use crate::link::line::uart::{Nanos, bit_time};
use crate::link::{Fault, Line};
use crate::sim::devices::Unit;
use crate::sim::poller::SimulatedMaster;
use crate::sim::wire::{Disturbance, Drive, Driver, Ear, MILLISECOND, WirePair, frame_gap};

pub use scenario::Scenario;

/// How long a USB adapter gathers bytes before passing them on.
const BATCH: Nanos = 16 * MILLISECOND;
/// A little over the second that an M5000 needs between requests.
const ROUND: Nanos = 1100 * MILLISECOND;
/// A device that needs a rest takes a request this much early, as a real one's clock is not exact.
const REST_TOLERANCE: Nanos = 50 * MILLISECOND;
/// The rest that the first device needs, to show polling that is too fast on a bus where none needs one by its protocol.
const INVENTED_REST: Nanos = 600 * MILLISECOND;
/// The time between two lines of a console.
const CONSOLE_PAUSE: std::ops::Range<Nanos> = 500 * MILLISECOND..2500 * MILLISECOND;

struct Node {
    unit: Unit,
    ear: Ear,
    /// Its place among the scenario's devices; a twin has the same as its original.
    index: usize,
    faults: Vec<Fault>,
    latency: Nanos,
    /// How long it ignores requests after answering one, and when it last did.
    rest: Nanos,
    last_answer: Option<Nanos>,
}

pub struct SimulatedBus {
    scenario: Scenario,
    wire: WirePair,
    stations: Vec<Node>,
    masters: Vec<SimulatedMaster>,
    adapter: Ear,
    /// What the adapter has gathered for its next read.
    batch: Vec<u8>,
    /// What the client has written and the line has not yet been free for.
    from_client: Vec<u8>,
    /// When the console on the bus next prints, and which of its lines.
    console: Option<(Nanos, usize)>,
    random: Rng,
}

impl SimulatedBus {
    pub fn new(scenario: &Scenario) -> Self {
        let (line, mut random) = (scenario.bus_line(), Rng::with_seed(scenario.seed));
        let twin = scenario.victim(Fault::DuplicateAddress).map(|index| (index, &scenario.devices[index]));
        let spacing = |device: &Device| device.profile.protocol.facts().request_spacing;
        let any_needs_rest = scenario.devices.iter().any(|device| spacing(device).is_some());
        let station = |(index, device): (usize, &Device)| Node {
            rest: match spacing(device) {
                Some(spacing) => spacing.as_nanos() as Nanos - REST_TOLERANCE,
                _ if scenario.victim(Fault::PollTooFast) == Some(index) && !any_needs_rest => INVENTED_REST,
                _ => 0,
            },
            last_answer: None,
            faults: scenario.faults_of(index),
            unit: Unit::new(device, line, random.f64() * std::f64::consts::TAU),
            ear: Ear::new(Some(Driver::Device(index)), line),
            index,
            latency: if scenario.has(Fault::DriverOffLate) {
                2 * MILLISECOND
            } else {
                random.i64(2 * MILLISECOND..18 * MILLISECOND)
            },
        };
        let stations = scenario.devices.iter().enumerate().chain(twin).map(station).collect();
        let period = if scenario.has(Fault::PollTooFast) { ROUND * 2 / 5 } else { ROUND };
        let first = SimulatedMaster::new(0, software_faults::round(scenario), line, 50 * MILLISECOND, period);
        let addressed = scenario.devices.iter().rev().filter(|device| !device.profile.protocol.is_one_byte());
        let second = SimulatedMaster::new(
            1,
            addressed.flat_map(software_faults::reads_of).collect(),
            line,
            80 * MILLISECOND,
            random.i64(230 * MILLISECOND..420 * MILLISECOND),
        );
        let masters = [scenario.has_master.then_some(first), scenario.has(Fault::TwoMasters).then_some(second)]
            .into_iter()
            .flatten()
            .filter(SimulatedMaster::has_requests)
            .collect();
        let mut adapter = Ear::new((!scenario.has(Fault::Echo)).then_some(Driver::Client), scenario.adapter_line());
        adapter.is_fail_safe = false;
        adapter.swapped_idle = scenario.has(Fault::SwappedAb).then_some(scenario.seed % 2 == 1);
        Self {
            scenario: scenario.clone(),
            console: scenario.has(Fault::ConsoleOnBus).then_some((CONSOLE_PAUSE.start, 0)),
            wire: WirePair::default(),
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

    fn transmit(&mut self, sender: Driver, delay: Nanos, bytes: &[u8], line: Line) {
        let mut drive = Drive::new(sender, self.wire.now + bit_time(line.baud) + delay, bytes, line);
        let (bit, end, random) = (drive.bit, drive.end(), &mut self.random);
        for fault in &self.scenario.faults {
            match (fault, sender) {
                (Fault::SwappedAb, Driver::Client) => drive.is_inverted = true,
                (Fault::DriverOffEarly, Driver::Device(index)) if self.scenario.victim(*fault) == Some(index) => {
                    drive.off = end - bit * random.i64(5..=10)
                }
                (Fault::DriverOffLate, Driver::Client | Driver::Master(_)) => {
                    drive.off = end + frame_gap(line) + 2 * MILLISECOND + bit * random.i64(6..24)
                }
                (Fault::Noise, _) => {
                    let hits = (0..bytes.len()).filter(|_| random.u16(..1000) < 12).count();
                    let starts: Vec<Nanos> = (0..hits).map(|_| random.i64(drive.start..end)).collect();
                    self.wire.disturbances.extend(starts.into_iter().map(|from| Disturbance {
                        from,
                        until: from + random.i64(bit..3 * bit),
                        is_interference: true,
                    }));
                }
                // The master's own software sees each request twice: as it writes it, and as it comes back.
                (Fault::Echo, Driver::Master(_)) => self.batch.extend(bytes),
                _ => {}
            }
        }
        // The line floats once the driver is off, wherever another fault has put that.
        if self.scenario.has(Fault::NoBias) && random.u8(..10) < 8 {
            let until = drive.off + bit * [2, 12][random.usize(..2)];
            self.wire.disturbances.push(Disturbance { from: drive.off, until, is_interference: false });
        }
        self.wire.drives.push(drive);
    }

    fn answer_requests(&mut self) {
        let now = self.wire.now;
        for at in 0..self.stations.len() {
            let station = &mut self.stations[at];
            let (index, line) = (station.index, station.unit.line());
            let Some(heard) = station.ear.take_frame(now) else { continue };
            let answer = |frame: &[u8]| station.unit.answer(frame, now);
            let reply = software_faults::faulty_answer(&self.scenario, station.faults.first().copied(), &heard, answer);
            let Some(reply) = reply else { continue };
            station.ear.retune(station.unit.line(), now);
            if station.last_answer.is_some_and(|last| now - last < station.rest) {
                continue;
            }
            station.last_answer = Some(now);
            let delay = match station.faults.contains(&Fault::LateReply) {
                _ if station.faults.contains(&Fault::NoReply) => continue,
                true if self.masters.is_empty() => 1200 * MILLISECOND,
                true => self.random.i64(175 * MILLISECOND..260 * MILLISECOND),
                false if self.scenario.has(Fault::DriverOffLate) => station.latency,
                false => station.latency + self.random.i64(0..2 * MILLISECOND),
            };
            self.transmit(Driver::Device(index), delay, &reply, line);
        }
    }

    fn send_requests(&mut self) {
        let (now, is_shared_politely) = (self.wire.now, !self.scenario.has(Fault::TwoMasters));
        let is_free =
            self.wire.is_idle() && self.masters.iter().all(|master| !master.is_waiting && master.ear.heard.is_empty());
        let is_sending = self.wire.drives.iter().any(|drive| drive.sender == Driver::Client);
        // The simulated master gives way to the client, so that a frame typed into the demo gets through.
        if !self.from_client.is_empty() && !is_sending && (is_free || !is_shared_politely || self.masters.is_empty()) {
            let bytes = std::mem::take(&mut self.from_client);
            self.transmit(Driver::Client, 0, &bytes, self.adapter.line);
            self.masters
                .iter_mut()
                .filter(|_| is_shared_politely)
                .for_each(|master| master.due = master.due.max(now + 400 * MILLISECOND));
        }
        for index in 0..self.masters.len() {
            let pause = self.random.i64(8 * MILLISECOND..24 * MILLISECOND);
            let master = &mut self.masters[index];
            if self.scenario.has(Fault::Outage) && master.is_between_rounds() {
                master.due = master.due.max(software_faults::outage_end(now).unwrap_or(master.due));
            }
            if let Some(((request, sender), line)) =
                master.step(now, pause).zip(master.ear.deaf_to).zip(Some(master.ear.line))
            {
                self.transmit(sender, 0, &request, line);
            }
        }
    }

    fn print_to_console(&mut self) {
        let Some((_, index)) = self.console.filter(|(due, _)| *due <= self.wire.now) else { return };
        self.console = Some((self.wire.now + self.random.i64(CONSOLE_PAUSE), index + 1));
        self.transmit(Driver::Console, 0, software_faults::console_line(index), self.scenario.bus_line());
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
            .chain(self.console.map(|(due, _)| due))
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
            self.print_to_console();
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
