//! The frame language: literal bytes, an independent Modbus library, and mistakes.

use proptest::prelude::*;
use rmodbus::ModbusProto;
use rmodbus::client::ModbusRequest;
use tap485::{Check, Decoder};

use crate::splitter::seeded;
use crate::support::line::Line;
use crate::support::program::Home;
use crate::support::traffic::spaced;

fn build(line: &str) -> Vec<u8> {
    tap485::build(line).unwrap_or_else(|mistake| panic!("{line}: {mistake}")).concat()
}

fn meaning(line: &str) -> String {
    let mut decoder = Decoder::new();
    let frames = [decoder.feed(&build(line)), decoder.finish()].concat();
    assert!(frames.len() == 1 && frames[0].check() == Check::Ok, "{line}: {frames:?}");
    frames[0].summary()
}

#[test]
fn the_manuals_frames_are_built_byte_for_byte() {
    let examples = [
        ("modbus 1 read-holding 0x20 2", "01 03 00 20 00 02 C5 C1"),
        ("MODBUS 1 Write-Registers 4 2 20", "01 10 00 04 00 02 04 00 02 00 14 53 93"),
        ("modbus 1 write-register 4 -5", "01 06 00 04 FF FB C8 78"),
        ("ts-com 1 read", "01 03 00 00 00 02 C4 0B"),
        ("ts-com 1 get temperature", "01 03 00 01 00 01 D5 CA"),
        ("th-transmitter 1 read", "01 03 00 20 00 02 C5 C1"),
        ("th-transmitter 1 set baud 19200", "01 10 00 01 00 01 02 00 01 66 41"),
        ("hh655 23 set-date 2010-02-15", "AA F0 23 10 02 15 01 25"),
        ("hh655 23 set-time 10:02:15", "AA F1 23 10 02 15 00 24"),
        ("hh655 23 temp-alarm 25.0 45.0", "AA F2 23 02 50 04 50 25"),
        ("hh655 23 temp-alarm -10.5 5", "AA F2 23 81 05 00 50 F7"),
        ("hh655 23 humidity-alarm 42.5 86.0", "AA F3 23 04 25 08 60 6A"),
        ("hh655 23 emergency on", "AA F4 23 01 00 00 00 22"),
        ("hh655 23 blink on", "AA F7 23 01 00 00 22 AB"),
        ("hh655 identify", "AA F8 01 FE 02 FD 00 AB"),
        ("ｈｈ６５５　23 read # typed with a Chinese input method", "AA F9 23 DC 23 DC 00 AB"),
        ("hh655 set-address 23", "AA FB 23 23 DC DC 00 AB"),
        ("hh655 88 set-time 22:00:00", "AA F1 88 22 00 00 00 AB"),
        ("t26 5 read", "05"),
        ("m5000 0xFF read", "FF"),
        ("hex 01 03 0000 0x0, 02 +crc16", "01 03 00 00 00 02 C4 0B"),
        ("hex AA 40 07 00 00 00 00 +crc8", "AA 40 07 00 00 00 00 82"),
        ("hex AA F9 23 DC 23 DC +xor AB", "AA F9 23 DC 23 DC 00 AB"),
        ("hex 01 02 04 +xor", "01 02 04 07"),
        ("hex 68 01 02 +sum 16", "68 01 02 6B 16"),
        ("01 03 00 00 00 02 +lrc", "01 03 00 00 00 02 FA"),
        (r##"text "#01\r" # a comment"##, "23 30 31 0D"),
        (r#"TEXT "a B\t\\\"\x7f" 00"#, "61 20 42 09 5C 22 7F 00"),
        (r#"text “$012” +sum-hex "\r""#, "24 30 31 32 42 37 0D"),
        ("modbus 1 identify", "01 2B 0E 01 00 70 77"),
        ("modbus 1 read-input 0 2 as f32", "01 04 00 00 00 02 71 CB"),
        (
            "modbus-tcp 0 write-registers 8 21.5 -1 as f32",
            "00 00 00 00 00 0F 00 10 00 08 00 04 08 41 AC 00 00 BF 80 00 00",
        ),
        ("modbus-tcp 1 write-registers 8 0x01020304 as u32 badc", "00 00 00 00 00 0B 01 10 00 08 00 02 04 02 01 04 03"),
        ("modbus-ascii 1 read-holding 0 2", "3A 30 31 30 33 30 30 30 30 30 30 30 32 46 41 0D 0A"),
        ("dlt645 identify", "FE FE FE FE 68 AA AA AA AA AA AA 68 13 00 DF 16"),
        ("dlt645 161 read voltage-a", "FE FE FE FE 68 61 01 00 00 00 00 68 11 04 33 34 34 35 17 16"),
        ("dlt645-1997 000000000161 read 9010", "FE FE FE FE 68 61 01 00 00 00 00 68 01 02 43 C3 3B 16"),
    ];
    for (line, bytes) in examples {
        assert_eq!(spaced(&build(line)), bytes, "{line}");
    }
    let home = Home::new();
    assert_eq!(home.run("build modbus 1 write-register 4 -5").expect(0, &[]).stdout, "01 06 00 04 FF FB C8 78\n");
    assert_eq!(home.run_with(&["build", "t26 5 read", "--json"], "").json()[0]["protocol"], "t26");
    assert!(!home.run("build --help").expect(0, &["--profile"]).stdout.contains("auto"));
    // A shell takes the quotes off.
    home.run_with(&["build", "text", r"#01 a", "+sum-hex", r"\r"], "").expect(0, &["23 30 31 20 61 30 35 0D\n"]);
    home.run("build text two words").expect(2, &["one pair of quotes"]);
    for (line, fix) in [(r#"text "open"#, "closing quote"), (r#"text "\q""#, "backslash"), (r#"text "\x4""#, "two hex")]
    {
        assert!(tap485::build(line).unwrap_err().to_string().contains(fix), "{line}");
    }
}

#[test]
fn text_that_is_written_keeps_its_case_and_its_spaces() {
    let home = Home::new();
    let profile = "name = 'pump'\n[[register]]\nname = 'tag'\naddress = 8\ntype = 'string[4]'\nwritable = true\n";
    home.write("pump.toml", profile);
    for (line, bytes) in [
        ("PUMP 1 set TAG AbCd", "41 62 43 64"),
        ("pump 1 set tag \"A #d\"", "41 20 23 64"),
        ("modbus 1 write-registers 8 \"A #d\" as text", "41 20 23 64"),
    ] {
        home.run_with(&["build", line, "--profile", "pump.toml"], "").expect(0, &["01 10 00 08", bytes]);
    }
}

#[test]
fn a_mistake_points_at_its_word_says_the_fix_and_sends_nothing() {
    let mistakes = [
        ("hh655 23 set-date 2010-02-30", "2010-02-30", "year-month-day"),
        ("hh655 23 set-date 1999-01-01", "1999-01-01", "2000 to 2099"),
        ("hh655 23 set-time 23:59:60", "23:59:60", "23:59:59"),
        ("hh655 100 read", "100", "0 to 99"),
        ("hh655 23 temp-alarm 45 25", "25", "low one first"),
        ("hh655 23 temp-alarm 25.55 45", "25.55", "one decimal"),
        ("hh655 23 humidity-alarm 40 101", "101", "0 to 100"),
        ("hh655 23 temp-alram 25 45", "temp-alram", "Did you mean `temp-alarm`"),
        ("modbus 1 read-holding 0 126", "126", "1 to 125"),
        ("modbus 1 read-holding 65535 2", "2", "1 to 1"),
        ("modbus 0 read-holding 0 1", "read-holding", "broadcast"),
        ("modbus 1 write-register 4 65536", "65536", "-32768 to 65535"),
        ("t26 0 read", "0", "1 to 255"),
        ("t26 5 read twice", "twice", "remove the rest"),
        ("th-transmitter 1 set baud 5700", "5700", "57600"),
        ("th-transmitter 1 set address 248", "248", "1 to 247"),
        ("th-transmitter 1 set temperature-offset 0.25", "0.25", "steps of 0.1"),
        ("th-transmitter 1 set temperature-offset 4000", "4000", "3276.7"),
        ("th-transmitter 1 set temperature 20", "temperature", "temperature-offset"),
        ("hex 01 3", "3", "two digits"),
        ("hex 68 01 +check", "+check", "--framing"),
        ("hh655 23 set-address 24", "set-address", "write `hh655 set-address 24`"),
        ("hh655 23 identify", "identify", "write `hh655 identify`"),
        ("modbus 1 read-input 0 3 as f32", "3", "use 4"),
        ("modbus 1 read-input 0 2 as f33", "f33", "f32"),
        ("modbus 1 read-input 0 2 as f32 abdc", "abdc", "cdab"),
        ("modbus 1 read-coils 0 2 as u16", "read-coils", "only registers"),
        ("modbus 1 write-register 8 21.5 as f32", "21.5", "write-registers"),
        ("modbus 1 write-registers 8 21.5", "21.5", "as f32"),
        ("modbus 1 write-registers 8 70000 as u16", "70000", "65535"),
        ("modbus 1 write-registers 8 1.5 as i32", "1.5", "steps of 1"),
        ("dlt645 161 write voltage-a", "write", "only ever read"),
        ("dlt645 161 read 9010", "9010", "dlt645-1997"),
        ("dlt645 1234567890123 read", "1234567890123", "12 digits"),
        ("modbus 1 read-holding 0", "", "add the count"),
    ];
    let home = Home::new();
    let line = Line::silent(&home);
    for (text, word, fix) in mistakes {
        assert_eq!(&text[tap485::build(text).unwrap_err().span()], word, "{text}");
        home.run(&format!("send port {text} --yes")).expect(2, &[fix, "^"]);
    }
    line.assert_nothing_was_sent();
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn modbus_requests_equal_another_librarys(address in 1u8..=247, start in 0u16..60_000, values in prop::collection::vec(any::<u16>(), 1..100)) {
        let (mut oracle, count) = (ModbusRequest::new(address, ModbusProto::Rtu), values.len() as u16);
        let bits: Vec<bool> = values.iter().map(|value| value % 2 == 1).collect();
        let list = |modulus: u32| values.iter().map(|value| format!(" {}", u32::from(*value) % modulus)).collect::<String>();
        let mut frames = [(); 8].map(|()| Vec::new());
        oracle.generate_get_coils(start, count, &mut frames[0]).unwrap();
        oracle.generate_get_discretes(start, count, &mut frames[1]).unwrap();
        oracle.generate_get_holdings(start, count, &mut frames[2]).unwrap();
        oracle.generate_get_inputs(start, count, &mut frames[3]).unwrap();
        oracle.generate_set_coil(start, bits[0], &mut frames[4]).unwrap();
        oracle.generate_set_holding(start, values[0], &mut frames[5]).unwrap();
        oracle.generate_set_coils_bulk(start, &bits, &mut frames[6]).unwrap();
        oracle.generate_set_holdings_bulk(start, &values, &mut frames[7]).unwrap();
        let reads = ["coils", "discrete", "holding", "input"].map(|table| format!("read-{table} {start} {count}"));
        let writes = [
            format!("write-coil {start} {}", bits[0]),
            format!("write-register {start} {}", values[0]),
            format!("write-coils {start}{}", list(2)),
            format!("write-registers {start}{}", list(1 << 16)),
        ];
        for (line, frame) in reads.iter().chain(&writes).zip(frames) {
            prop_assert_eq!(build(&format!("modbus {address} {line}")), frame, "{}", line);
        }
    }

    #[test]
    fn what_is_built_decodes_to_the_same_meaning(address in 0u8..=99, low in -999i32..500, width in 0i32..500, day in 1u8..=28, second in 0u8..60, register: u16, value: u16) {
        let [low, high] = [low, low + width].map(|tenths| format!("{:.1}", f64::from(tenths) / 10.0));
        prop_assert_eq!(meaning(&format!("hh655 {address} temp-alarm {low} {high}")), format!("alarm outside {low} to {high} °C"));
        prop_assert_eq!(meaning(&format!("hh655 {address} set-time 23:07:{second:02}")), format!("set time 23:07:{second:02}"));
        let date = format!("20{address:02}-02-{day:02}");
        let (line, expected) = (format!("hh655 {address} set-date {date}"), format!("set date {date}"));
        prop_assert!(meaning(&line).starts_with(&expected));
        prop_assert_eq!(meaning(&format!("modbus {day} write-register {register} {value}")), format!("write holding {register} = {value}"));
    }

    #[test]
    fn any_line_builds_or_points_inside_itself(line in "(modbus|modbus-ascii|dlt645|text|01|hh655|hex|ts-com|th-transmitter|t26)( (1|23|-1|0x|as|f32|\"|write-registers|set|read|baud|temp-alarm|set-date|write-coils|\\+xor|\\PC{0,6})){0,7}") {
        match tap485::build(&line) {
            Ok(frames) => prop_assert!(!frames.is_empty() && frames.iter().all(|frame| !frame.is_empty())),
            Err(mistake) => prop_assert!(mistake.span().end <= line.chars().count()),
        }
    }
}
