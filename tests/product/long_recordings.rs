//! Finding the bad moments in a long recording.

use std::fs;
use std::ops::Range;

use fastrand::Rng;
use rustix::process::Signal;

use crate::support::eventually;
use crate::support::line::Line;
use crate::support::program::{Home, text_of};
use crate::support::screen::Console;
use crate::support::traffic::{pcap, random_bytes, rtu, spaced, ts_com, ts_com_exchange, with_crc16};

/// A TS-COM polled each second for ten minutes from 23:55, which does not answer in the seconds of `dropout`.
fn around_midnight(dropout: Range<u32>) -> String {
    let (request, reply) = ts_com();
    let mut log = String::new();
    for second in 0..600 {
        let of_day = (23 * 3600 + 55 * 60 + second) % 86_400;
        let clock = format!("{:02}:{:02}:{:02}", of_day / 3600, of_day / 60 % 60, of_day % 60);
        log += &format!("{clock}.000 {}\n", spaced(&request));
        if !dropout.contains(&second) {
            log += &format!("{clock}.030 {}\n", spaced(&reply));
        }
    }
    log
}

#[test]
fn the_doctor_judges_only_the_stretch_that_it_is_given() {
    let home = Home::new();
    home.write("log", around_midnight(290..310));
    home.run("doctor log --to 23:59:40").expect(0, &["healthy"]);
    home.run("doctor log --from 00:00:10").expect(0, &["healthy"]);
    home.run("doctor log --from 23:59:30 --to 00:00:30").expect(1, &["no-reply", "23:59:50"]);
    home.run("decode log --from 00:00 --to 00:00").expect(0, &["110 frames, 0 damaged, 10 unanswered"]);
}

#[test]
fn a_stretch_is_saved_as_a_recording_with_its_devices() {
    let home = Home::new();
    home.write("log", around_midnight(0..0)).run("decode log --device ts-com:1 --record all.pcapng").expect(0, &[]);
    let part = home.run("decode all.pcapng --json --from 00:01 --to 00:01:02.030 --record part.pcapng").json();
    assert_eq!((part.len(), text_of(&part, "time")[0].as_str()), (6, "00:01:00.000"));
    assert_eq!(part[1]["readings"][0]["guessed"], false);
    assert_eq!(home.run("decode part.pcapng --json").expect(0, &[]).json(), part);
}

#[test]
fn on_a_port_the_times_say_when_to_start_and_stop() {
    let home = Home::new();
    let line = Line::silent(&home);
    home.run("sniff port --to 2020-01-01T00:00").expect(2, &["has passed"]);
    let soon = (chrono::Utc::now() + std::time::Duration::from_secs(3)).format("%Y-%m-%dT%H:%M:%S");
    let stopped = home.run(&format!("sniff port --to {soon}"));
    // On a very slow machine the time has passed before it starts.
    assert!(stopped.stderr.contains("0 frames") || stopped.stderr.contains("has passed"), "{}", stopped.stderr);
    assert!(chrono::Utc::now().format("%Y-%m-%dT%H:%M:%S").to_string() >= soon.to_string());

    let waiting = home.start("sniff port --from 2999-01-01 --record all.pcapng");
    assert!(eventually(|| home.path("all.pcapng").exists()));
    line.write(ts_com_exchange());
    assert!(eventually(|| home.run("decode all.pcapng").stderr.contains("2 frames")));
    assert_eq!(waiting.stop().expect(0, &["0 frames"]).stdout, "");
}

/// Opens 7 MB of replies that do not compress, which is more than the console keeps in memory.
fn open_large_capture(home: &Home, temporary_folder: &str) -> Console {
    let mut random = Rng::with_seed(17);
    let mut exchange = |_| {
        let reply = with_crc16(&[vec![1, 3, 250], random_bytes(&mut random, 250)].concat());
        [rtu("01 03 00 00 00 7D"), reply]
    };
    home.write("large.pcap", pcap(147, &(0..28_000).flat_map(&mut exchange).collect::<Vec<_>>()));
    let mut console = Console::start_with(home, "large.pcap", (80, 24), &[("TMPDIR", temporary_folder)]);
    // Each tenth has its own patience, so that a slow machine does not fail.
    for tenths in 1..10 {
        let has_reached =
            |screen: &str| (tenths * 10..=100).any(|percent| screen.contains(&format!("LOADING {percent}%")));
        assert!(eventually(|| has_reached(&console.text()) || console.text().contains("CAPTURE")));
    }
    console.sees("CAPTURE").sees("56000 frames");
    console
}

#[test]
fn the_index_reaches_the_first_frame_and_is_gone_after_kill_9() {
    let home = Home::new();
    fs::create_dir(home.path("index")).unwrap();
    let mut console = open_large_capture(&home, "index");
    console.press("g").sees(">22:13:20.000");
    let open_files = fs::read_dir(format!("/proc/{}/fd", console.pid())).unwrap();
    let mut targets = open_files.filter_map(|entry| fs::read_link(entry.ok()?.path()).ok());
    assert!(targets.any(|target| target.starts_with(home.path("index"))));
    console.signal(Signal::KILL);
    assert_eq!(fs::read_dir(home.path("index")).unwrap().count(), 0);
}

#[test]
fn an_index_that_cannot_be_written_costs_only_the_reach() {
    let home = Home::new();
    let mut console = open_large_capture(&home, "missing");
    console.press("@").press("22:13:20\r").sees("out of reach").press("\x1b");
    console.press("@").press("22:40\r").sees(">22:40:00.0").press("h").sees("healthy").quit();
}
