//! The console on a recording of ten million frames, in which twenty seconds of replies are missing.

use std::fs;
use std::time::Instant;

use fastrand::Rng;

use crate::captures::{self, MILLISECONDS_A_FRAME, Replies, START_SECONDS};
use crate::measure::{Size, milliseconds_until, peak_memory, row, table};
use crate::support::pause;
use crate::support::program::{BINARY, Home};
use crate::support::screen::Console;

const FRAMES: usize = 10_000_000;
const LOST_EXCHANGES: usize = 333;
const TIME_JUMPS: usize = 20;

fn time_of(frame: usize, format: &str) -> String {
    let milliseconds = START_SECONDS * 1000 + frame as u64 * MILLISECONDS_A_FRAME;
    chrono::DateTime::from_timestamp_millis(milliseconds as i64).unwrap().format(format).to_string()
}

fn clock_of(frame: usize) -> String {
    time_of(frame, "%H:%M:%S%.3f")
}

/// The milliseconds from `keys` until the screen `is_ready`.
#[track_caller]
fn response(console: &mut Console, keys: &str, is_ready: impl Fn(&str) -> bool) -> f64 {
    pause(100);
    assert!(!is_ready(&console.text()), "there is nothing to wait for after {keys:?}:\n{}", console.text());
    let began = Instant::now();
    console.write(keys);
    milliseconds_until(began, console, is_ready)
}

#[track_caller]
fn jump(console: &mut Console, keys: &str, frame: usize) -> f64 {
    let clock = clock_of(frame);
    response(console, keys, |screen| screen.contains(&clock))
}

/// The size of the console's open files that have no name.
fn index_bytes(console: &Console) -> u64 {
    let files = fs::read_dir(format!("/proc/{}/fd", console.pid())).unwrap().map(|entry| entry.unwrap().path());
    let is_unnamed = |path: &_| fs::read_link(path).is_ok_and(|target| target.to_string_lossy().ends_with("(deleted)"));
    files.filter(is_unnamed).map(|path| fs::metadata(path).unwrap().len()).sum()
}

fn while_indexing(home: &Home) -> Console {
    let began = Instant::now();
    let mut console = Console::start(home, "week.pcapng");
    let first_screen = milliseconds_until(began, &console, |screen| screen.contains("← modbus"));
    row(&["the first screen with frames", &format!("{first_screen:.0} ms"), "200 ms"]);

    let mut slowest: f64 = 0.0;
    for _ in 0..5 {
        slowest = slowest.max(response(&mut console, "@", |screen| screen.contains("go to:")));
        console.press("\x1b").loses("go to:");
    }
    row(&["the slowest of 5 keys while it indexes", &format!("{slowest:.0} ms"), ""]);

    let seconds = milliseconds_until(began, &console, |screen| screen.contains("CAPTURE")) / 1000.0;
    let [index, file] = [index_bytes(&console), home.path("week.pcapng").metadata().unwrap().len()].map(|it| it >> 20);
    row(&["indexing", &format!("{seconds:.1} s, and {index} MiB on disk for a file of {file} MiB"), ""]);
    console
}

pub fn run(size: Size) {
    let (home, frames) = (Home::new(), size.of(FRAMES));
    let first_lost = frames / 4;
    captures::write(&home.path("week.pcap"), frames, Replies::Wide, first_lost..first_lost + LOST_EXCHANGES);
    let recorded = home.command(BINARY).args("decode week.pcap --filter bad --record week.pcapng".split(' ')).output();
    assert!(recorded.is_ok_and(|output| output.status.success()), "there must be 4 GB free in the temporary folder");
    fs::remove_file(home.path("week.pcap")).unwrap();

    table(&[&format!("a recording of {frames} frames"), "measured", "target"]);
    let console = &mut while_indexing(&home);
    let milliseconds = |time: f64| format!("{time:.0} ms");
    row(&["`g`, to the first frame", &milliseconds(jump(console, "g", 0)), "100 ms"]);
    row(&["`e`, to the first error", &milliseconds(jump(console, "e", 2 * first_lost)), "100 ms"]);

    let mut random = Rng::with_seed(5);
    let mut slowest: f64 = 0.0;
    for _ in 0..TIME_JUMPS {
        let request = 2 * random.usize(..frames / 2 - 100);
        console.press("@").press(&time_of(request, "%Y-%m-%dT%H:%M:%S%.3f"));
        let selected = format!(">{}", clock_of(request));
        slowest = slowest.max(response(console, "\r", |screen| screen.contains(&selected)));
    }
    row(&[&format!("the slowest of {TIME_JUMPS} jumps to a time"), &milliseconds(slowest), "100 ms"]);
    row(&["`G`, to the last frame", &milliseconds(jump(console, "G", frames - 1)), "100 ms"]);

    console.press("/").press("errors");
    let errors = response(console, "\r", |screen| screen.contains("no reply from") && !screen.contains("searching"));
    row(&["the filter `errors`, over all of it", &milliseconds(errors), ""]);
    // A small recording is searched before there is time to stop it.
    if size == Size::Full {
        console.press("\x1b").press("/").press("register[124] = 1 and register[0] = 1");
        response(console, "\r", |screen| screen.contains("searching"));
        let stopping = response(console, "\x1b", |screen| !screen.contains("searching"));
        row(&["Esc, in a search that must read every frame", &milliseconds(stopping), ""]);
    }
    row(&["memory", &peak_memory(console), "64 MiB"]);
}
