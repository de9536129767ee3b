//! The accuracy test: what the doctor says first on simulated buses with each fault. docs/diagnosis.md quotes the table.

use std::collections::BTreeMap;

use clap::ValueEnum;

use super::stream::Doctor;
use super::{Diagnosis, Verdict};
use crate::analysis::Analyzer;
use crate::base::time::{Calendar, Moment, Stamp};
use crate::capture::Input;
use crate::device::Library;
use crate::link::{Chunk, Fault, Line};
use crate::sim::{Scenario, SimulatedBus};

const SECOND: i64 = 1_000_000_000;
/// Thirty of the simulated master's rounds.
const LISTEN: i64 = 33 * SECOND;
const BUSES: [[&str; 4]; 4] = [
    ["ts-com:1", "th-transmitter:2", "ts-com:3", "modbus:17"],
    ["th-transmitter:9", "hh655:23", "t26:5", "m5000:7"],
    ["hh655:23", "ts-com:1", "t26:5", "th-transmitter:2"],
    ["t26:5", "m5000:7", "ts-com:1", "hh655:4"],
];

fn scenario(fault: Option<Fault>, seed: u64) -> Scenario {
    let devices =
        BUSES[(seed / 4 + seed) as usize % BUSES.len()].map(|id| Library::default().device(id).unwrap()).into();
    Scenario { devices, line: Line::default(), has_master: true, fault, seed }
}

/// Lets `doctor` hear `scenario` for `length`, as if it began at `start`.
fn listen(doctor: &mut Doctor, scenario: &Scenario, start: i64, length: i64) {
    let (mut analyzer, mut events) = (Analyzer::new(scenario.adapter_line(), Default::default()), Vec::new());
    for (at, bytes) in SimulatedBus::new(scenario).advance(length) {
        analyzer.feed(
            Input::Chunk(Chunk::heard(&bytes, Some(Stamp::new((start + at) / 1000, Calendar::Utc)))),
            &mut events,
        );
    }
    analyzer.finish(&mut events);
    events.iter().for_each(|event| doctor.observe(event));
}

fn diagnose(scenario: &Scenario) -> Diagnosis {
    // On a pseudo-terminal the doctor is not told of the adapter's parity, so half of the runs are not either.
    let mut doctor = Doctor::new(if scenario.seed % 8 < 4 { scenario.adapter_line() } else { scenario.line }, false);
    listen(&mut doctor, scenario, 0, LISTEN);
    doctor.overall()
}

#[test]
fn the_first_finding_is_right_nine_times_in_ten_and_a_healthy_bus_gets_none() {
    let seeds: u64 = std::env::var("TAP485_SEEDS").map_or(20, |count| count.parse().unwrap());
    let mut failures = Vec::new();
    println!("| fault | right | said instead |\n|---|---|---|");
    for fault in Fault::value_variants().iter().copied().map(Some).chain([None]) {
        if std::env::var("TAP485_FAULTS").is_ok_and(|only| !only.contains(&fault.map_or("healthy".into(), Fault::name)))
        {
            continue;
        }
        let (name, mut wrong) = (fault.map_or("healthy".to_owned(), Fault::name), BTreeMap::<String, Vec<u64>>::new());
        for seed in 0..seeds {
            let diagnosis = diagnose(&scenario(fault, seed));
            let said =
                diagnosis.findings.first().map_or(diagnosis.verdict.name().to_owned(), |first| first.fault.name());
            if said != name {
                eprintln!(
                    "{name}, seed {seed}: {:?} {:?}",
                    diagnosis.findings.first().map(|it| &it.evidence),
                    diagnosis.notes
                );
            }
            wrong.entry(said).or_default().push(seed);
        }
        let right = wrong.remove(&name).unwrap_or_default().len() as u64;
        let instead: Vec<_> = wrong.iter().map(|(said, seeds)| format!("{said} {}", seeds.len())).collect();
        println!("| `{name}` | {right} of {seeds} | {} |", instead.join(", "));
        let needed_in_ten = if fault.is_some() { 9 } else { 10 };
        if right * 10 < seeds * needed_in_ten {
            failures.push(format!("{name}: {wrong:?}"));
        }
    }
    assert_eq!(failures, [""; 0]);
}

#[test]
fn a_fault_of_one_device_names_its_address() {
    for fault in [Fault::NoReply, Fault::LateReply, Fault::DuplicateAddress, Fault::DriverOffEarly] {
        for scenario in (0..3).map(|seed| scenario(Some(fault), seed)) {
            assert_eq!(
                diagnose(&scenario).findings[0].address,
                Some(scenario.devices[0].address),
                "{fault:?}, seed {}",
                scenario.seed
            );
        }
    }
}

#[test]
fn a_live_finding_appears_and_goes_within_seconds_of_moving_the_wire() {
    for fault in [Fault::SwappedAb, Fault::WrongBaud, Fault::NoBias, Fault::NoReply, Fault::DriverOffEarly] {
        let (mut doctor, after) = (Doctor::new(Line::default(), true), |seconds: i64| Moment(seconds * 1_000_000));
        listen(&mut doctor, &scenario(None, 0), 0, 22 * SECOND);
        listen(&mut doctor, &scenario(Some(fault), 0), 22 * SECOND, 5 * SECOND);
        assert_eq!(doctor.current(after(27)).findings.first().map(|finding| finding.fault), Some(fault));
        listen(&mut doctor, &scenario(None, 0), 27 * SECOND, 8 * SECOND);
        assert_eq!(doctor.current(after(35)).verdict, Verdict::Healthy, "{fault:?}");
        assert_eq!(doctor.current(after(60)).verdict, Verdict::Silent);
    }
}
