//! What the console costs the box and the link, at 80x24 on real pseudo-terminals.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use fastrand::Rng;

use crate::measure::{Size, median, milliseconds_until, peak_memory, processor_seconds, row, table};
use crate::support::line::Line;
use crate::support::pause;
use crate::support::program::{Home, text_of};
use crate::support::screen::Console;
use crate::support::traffic::{hh655_command, hh655_reply, m5000_reply, random_bytes, spaced, t26_reply, with_crc16};

const WINDOW: Duration = Duration::from_secs(10);

/// Polls of eight transmitters whose values keep changing.
fn polls() -> impl Iterator<Item = Vec<u8>> {
    let mut random = Rng::with_seed(3);
    (1..=8).cycle().flat_map(move |address| {
        [with_crc16(&[address, 3, 0, 0, 0, 2]), with_crc16(&[address, 3, 4, 2, random.u8(..), 1, random.u8(..)])]
    })
}

/// The percentage of a core, and the bytes a second sent to the terminal, while `work` runs.
fn cost(console: &Console, work: impl FnOnce()) -> (f64, f64) {
    let (began, seconds, bytes) = (Instant::now(), processor_seconds(console), console.byte_count());
    work();
    let elapsed = began.elapsed().as_secs_f64();
    ((processor_seconds(console) - seconds) / elapsed * 100.0, (console.byte_count() - bytes) as f64 / elapsed)
}

/// Writes each piece on its beat, for as long as `goes_on`, and gives what was written.
fn play(
    line: &Line,
    pieces: impl Iterator<Item = Vec<u8>>,
    beat: Duration,
    goes_on: impl Fn(Duration) -> bool,
) -> Vec<u8> {
    let (began, mut written) = (Instant::now(), Vec::new());
    for (piece, index) in pieces.zip(0..).take_while(|_| goes_on(began.elapsed())) {
        std::thread::sleep((beat * index).saturating_sub(began.elapsed()));
        line.write(&piece);
        written.extend(piece);
    }
    written
}

/// A line with no pause at all, read every 4 ms.
fn saturate(line: &Line, baud: usize) -> Vec<u8> {
    let mut bytes = polls().flatten();
    play(
        line,
        std::iter::repeat_with(|| bytes.by_ref().take(baud / 10 / 250).collect()),
        Duration::from_millis(4),
        |elapsed| elapsed < WINDOW,
    )
}

fn start(flags: &str) -> (Home, Line, Console) {
    let home = Home::new();
    let (line, mut console) = (Line::silent(&home), Console::start(&home, &format!("port {flags}")));
    console.sees("q quit");
    (home, line, console)
}

fn on_a_slow_link() {
    let (_home, line, mut console) = start("");
    let beat = Duration::from_millis(20);
    let (_, bytes) = cost(&console, || drop(play(&line, polls(), beat, |elapsed| elapsed < WINDOW)));
    row(&["50 frames a second", &format!("{bytes:.0} bytes a second to the terminal"), "8,000"]);
    let is_typing = AtomicBool::new(true);
    let slowest = std::thread::scope(|scope| {
        scope.spawn(|| play(&line, polls(), beat, |_| is_typing.load(Ordering::Relaxed)));
        console.press(":");
        let text = "hh655 23 temp-alarm 25 45";
        let echo = |end: usize| {
            pause(70);
            let began = Instant::now();
            console.write(&text[end - 1..end]);
            milliseconds_until(began, &console, |screen| screen.contains(&format!(" : {}", text[..end].trim_end())))
        };
        let slowest = (1..=text.len()).map(echo).fold(0.0, f64::max);
        is_typing.store(false, Ordering::Relaxed);
        slowest
    });
    row(&["the slowest of 25 keys to echo meanwhile", &format!("{slowest:.1} ms"), ""]);
    pause(500);
    let (core, bytes) = cost(&console, || std::thread::sleep(WINDOW * 2));
    row(&[
        "the 20 s after the bus falls silent",
        &format!("{bytes:.0} bytes a second, {core:.2}% of a core"),
        "100 bytes, 0.5%",
    ]);
}

/// Every address of four protocols, 32 channels an M5000 and 500 registers a Modbus device, then plain polls.
fn after_ten_million_frames(size: Size) {
    let (_home, line, console) = start("-b 921600");
    let (mut random, mut frames) = (Rng::with_seed(4), 0);
    let mut send = |batch: Vec<Vec<u8>>| {
        frames += batch.len();
        line.write(batch.concat());
        frames
    };
    for (round, address) in (0..size.of(600) as u16).flat_map(|round| (1..=255u8).map(move |address| (round, address)))
    {
        let ([high, low], hh655) = ((round % 4 * 125).to_be_bytes(), (address % 99 / 10) << 4 | (address % 99 % 10));
        let sensors: Vec<_> = (1..=32).map(|number| (number, random.i16(0..800))).collect();
        send(vec![
            with_crc16(&[address, 3, high, low, 0, 125]),
            with_crc16(&[vec![address, 3, 250], random_bytes(&mut random, 250)].concat()),
            hh655_command(0xF9, &[hh655, !hh655, hh655, !hh655]),
            hh655_reply(address % 99, "02 56 05 62 15 35 40 80 00"),
            vec![address],
            t26_reply(random.i16(0..4000)),
            vec![address],
            m5000_reply(&sensors, false),
        ]);
    }
    let (mut plain, mut total) = (polls(), 0);
    while total < size.of(10_000_000) {
        total = send(plain.by_ref().take(4000).collect());
    }
    pause(3000);
    let counted = console.text().split(" frames").next().unwrap().split_whitespace().last().unwrap().to_owned();
    let what = format!("after {total} frames ({counted} counted) from every address of four protocols");
    row(&[&what, &peak_memory(&console), "64 MiB"]);
}

pub fn run(size: Size) {
    let first_screen = |_| {
        let home = Home::new();
        let (_line, began) = (Line::silent(&home), Instant::now());
        let console = Console::start(&home, "port");
        milliseconds_until(began, &console, |screen| screen.contains("q quit"))
    };
    table(&["the console on a port", "measured", "target"]);
    row(&["the first screen, median of 9", &format!("{:.0} ms", median((0..9).map(first_screen).collect())), "50 ms"]);
    on_a_slow_link();

    let (_home, line, console) = start("-b 115200");
    row(&[
        "saturated 115200 baud",
        &format!("{:.1}% of a core", cost(&console, || drop(saturate(&line, 115_200))).0),
        "5%",
    ]);

    let (home, line, mut console) = start("-b 921600 --record all.pcapng");
    let (began, written) = (Instant::now(), saturate(&line, 921_600));
    let rate = written.len() as f64 / began.elapsed().as_secs_f64();
    pause(1000);
    console.quit();
    let is_whole = text_of(&home.run("decode all.pcapng --json").json(), "hex").join(" ") == spaced(&written);
    row(&[
        "saturated 921600 baud, recording",
        &format!("{} of {} bytes, at {rate:.0} a second", if is_whole { "all" } else { "NOT all" }, written.len()),
        "all",
    ]);
    after_ten_million_frames(size);
}
