//! Finding the bad moments of a long capture.

use std::fmt::Write;
use std::ops::Range;

use crate::support::program::Home;
use crate::support::screen::{Console, ESC};
use crate::support::traffic::{rtu, spaced};

const LEFT: &str = "\x1b[D";
const RIGHT: &str = "\x1b[C";

/// Two devices polled once a second from 22:00, for `seconds`. Device 1 reads 20.0 °C for ten minutes and then 25.6,
/// but for one spike at 22:15:00. Device 2 does not answer during `dropout`, and nobody speaks during `silence`.
fn night(seconds: u32, dropout: Range<u32>, silence: Range<u32>) -> String {
    let mut log = String::new();
    for second in (0..seconds).filter(|second| !silence.contains(second)) {
        let tenths = match second {
            ..600 => 200,
            900 => 799,
            _ => 256,
        };
        let first = rtu(&format!("01 03 04 02 B1 {:02X} {:02X}", tenths >> 8, tenths & 0xFF));
        let frames = [rtu("01 03 00 00 00 02"), first, rtu("02 04 00 07 00 01"), rtu("02 04 02 00 2A")];
        let count = if dropout.contains(&second) { 3 } else { 4 };
        for (frame, milliseconds) in frames.iter().zip([0, 30, 200, 230]).take(count) {
            let clock = format!("{}:{:02}:{:02}", 22 + second / 3600, second / 60 % 60, second % 60);
            writeln!(log, "2026-03-14 {clock}.{milliseconds:03} {}", spaced(frame)).unwrap();
        }
    }
    log
}

fn open(home: &Home, log: String) -> Console {
    home.write("night.log", log);
    let mut console = Console::start(home, "night.log --device ts-com:1");
    console.sees("CAPTURE");
    console
}

#[test]
fn every_key_reaches_the_start_of_a_long_file() {
    let home = Home::new();
    let mut console = open(&home, night(7000, 300..320, 0..0));
    console.press("g").sees(">22:00:00.000").press("e").sees("no reply from modbus:2").sees("22:05:00.200");
    console.sees("Sensors as at 22:05:00").sees("20.0 °C").press("G").sees("25.6 °C").loses("as at");
    console.press("@").press("23:30:10\r").sees(">23:30:10.000");
    console.press("@").press("03:00\r").sees("go to: 03:00").sees("22:00").press(ESC);
    console.press("/").press("temperature > 50\r").sees("1 row").sees(">22:15:00.030").quit();
}

#[test]
fn a_finding_the_timeline_and_a_chart_each_lead_to_their_frames() {
    let home = Home::new();
    let mut console = open(&home, night(1800, 300..320, 0..0));
    console.press("h").sees("Timeline").sees("22:05:00").press("\r").sees("evidence for no-reply");
    console.sees(">22:05:00.200").press(ESC).press("G");
    console.press("h").press(RIGHT).sees("errors").press("\r").sees("no reply from modbus:2").sees("as at 22:05:");
    console
        .press("G")
        .press("v")
        .press("\r")
        .sees("22:00:00")
        .sees("22:29:59")
        .press("j")
        .press(LEFT)
        .sees("25.6 °C at 22:29:59");
    console.press("m").sees("79.9 °C at 22:15:00").press("\r").sees(">22:15:00.030").quit();
}

#[test]
fn a_silence_of_the_whole_bus_is_marked_and_found() {
    let home = Home::new();
    let mut console = open(&home, night(1200, 0..0, 400..420));
    console.sees("[outage]").press("e").sees(">22:06:39.230").press("G");
    console.press("h").sees("·×").press(RIGHT).sees("frames, outage").press("\r").sees(">22:06:39.230").quit();
}

#[test]
fn a_rotated_set_opens_as_one_by_any_of_its_files() {
    let home = Home::new();
    home.write("night.log", night(300, 0..0, 0..0));
    home.run("decode night.log --record night.pcapng --rotate 40kB").expect(0, &[]);
    for files in ["night.pcapng", "night-0002.pcapng"] {
        Console::start(&home, files).sees("CAPTURE  1200 frames").press("g").sees(">22:00:00.000").quit();
    }
}
