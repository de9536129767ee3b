//! Text, meters and unknown protocols on the screen.

use crate::support::other_traffic::dlt645;
use crate::support::program::Home;
use crate::support::screen::{Console, ESC};
use crate::support::traffic::{spaced, ts_com_exchange};

/// The lines of the Bus pane.
fn bus_pane(console: &Console) -> String {
    let text = console.text();
    let lines = text.lines().skip_while(|line| !line.contains(" Bus ")).take_while(|line| !line.contains(" Frame "));
    lines.collect::<Vec<_>>().join("\n")
}

fn log_of(frames: impl IntoIterator<Item = Vec<u8>>) -> String {
    let line = |(index, frame): (usize, Vec<u8>)| format!("10:00:{index:02}.000 {}\n", spaced(&frame));
    frames.into_iter().enumerate().map(line).collect()
}

#[test]
fn text_is_shown_as_text_and_any_frame_can_be_shown_the_other_way() {
    let home = Home::new();
    home.write("text.log", log_of([b"#01\r".to_vec(), b">+025.60+068.90\r".to_vec()])).write("rtu", ts_com_exchange());
    let mut console = Console::start(&home, "text.log");
    console.sees("CAPTURE").sees("3E 2B 30 32 35");
    assert!(bus_pane(&console).contains(r">+025.60+068.90\r") && !bus_pane(&console).contains("23 30 31 0D"));
    console.press("H").sees("all as hex");
    assert!(bus_pane(&console).contains("23 30 31 0D"));
    console.press("H").loses("23 30 31 0D").quit();

    Console::start(&home, "rtu").sees("CAPTURE").press("H").sees(r"\x01\x03\x00\x00\x00\x02\xC4\x0B").quit();
}

#[test]
fn a_meter_fits_80_columns_with_its_whole_address_value_and_latency() {
    let home = Home::new();
    let exchange = |second: u8, item: &str, value: &str| {
        let (request, reply) =
            (dlt645(4, "202403150161", 0x11, &[item]), dlt645(0, "202403150161", 0x91, &[item, value]));
        format!("10:00:0{second}.000 {}\n10:00:0{second}.080 {}\n", spaced(&request), spaced(&reply))
    };
    home.write(
        "log",
        exchange(1, "00010000", "00123456") + &exchange(2, "02020100", "005250") + &exchange(3, "02010100", "2301"),
    );
    let mut console = Console::start(&home, "log");
    console.sees("CAPTURE").sees(" dlt645:202403150161  ").sees("1234.56 kWh").sees("current-a 5.250 A");
    let bus = bus_pane(&console);
    assert!(bus.lines().any(|row| ["202403150161", "230.1 V", " ms]"].iter().all(|it| row.contains(it))), "{bus}");
}

#[test]
fn an_unknown_protocol_is_learned_saved_and_then_checked() {
    let home = Home::new();
    let frame = |number: u8| {
        let body = [0xA5, 0x5A, 4, number, number.wrapping_mul(37), 0x80 ^ number.wrapping_mul(11), 200 - number];
        [&body[..], &[body.iter().fold(0u8, |sum, byte| sum.wrapping_add(*byte))]].concat()
    };
    home.write("log", log_of((1..=24).map(frame))).write("rtu", ts_com_exchange());
    let mut console = Console::start(&home, "log");
    console.sees("CAPTURE").press("L").sees("A5 5A").sees("sum").press("w").press("\r");
    console.sees("--framing framing.toml").sees("24 frames  0 bad").sees("custom").quit();
    home.run("decode log --framing framing.toml").expect(0, &["custom"]);

    let mut console = Console::start(&home, "rtu");
    console.sees("CAPTURE").press("L").loses("Looking for").press("\r").sees("No framing was found").press(ESC).quit();
}
