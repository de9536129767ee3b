//! Decoding files, beside tshark.

use std::process::Stdio;
use std::time::Instant;

use fastrand::Rng;

use crate::support::program::{BINARY, Home};
use crate::support::traffic::{bytes, pcap, random_bytes, spaced, with_crc16};
use crate::{median, row};

const FRAMES: usize = 200_000;
const TARGET: &str = "20 times, 1/10";
const BYTES_PER_SECOND_AT_921600: f64 = 92_160.0;

/// Polls of eight devices, in the link type that Wireshark dissects with no set-up. A reply of two registers is taken
/// for a TS-COM's, and so is also checked against its profile and scaled.
fn capture(frames: usize, registers_of: fn(u8) -> u8) -> Vec<u8> {
    let (mut random, tags) = (Rng::with_seed(1), bytes("000C 0008 6D62727475000000 0000 0000"));
    let exchange = |index: usize| {
        let address = 1 + (index % 8) as u8;
        let count = registers_of(address);
        let values: Vec<u8> = (0..count).flat_map(|_| random.u16(100..900).to_be_bytes()).collect();
        [vec![address, 3, 0, 0, 0, count], [vec![address, 3, count * 2], values].concat()]
            .map(|body| [tags.clone(), with_crc16(&body)].concat())
    };
    pcap(252, &(0..frames / 2).flat_map(exchange).collect::<Vec<_>>())
}

#[derive(Clone, Copy)]
struct Cost {
    seconds: f64,
    mebibytes: f64,
}

impl Cost {
    fn text(self) -> String {
        format!("{:.3} s, {:.1} MiB", self.seconds, self.mebibytes)
    }
}

fn seconds(home: &Home, command_line: &[&str]) -> f64 {
    let (mut command, began) = (home.command(command_line[0]), Instant::now());
    let status = command.args(&command_line[1..]).stdout(Stdio::null()).stderr(Stdio::null()).status();
    assert!(status.is_ok_and(|status| status.success()), "{command_line:?} failed; are tshark and GNU time installed?");
    began.elapsed().as_secs_f64()
}

/// From a run of its own, so that starting GNU time is not counted in the seconds.
fn mebibytes(home: &Home, command_line: &[&str]) -> f64 {
    seconds(home, &[&["time", "-f", "%M", "-o", "peak"], command_line].concat());
    home.read("peak").trim().parse::<f64>().unwrap() / 1024.0
}

/// The median time and the peak memory of each command. They take turns, so that a busy spell slows all alike.
fn measure<const N: usize>(home: &Home, command_lines: [&[&str]; N], runs: usize) -> [Cost; N] {
    let rounds: Vec<[f64; N]> = (0..runs).map(|_| command_lines.map(|line| seconds(home, line))).collect();
    std::array::from_fn(|index| Cost {
        seconds: median(rounds.iter().map(|round| round[index]).collect()),
        mebibytes: mebibytes(home, command_lines[index]),
    })
}

fn beside_tshark(home: &Home, file: &str, target: &str) -> Cost {
    home.run(&format!("decode {file} --filter bad")).expect(0, &["200000 frames, 0 damaged"]);
    let one_core = ["taskset", "-c", "0", BINARY, "decode", file];
    let [theirs, ours, confined] = measure(home, [&["tshark", "-r", file], &one_core[3..], &one_core], 21);
    let against = |ours: Cost| {
        let (speed, memory) = (theirs.seconds / ours.seconds, theirs.mebibytes / ours.mebibytes);
        format!("{}: {speed:.1} times as fast, 1/{memory:.0} of the memory", ours.text())
    };
    row(&format!("`tshark -r {file}`"), theirs.text(), "");
    row(&format!("`decode {file}`"), against(ours), target);
    row("the same on one core", against(confined), "");
    ours
}

pub fn run() {
    let (home, two_to_nine) = (Home::new(), |address| address + 1);
    home.write("mixed.pcap", capture(FRAMES, two_to_nine)).write("large.pcap", capture(FRAMES * 10, two_to_nine));
    let small = beside_tshark(&home, "mixed.pcap", TARGET);
    beside_tshark(home.write("sensors.pcap", capture(FRAMES, |_| 2)), "sensors.pcap", TARGET);
    home.run("decode mixed.pcap --filter bad --record recording.pcapng").expect(0, &[]);
    beside_tshark(&home, "recording.pcapng", "");
    let [large, json] =
        measure(&home, [&[BINARY, "decode", "large.pcap"], &[BINARY, "decode", "mixed.pcap", "--json"]], 5);
    let growth = large.seconds / small.seconds;
    row("`decode`, ten times `mixed.pcap`", format!("{}: {growth:.1} times the time", large.text()), "linear, flat");
    row("`decode mixed.pcap --json`", json.text(), "");

    const SIZE: usize = 16 << 20;
    let random = random_bytes(&mut Rng::with_seed(2), SIZE);
    let as_text: String = random.chunks(16).map(|line| spaced(line) + "\n").collect();
    let worst = [
        ("random bytes", random),
        ("all 00", vec![0; SIZE]),
        ("all AA", vec![0xAA; SIZE]),
        ("all FF", vec![0xFF; SIZE]),
        ("random bytes as hex text", as_text.into()),
    ];
    for (name, content) in worst {
        let [cost] = measure(home.write("worst", content), [&[BINARY, "decode", "worst"]], 3);
        let lines = SIZE as f64 / cost.seconds / BYTES_PER_SECOND_AT_921600;
        row(
            &format!("16 MiB of {name}"),
            format!("{lines:.0} times a 921600 baud line, {:.1} MiB", cost.mebibytes),
            "50 times",
        );
    }
}
