//! What each device last reported, filled purely by listening.

use std::collections::BTreeMap;

use super::series::Series;
use super::{Event, Record};
use crate::base::bytes::Bytes;
use crate::base::time::{Moment, Stamp};
use crate::capture::Happening;
use crate::device::bus_file::Listed;
use crate::device::{Reading, Registry};
use crate::protocol::measurement::SelfReport;
use crate::protocol::modbus::{Message, Span, Table};
use crate::protocol::{Check, Kind, Protocol, Station, TEMPERATURE};

const MOST_REGISTERS: usize = 512;
/// Room for a few sensors more than a device has, so that one that was replaced is still seen to be stale.
const SPARE_CHANNELS: usize = 4;

/// How the last exchange went.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Condition {
    /// Named or asked, but not heard from.
    #[default]
    Waiting,
    Answering,
    /// This many requests running.
    Unanswered(u32),
    Exception(u8),
    Damaged,
}

#[derive(Clone, Copy)]
pub struct SeenRegister {
    pub value: u16,
    /// It differed from the read before in one of the last few reads; this many more will show it.
    pub fresh_change: u8,
    pub changes: u32,
}

#[derive(Default)]
pub struct Sensor {
    pub condition: Condition,
    pub has_answered: bool,
    pub last_heard: Option<Moment>,
    /// By channel; then temperature first, and the rest in the order first seen.
    pub series: Vec<Series>,
    /// What it last said of its own clock, alarms and settings, and when.
    pub self_report: Option<(SelfReport, Option<Stamp>)>,
    pub registers: BTreeMap<(Table, u16), SeenRegister>,
    /// The request that awaits its reply.
    asked: Bytes,
}

#[derive(Default)]
pub struct Sensors {
    pub devices: BTreeMap<Station, Sensor>,
}

impl Sensors {
    pub fn new(registry: &Registry) -> Self {
        Self { devices: registry.devices().map(|device| (device.station(), Sensor::default())).collect() }
    }

    /// The devices that were named or have answered, as for a bus file.
    pub fn listing(&self, registry: &Registry) -> Vec<Listed> {
        let present =
            self.devices.iter().filter(|(station, sensor)| sensor.has_answered || registry.named(**station).is_some());
        present.map(|(station, _)| registry.listed(*station)).collect()
    }

    pub fn observe(&mut self, event: &Event, registry: &Registry) {
        match event {
            Event::Record(record) => {
                let is_trusted = |station: &Station| {
                    record.frame.is_sound() || record.answers.is_some() && self.devices.contains_key(station)
                };
                if let Some(station) = record.station().filter(is_trusted) {
                    let sensor = self.devices.entry(station).or_default();
                    sensor.observe(record);
                    // A guess that was dropped takes its values with it.
                    let identity = registry.identity(station);
                    sensor.series.retain(|series| series.latest.profile.name == identity.profile.name);
                }
            }
            Event::Unanswered(request) => {
                if let Some(sensor) = request.station().and_then(|station| self.devices.get_mut(&station)) {
                    let before = if let Condition::Unanswered(count) = sensor.condition { count } else { 0 };
                    sensor.fail(Condition::Unanswered(before.saturating_add(1)), request.protocol);
                }
            }
            Event::Note(note) => match &note.happening {
                Happening::Device(device) => drop(self.devices.entry(device.station()).or_default()),
                Happening::Lost(_) => {
                    self.devices.values_mut().flat_map(|sensor| &mut sensor.series).for_each(Series::miss)
                }
                _ => {}
            },
        }
    }
}

impl Sensor {
    /// Marks as missed the values that the request would have refreshed.
    fn fail(&mut self, condition: Condition, protocol: Option<Protocol>) {
        self.condition = condition;
        let request = protocol.and_then(|protocol| Message::of(protocol, &self.asked));
        let was_asked_for = |reading: &Reading| {
            let mut registers = reading.profile.registers.iter().filter(|register| register.name == reading.quantity);
            match &request {
                Some(request) => request.read_span().is_some_and(|span| registers.any(|it| span.contains(it.span))),
                None => protocol.is_none_or(|protocol| protocol.rules().asks_for(&self.asked, reading.quantity)),
            }
        };
        self.series.iter_mut().filter(|series| was_asked_for(&series.latest)).for_each(Series::miss);
    }

    fn observe(&mut self, record: &Record) {
        let frame = &record.frame;
        match frame.kind {
            Kind::Request => return self.asked.clone_from(&frame.bytes),
            Kind::Reply | Kind::Exception => {}
            _ => return,
        }
        if frame.check == Check::Bad && record.readings.is_empty() {
            return self.fail(Condition::Damaged, frame.protocol);
        }
        let (message, refusal) = (frame.message(), frame.refusal());
        self.has_answered |= !refusal.is_some_and(|refusal| refusal.is_from_gateway);
        self.last_heard = frame.at();
        if let Some(refusal) = refusal {
            return self.fail(Condition::Exception(refusal.code), frame.protocol);
        }
        self.condition = Condition::Answering;
        self.store(&record.readings, frame.at(), frame.protocol.and_then(|protocol| protocol.rules().most_channels()));
        self.self_report = frame.self_report().map(|report| (report, frame.time));
        let request = frame.protocol.zip(record.request()).and_then(|(protocol, bytes)| Message::of(protocol, bytes));
        if let Some(access) = message
            .as_ref()
            .zip(request.as_ref())
            .and_then(|(reply, request)| reply.values_for(request).or_else(|| request.written()))
        {
            for (value, number) in access.values().zip(access.span.start..=u16::MAX) {
                self.store_register((access.span.table, number), value);
            }
        }
    }

    /// A device with channels reports them all each time, so one that is not among `readings` has gone missing.
    fn store(&mut self, readings: &[Reading], at: Option<Moment>, most_channels: Option<usize>) {
        let is_of = |series: &Series, reading: &Reading| {
            series.latest.channel == reading.channel && series.latest.quantity == reading.quantity
        };
        if most_channels.is_some() {
            self.series
                .iter_mut()
                .filter(|series| !readings.iter().any(|reading| is_of(series, reading)))
                .for_each(Series::miss);
        }
        for reading in readings {
            if let Some(series) = self.series.iter_mut().find(|series| is_of(series, reading)) {
                series.push(*reading, at);
                continue;
            }
            if most_channels.is_some_and(|most| self.series.len() >= most + SPARE_CHANNELS) {
                let gone = self.series.iter().position(|series| series.is_stale(None));
                self.series.remove(gone.unwrap_or(0));
            }
            let rank = |reading: &Reading| (reading.channel, reading.quantity != TEMPERATURE);
            let position = self.series.partition_point(|series| rank(&series.latest) <= rank(reading));
            self.series.insert(position, Series::new(*reading, at));
        }
    }

    fn store_register(&mut self, key: (Table, u16), value: u16) {
        const HIGHLIGHTED_READS: u8 = 3;
        let has_room = self.registers.len() < MOST_REGISTERS;
        match self.registers.get_mut(&key) {
            Some(seen) if seen.value == value => seen.fresh_change = seen.fresh_change.saturating_sub(1),
            Some(seen) => {
                *seen = SeenRegister { value, fresh_change: HIGHLIGHTED_READS, changes: seen.changes.saturating_add(1) }
            }
            None if has_room => drop(self.registers.insert(key, SeenRegister { value, fresh_change: 0, changes: 0 })),
            None => {}
        }
    }

    /// The values of `span`, if every one has been seen.
    pub fn words(&self, span: Span) -> Option<Vec<u16>> {
        let word = |offset| Some(self.registers.get(&(span.table, span.start.checked_add(offset)?))?.value);
        (0..span.count).map(word).collect()
    }

    pub fn has_unlisted_registers(&self) -> bool {
        self.registers.len() >= MOST_REGISTERS
    }
}
