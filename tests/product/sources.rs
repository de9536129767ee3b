//! The same traffic gives the same result, whichever way it comes and whichever part reads it.

use serde_json::{Value, json};

use crate::doctor::logs::{diagnose, log};
use crate::support::line::Line;
use crate::support::program::{Home, decode, text_of};
use crate::support::screen::Console;
use crate::support::traffic::{bytes, exchange, rtu, spaced, ts_com};
use crate::support::{eventually, pause};

/// A few dozen exchanges, of which some lose their reply or have it damaged.
fn rough_traffic(seed: u64) -> Vec<Vec<u8>> {
    let mut random = fastrand::Rng::with_seed(seed);
    let spoilt = |mut frames: Vec<Vec<u8>>, random: &mut fastrand::Rng| {
        match (random.u8(..8), &mut frames[..]) {
            (0, [_, _]) => frames.truncate(1),
            (1, [_, reply]) => *reply.last_mut().unwrap() ^= 0x40,
            _ => {}
        }
        frames
    };
    (0..30).flat_map(|_| spoilt(exchange(&mut random), &mut random)).chain([ts_com().0, ts_com().1]).collect()
}

#[test]
fn live_replayed_piped_and_in_the_console_give_the_same_records_and_diagnosis() {
    for seed in 0..3 {
        let (frames, home) = (rough_traffic(seed), Home::new());
        let run_live = |command: &str| {
            let line = Line::silent(&home);
            let running = home.start(&format!("{command} port --for 1h --json --record {command}.pcapng"));
            line.wait_until_open();
            for frame in &frames {
                line.write(frame);
                pause(3);
            }
            let has_all = || text_of(&home.run(&format!("decode {command}.pcapng --json")).json(), "hex").join(" ");
            assert!(eventually(|| has_all() == spaced(&frames.concat())));
            let live = running.stop().json();
            let recording = std::fs::read(home.path(&format!("{command}.pcapng"))).unwrap();
            assert_eq!(home.run(&format!("{command} {command}.pcapng --json")).json(), live, "seed {seed}");
            assert_eq!(home.run_with(&[command, "--json"], recording).json(), live, "seed {seed}");
            live
        };
        run_live("decode");
        let report = run_live("doctor").remove(0);
        let mut console = Console::start_with(&home, "doctor.pcapng", (200, 50), &[]);
        console.sees(&format!("CAPTURE  {} frames  {} bad", report["frames"], report["damaged"]));
        console.press("h").sees(report["summary"].as_str().unwrap().split(':').next().unwrap());
    }
}

#[test]
fn our_own_scan_and_sweep_count_against_no_device_live_or_replayed() {
    let home = Home::new();
    let _line = Line::answering(&home, |request, wire| {
        if request[0] == 2 {
            std::io::Write::write_all(wire, &rtu("02 83 02")).unwrap();
        }
    });
    home.run("sweep port 2 --range 0-19 --yes --record sweep.pcapng").expect(1, &[]);
    home.run("scan port --protocol modbus --addresses 1..3 --yes --record scan.pcapng").expect(0, &["found 1 device"]);
    for file in ["sweep.pcapng", "scan.pcapng"] {
        let report = home.run(&format!("doctor {file} --json")).json().remove(0);
        let devices: Vec<&Value> = report["devices"].as_array().unwrap().iter().collect();
        assert_eq!(json!([report["findings"], devices.len(), devices[0]["exceptions"]]), json!([[], 1, 0]), "{file}");
        Console::start(&home, file).sees("Sensors 1 device ").sees("ok");
    }
}

#[test]
fn several_framings_hold_at_once_and_each_recording_brings_its_own() {
    let home = Home::new();
    home.write("a.toml", "header = \"7B\"\nlength = 5\nchecksum = \"sum-8\"\nchecksum_from = 1");
    home.write("b.toml", "header = \"5A A5\"\nlength = 6\nchecksum = \"xor\"\nchecksum_from = 2");
    let (a, b) = ("7B 10 20 03 33", "5A A5 10 30 07 27");
    let (first, second) = (format!("[2026-01-05 10:00:00.100] {a}\n"), format!("[2026-01-05 10:00:01.100] {b}\n"));
    home.write("a.log", &first).write("b.log", &second).write("both.log", first + &second);
    home.run("decode a.log --framing a.toml --record a.pcapng").expect(0, &[]);
    home.run("decode b.log --framing b.toml --record b.pcapng").expect(0, &[]);
    let joined = ["a.pcapng", "b.pcapng"].map(|name| std::fs::read(home.path(name)).unwrap()).concat();
    let mut from_files = home.run("decode a.pcapng b.pcapng --json").json();
    assert_eq!(decode(joined, &[]), from_files);
    // Each run is paired by itself, and its last frame waits to see whether a reply follows.
    from_files.sort_by_key(|record| record["time"].to_string());
    assert_eq!(home.run("decode both.log --framing a.toml --framing b.toml --json").json(), from_files);
    assert_eq!(text_of(&from_files, "check"), ["ok", "ok"]);
    home.run("build hex 7B 10 20 03 +check --framing a.toml --framing b.toml").expect(0, &[a]);
}

#[test]
fn the_reports_errors_are_those_that_the_filter_finds() {
    let round =
        [(900, ts_com().0), (30, rtu("01 83 02")), (30, rtu("02 03 00 00 00 01")), (200, ts_com().0), (30, ts_com().1)];
    let text = log(round.iter().cycle().take(100).cloned());
    let report = diagnose(&text);
    let in_report: u64 = report["history"].as_array().unwrap().iter().map(|it| it["errors"].as_u64().unwrap()).sum();
    assert_eq!((in_report, decode(&text, &["--filter", "errors"]).len()), (40, 40));
}

#[test]
fn a_spelling_that_one_place_takes_means_the_same_in_the_others() {
    let text =
        log([(0, ts_com().0), (1_800_000, bytes("13 13 13 13")), (1_900_000, ts_com().0), (3_600_000, ts_com().0)]);
    let count = |filter| decode(&text, &["--filter", filter]).len();
    assert_eq!(count("bytes 0x1,0x3"), 3);
    let bracketed = ["time < 11:30 and time > 10:15 and request", "(time < 11:30 and request) and time > 10:15"];
    assert_eq!(bracketed.map(count), [1, 1]);
    let night = ["time > 11:30 and time < 10:15 and request", "(time > 11:30 and request) and (time < 10:15)"];
    let [plain, in_brackets] = night.map(|filter| Home::new().run_with(&["decode", "--filter", filter], &text));
    plain.expect(2, &["10:15 is not after 11:30"]);
    in_brackets.expect(2, &["10:15 is not after 11:30"]);
    let home = Home::new();
    let _simulator = home.simulate("--device ts-com:1");
    home.run("sweep bus 1 --table 4x --range 0..1 --yes").expect(0, &["holding 0-1"]);
}
