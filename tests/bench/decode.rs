//! Decoding files, beside tshark.

use std::process::Stdio;
use std::time::Instant;

use fastrand::Rng;

use crate::support::program::{BINARY, Home};
use crate::support::traffic::{bytes, pcap, random_bytes, spaced, with_crc16};
use crate::{median, row};

const FRAMES: usize = 200_000;
const BYTES_PER_SECOND_AT_921600: f64 = 92_160.0;

/// Polls of eight devices for 2 to 9 registers, in the link type that Wireshark dissects with no set-up.
fn capture(frames: usize) -> Vec<u8> {
    let (mut random, tags) = (Rng::with_seed(1), bytes("000C 0008 6D62727475000000 0000 0000"));
    let exchange = |index: usize| {
        let (address, count) = (1 + (index % 8) as u8, 2 + (index % 8) as u8);
        let values: Vec<u8> = (0..count).flat_map(|_| random.u16(100..900).to_be_bytes()).collect();
        [vec![address, 3, 0, 0, 0, count], [vec![address, 3, count * 2], values].concat()]
            .map(|body| [tags.clone(), with_crc16(&body)].concat())
    };
    pcap(252, &(0..frames / 2).flat_map(exchange).collect::<Vec<_>>())
}

/// The median seconds of `runs`, and the peak memory in MiB.
fn measure(home: &Home, command_line: &[&str], runs: usize) -> (f64, f64) {
    let once = |_| {
        let (mut command, began) = (home.command("time"), Instant::now());
        let status = command
            .args(["-f", "%M", "-o", "peak"])
            .args(command_line)
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .status();
        assert!(
            status.is_ok_and(|status| status.success()),
            "{command_line:?} failed; are tshark and GNU time installed?"
        );
        began.elapsed().as_secs_f64()
    };
    (median((0..runs).map(once).collect()), home.read("peak").trim().parse::<f64>().unwrap() / 1024.0)
}

pub fn run() {
    let home = Home::new();
    home.write("small.pcap", capture(FRAMES)).write("large.pcap", capture(FRAMES * 10));
    home.run("decode small.pcap --filter bad").expect(0, &["200000 frames, 0 damaged"]);
    let both = |(seconds, memory): (f64, f64)| format!("{seconds:.3} s, {memory:.1} MiB");
    let (theirs, ours) =
        (measure(&home, &["tshark", "-r", "small.pcap"], 3), measure(&home, &[BINARY, "decode", "small.pcap"], 7));
    row("`tshark -r`, 200,000 frames", both(theirs), "");
    row("`decode`, the same file", both(ours), "");
    row(
        "against tshark",
        format!("{:.0} times as fast, 1/{:.0} of the memory", theirs.0 / ours.0, theirs.1 / ours.1),
        "20 times, 1/10",
    );
    let large = measure(&home, &[BINARY, "decode", "large.pcap"], 3);
    row(
        "`decode`, 2,000,000 frames",
        format!("{} ({:.1} times the time)", both(large), large.0 / ours.0),
        "linear, flat",
    );
    row("`decode --json`, 200,000 frames", both(measure(&home, &[BINARY, "decode", "small.pcap", "--json"], 3)), "");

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
        let (seconds, _) = measure(home.write("worst", content), &[BINARY, "decode", "worst"], 3);
        row(
            &format!("16 MiB of {name}"),
            format!("{:.0} times a 921600 baud line", SIZE as f64 / seconds / BYTES_PER_SECOND_AT_921600),
            "50 times",
        );
    }
}
