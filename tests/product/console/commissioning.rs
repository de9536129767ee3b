//! From an unknown device to named readings, and the jobs that transmit on the way.

use std::io::Write;

use crate::support::line::Line;
use crate::support::program::Home;
use crate::support::screen::{Console, ESC};
use crate::support::traffic::{bytes, rtu, spaced, ts_com, ts_com_exchange, with_crc16};
use crate::support::{eventually, pause};

/// Device 9 with input registers 20 to 22: 229.46678 as a float with its low word first, and -53.
fn meter(home: &Home) -> Line {
    const WORDS: [u16; 3] = [0x777F, 0x4365, 0xFFCB];
    Line::answering(home, |request, bus| {
        let [9, function, 0, start, 0, count, _, _] = *request else { return };
        let first = usize::from(start).checked_sub(20).filter(|_| function == 4);
        let reply = match first.and_then(|first| WORDS.get(first..first + usize::from(count))) {
            Some(words) => [9, 4, count * 2].into_iter().chain(words.iter().flat_map(|it| it.to_be_bytes())).collect(),
            None => vec![9, function | 0x80, 2],
        };
        bus.write_all(&with_crc16(&reply)).unwrap();
    })
}

#[test]
fn registers_are_swept_named_polled_and_saved_in_files_that_load_again() {
    let home = Home::new();
    let line = meter(&home);
    let mut console = Console::start(&home, "port --tx");
    console.sees("TX UNLOCKED").press("S").press("9 input 16-27\r").sees("The sweep found 3 registers");
    assert!(!console.text().contains("in trouble"), "{}", console.text());
    console.press("x").sees("0111 0111 0111 1111").press("\r").sees("Offered: 229.").sees("as f32 cdab");
    console.press("voltage V\r").sees("Saved voltage");
    console.press("\r").sees("name input 22").press("heat x0.1 °C").sees("heat = -5.3 °C as i16").press("\r");
    console.sees("Saved heat").press(ESC).sees("my-device:9  voltage 229.").sees("heat -5.3 °C");
    assert!(!console.text().contains("229.46678"), "{}", console.text());
    let before = line.received().len();
    console.press("p").sees("POLLING");
    assert!(eventually(|| line.received().get(before) == Some(&rtu("09 04 00 14 00 03"))));
    console.press("w\r").sees("Saved 1 device").quit();

    home.write("log", [rtu("09 04 00 14 00 03"), rtu("09 04 06 77 7F 43 65 FF CB")].concat());
    home.run("decode log --bus bus.toml").expect(0, &["voltage 229.", "heat -5.3 °C"]);
    home.run("decode log --device my-device:9").expect(0, &["heat -5.3 °C"]);
}

#[test]
fn a_typed_read_gives_its_value_and_is_what_p_then_polls() {
    let home = Home::new();
    let line = meter(&home);
    let mut console = Console::start(&home, "port --tx");
    console.sees("TX UNLOCKED").press(":modbus 9 read-input 20 2 as f32 cdab\r").sees("229.").press(ESC).press("p");
    assert!(eventually(|| line.received().len() >= 3));
    assert!(line.received().iter().all(|request| *request == rtu("09 04 00 14 00 02")));
}

#[test]
fn a_built_in_profile_that_fits_is_offered_and_not_applied() {
    let home = Home::new();
    let reply = rtu("01 04 14 08 FD 01 F4 00 00 04 7E 00 00 30 39 00 00 01 F4 00 64 00 00");
    home.write("log", [rtu("01 04 00 00 00 0A"), reply].concat());
    let mut console = Console::start(&home, "log");
    console.sees("modbus:1  input 0=2301").press("n").sees("would fit: pzem-004t").sees("device: pzem-004t:1");
    console.press(ESC).sees("modbus:1  input 0=2301").press("n").press("Pump\r");
    console.sees("Pump pzem-004t:1  voltage 230.1 V").sees("50.0 Hz").quit();
}

#[test]
fn a_read_repeats_with_a_running_count_and_a_write_asks_first() {
    let home = Home::new();
    let line = Line::scripted(&home, vec![ts_com()]);
    let mut console = Console::start(&home, "port --tx");
    console.sees("TX UNLOCKED").press("P").press("modbus 1 write-register 9 1\r").sees("Go ahead?").press("n");
    line.assert_nothing_was_sent();
    console.press(":modbus 1 read-holding 0 2\x12").press("every 50ms\r").sees("REPEATING").sees("Ctrl-R stops");
    assert!(eventually(|| line.received().len() >= 5));
    console.press("\x12").loses("REPEATING").sees(" replies").sees("0 fail");
    assert!(line.received().iter().all(|request| *request == ts_com().0));
}

#[test]
fn a_file_of_frames_is_checked_whole_and_stops_at_its_first_failure() {
    let home = Home::new();
    let line = Line::scripted(&home, vec![ts_com()]);
    home.write("wrong.txt", "modbus 1 read-holding 0 2\nmodbus 1 reed 0\n");
    home.write("right.txt", "modbus 1 read-holding 0 2\nmodbus 2 write-coil 3 on\nmodbus 1 read-input 0 1\n");
    let mut console = Console::start(&home, "port --tx");
    console.sees("TX UNLOCKED").press("F").press("wrong.txt\r").sees("line 2:");
    line.assert_nothing_was_sent();
    console.press("\x15right.txt\r").sees("line 3");
    assert_eq!(line.received(), [ts_com().0, rtu("02 05 00 03 FF 00")]);
}

#[test]
fn every_line_of_the_editor_is_sent_with_one_key_and_a_device_is_identified_with_another() {
    let home = Home::new();
    let line = Line::scripted(&home, vec![ts_com()]);
    let mut console = Console::start(&home, "port --tx");
    console.sees("TX UNLOCKED").paste("modbus 1 read-holding 0 2\rts-com 1 read\r").sees("line 1 of 2").press("\x07");
    console.sees("4 frames").press(ESC).press("i");
    assert!(eventually(|| line.received().get(2).is_some_and(|request| spaced(request).starts_with("01 2B 0E"))));
}

#[test]
fn polling_asks_before_it_transmits_over_traffic_that_cannot_be_read() {
    let home = Home::new();
    let line = Line::silent(&home);
    let mut console = Console::start(&home, "port --tx --device ts-com:1");
    line.wait_until_open();
    console.sees("TX UNLOCKED").press("p");
    assert!(eventually(|| {
        line.write(bytes("7F 7E FF FF EB 75 19"));
        pause(50);
        console.text().contains("Go ahead?")
    }));
    console.press("n").sees("nothing was sent");
    line.assert_nothing_was_sent();
}

#[test]
fn a_guess_shows_its_registers_and_has_one_name_in_every_pane() {
    let home = Home::new();
    home.write("log", ts_com_exchange());
    let mut console = Console::start(&home, "log");
    console.sees("ts-com:1?  ").sees("0=689").sees("1=256").sees("Frame ts-com:1? reply");
    console.press("x").sees("Registers ts-com:1?").press("h").sees("ts-com:1?     1       1").quit();
}
