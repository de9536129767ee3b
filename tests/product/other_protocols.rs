//! Meters, Modbus TCP, text and the other protocols that share a wire.

use serde_json::{Value, json};

use crate::support::other_traffic::{cjt188, dlt645, modbus_tcp, mstp, ydt1363};
use crate::support::program::{Home, decode, field, readings, text_of};
use crate::support::traffic::{bytes, rtu, spaced, t26_reply, ts_com};

const METER: &str = "202612000042";

/// A log with a frame every `step` milliseconds.
fn log(frames: &[Vec<u8>], step: usize) -> String {
    let line = |(index, frame): (usize, &Vec<u8>)| {
        format!("10:00:{:02}.{:03} {}\n", index * step / 1000, index * step % 1000, spaced(frame))
    };
    frames.iter().enumerate().map(line).collect()
}

/// Each record as `protocol kind check station`.
fn verdicts(records: &[Value]) -> Vec<String> {
    let columns = ["protocol", "kind", "check", "station"].map(|key| text_of(records, key));
    (0..records.len()).map(|index| columns.each_ref().map(|column| column[index].as_str()).join(" ")).collect()
}

#[test]
fn a_meter_of_either_edition_gives_readings_and_keeps_its_wake_up_bytes() {
    let frames = [
        dlt645(4, METER, 0x11, &["02010100"]),
        dlt645(2, METER, 0x91, &["02010100", "2301"]),
        dlt645(0, METER, 0x11, &["02030000"]),
        dlt645(0, METER, 0x91, &["02030000", "812345"]),
        dlt645(0, METER, 0x01, &["9010"]),
        dlt645(4, METER, 0x81, &["9010", "00142016"]),
    ];
    let records = decode(log(&frames, 40), &[]);
    assert_eq!(text_of(&records, "hex"), frames.map(|frame| spaced(&frame)));
    assert_eq!(
        verdicts(&records[..2]),
        ["dlt645 request ok dlt645:202612000042", "dlt645 reply ok dlt645:202612000042"]
    );
    assert_eq!((&records[1]["address"], &records[1]["latency_ms"]), (&Value::Null, &json!(40.0)));
    let expected = ["voltage-a 230.1 V", "active-power -1.2345 kW", "forward-active-energy 1420.16 kWh"];
    assert_eq!(readings(&records), expected.map(|reading| format!("dlt645:{METER} {reading}")));
}

#[test]
fn wildcards_pair_and_an_error_or_a_wrong_sum_gives_no_reading() {
    let anyone = "AAAAAAAAAAAA";
    let mut damaged = dlt645(0, METER, 0x91, &["02010100", "2301"]);
    damaged[14] ^= 1;
    let frames = [
        dlt645(0, anyone, 0x13, &[]),
        dlt645(0, METER, 0x93, &[METER]),
        dlt645(0, METER, 0x11, &["02800002"]),
        dlt645(0, anyone, 0x91, &["02800002", "4998"]),
        dlt645(0, METER, 0x11, &["02010100"]),
        dlt645(0, METER, 0xD1, &["02"]),
        dlt645(0, METER, 0x11, &["02010100"]),
        damaged,
    ];
    let records = decode(log(&frames, 40), &[]);
    assert!(records.iter().skip(1).step_by(2).all(|reply| reply["latency_ms"] == 40.0));
    assert_eq!(readings(&records), ["dlt645:202612000042 frequency 49.98 Hz"]);
    assert_eq!(
        (&records[5]["kind"], &records[5]["summary"]),
        (&json!("exception"), &json!("error 02, no such data (read)"))
    );
    assert_eq!(verdicts(&records[7..]), ["dlt645 reply bad dlt645:202612000042"]);
}

#[test]
fn water_and_heat_meters_give_their_usual_reading_whichever_way_the_identifier_is_sent() {
    let address = "00202612000042";
    let clock = "00 30 10 20 12 26 20 00 00";
    let heat = "00000000 05 25310400 05 50010000 17 00100000 35 00680000 2C 506500 254500 001200";
    let frames = [
        cjt188(3, 0x10, address, 0x01, "1F 90 07"),
        cjt188(13, 0x10, address, 0x81, &format!("90 1F 07 50341200 2C 00001200 2C {clock}")),
        cjt188(0, 0x20, "AAAAAAAAAAAAAA", 0x01, "1F 90 08"),
        cjt188(0, 0x25, address, 0x81, &format!("1F 90 08 {heat} {clock}")),
    ];
    let records = decode(log(&frames, 300), &[]);
    assert_eq!(text_of(&records, "latency_ms"), ["null", "300.0", "null", "300.0"]);
    assert_eq!(field(&records[1], "clock"), "2026-12-20 10:30:00");
    let expected = [
        "volume 1234.5 m³",
        "settlement-volume 1200.0 m³",
        "heat 431.25 kWh",
        "power 1.5 kW",
        "volume 68.0 m³",
        "supply-temperature 65.5 °C",
        "return-temperature 45.25 °C",
        "hours 1200.0 h",
    ];
    assert_eq!(readings(&records), expected.map(|reading| format!("cjt188:{address} {reading}")));
}

#[test]
fn a_battery_is_verified_and_paired_and_gives_no_readings() {
    let mut damaged = ydt1363(2, 0, &[0x11, 0x02, 0x0C, 0xE7]);
    damaged[15] = b'7';
    let frames = [
        b"~20004642E00200FD37\r".to_vec(),
        ydt1363(0, 0, &[1, 2]),
        ydt1363(2, 0x44, &[]),
        ydt1363(2, 4, &[]),
        ydt1363(2, 0x42, &[2]),
        damaged,
    ];
    let records = decode(log(&frames, 50), &[]);
    let expected = [
        "request ok ydt1363:0",
        "reply ok ydt1363:0",
        "request ok ydt1363:2",
        "exception ok ydt1363:2",
        "request ok ydt1363:2",
        "reply bad ydt1363:2",
    ];
    assert_eq!(verdicts(&records), expected.map(|verdict| format!("ydt1363 {verdict}")));
    assert_eq!(records[3]["summary"], "error 04, no such command (read alarms)");
    assert_eq!(readings(&records), [""; 0]);
}

#[test]
fn on_bacnet_an_unanswered_poll_for_master_is_normal_and_an_unanswered_question_is_not() {
    let frames = [
        mstp(1, 4, 3, &[]),
        mstp(1, 5, 3, &[]),
        mstp(2, 3, 5, &[]),
        [mstp(0, 5, 3, &[]), vec![0xFF]].concat(),
        mstp(5, 3, 5, &[1, 4, 0, 5, 1, 0x0C]),
        mstp(6, 5, 3, &[1, 0, 0x30, 1, 0x0C]),
        mstp(5, 9, 5, &[1, 4, 0, 5, 2, 0x0C]),
        mstp(0, 3, 5, &[]),
    ];
    let output = Home::new().run_with(&["decode", "--json"], log(&frames, 20));
    let records = output.expect(0, &["8 frames, 0 damaged, 1 unanswered, 0 noise bytes"]).json();
    assert_eq!(text_of(&records, "address"), ["4", "5", "5", "5", "3", "3", "9", "3"]);
    assert_eq!(text_of(&records, "latency_ms"), ["null", "null", "20.0", "null", "null", "20.0", "null", "null"]);
}

#[test]
fn modbus_tcp_replies_go_to_their_own_transaction_in_any_order() {
    let frames = [
        modbus_tcp(7, &bytes("00 03 00 0A 00 01")),
        modbus_tcp(8, &bytes("00 03 00 14 00 01")),
        modbus_tcp(9, &bytes("FF 06 00 01 00 05")),
        modbus_tcp(8, &bytes("00 03 02 00 02")),
        modbus_tcp(9, &bytes("FF 06 00 01 00 05")),
        modbus_tcp(7, &bytes("00 03 02 00 01")),
    ];
    let output = Home::new().run_with(&["decode", "--json"], log(&frames, 10));
    let records = output.expect(0, &["6 frames, 0 damaged, 0 unanswered"]).json();
    assert_eq!(verdicts(&records[..1]), ["modbus-tcp request none modbus:0"]);
    assert_eq!(text_of(&records[3..], "summary"), ["holding 20 = 2", "wrote holding 1 = 5", "holding 10 = 1"]);
    assert_eq!(text_of(&records[3..], "latency_ms"), ["20.0", "20.0", "50.0"]);
    assert!(records.iter().all(|record| record["late"] == false));
}

#[test]
fn modbus_tcp_requests_that_time_out_are_unanswered_with_or_without_times() {
    let frames = [1, 2, 3].map(|transaction| modbus_tcp(transaction, &bytes("01 03 00 00 00 02")));
    for input in [log(&frames, 1000), frames.map(|frame| spaced(&frame)).join("\n")] {
        Home::new().run_with(&["decode"], input).expect(0, &["3 frames, 0 damaged, 2 unanswered"]);
    }
}

#[test]
fn lines_of_text_are_frames_beside_modbus_and_are_spelled_out() {
    let (request, reply) = ts_com();
    let frames = [request, reply, b"#01\r".to_vec(), b">+025.6\r".to_vec(), b"\x1B[0mbox login: ".to_vec()];
    let records = decode(log(&frames, 100), &[]);
    assert_eq!(text_of(&records[2..], "summary"), [r##""#01\r""##, r#"">+025.6\r""#, r#""\x1B[0mbox login: ""#]);
    assert_eq!(verdicts(&records[2..3]), ["text unknown none null"]);
}

#[test]
fn what_comes_back_to_bytes_of_no_known_protocol_is_their_reply() {
    let text = "10:00:00.000 TX A5 40 90 08 00 7D\n10:00:00.030 RX A5 01 90 08 01 03 04 00 2B 71\n\
                10:00:01.000 TX 23 30 31 0D\n10:00:01.020 RX 06\n";
    let records = decode(text, &[]);
    assert_eq!(
        verdicts(&records),
        ["null request none null", "null reply none null", "text request none null", "null reply none null"]
    );
    assert_eq!(text_of(&records, "latency_ms"), ["null", "30.0", "null", "20.0"]);
}

#[test]
fn only_device_identification_is_named_so_among_the_uses_of_function_2b() {
    let records = decode(log(&[rtu("01 2B 0E 01 00"), rtu("01 2B 0D 01 00")], 3000), &[]);
    let summaries = text_of(&records, "summary");
    assert!(summaries[0].starts_with("read device identification"), "{summaries:?}");
    assert_eq!(summaries[1], "encapsulated interface 0x0D: data 0D 01 00");
}

#[test]
fn frames_of_a_protocol_that_we_do_not_know_are_not_called_damaged() {
    // Each holds what could be taken for the start of a frame that we know.
    let payloads = [
        "01 95 08 04 0C D0 0C",
        "20 20 20 AA 00 18 00 00 00 00 00",
        "31 32 33 00 00 00 03 01 82 02",
        "77 77 77 FF 00 00 00 00 00 00",
    ];
    for payload in payloads {
        let frame = |counter: u8| [vec![0xA5], bytes(payload), vec![counter, 0x9C ^ counter]].concat();
        let frames: Vec<Vec<u8>> = (0..12).map(frame).collect();
        let records = decode(log(&frames, 200), &[]);
        assert_eq!(text_of(&records, "kind"), ["noise"; 12], "{payload}");
    }
}

#[test]
fn bytes_that_pass_as_a_t26_inside_an_unknown_protocol_give_no_reading() {
    let frame = |data: &[u8]| [&bytes("5A A5 21 33 97")[..], data, &bytes("91 C3")].concat();
    let frames = [frame(&[0x99; 8]), frame(&[0x98; 8]), frame(&t26_reply(2150)), frame(&[0x97; 8])];
    assert_eq!(readings(&decode(log(&frames, 200), &[])), [""; 0]);
}

#[test]
fn a_swapped_crc_is_accepted_only_from_the_device_that_the_bus_file_names() {
    let swapped = |body: &str| {
        let mut frame = rtu(body);
        let len = frame.len();
        frame.swap(len - 2, len - 1);
        frame
    };
    let frames = [
        swapped("01 03 00 00 00 02"),
        swapped("01 03 04 02 B1 01 00"),
        rtu("02 03 00 00 00 02"),
        swapped("02 03 04 02 B1 01 00"),
    ];
    let home = Home::new();
    home.write("bus.toml", "[[device]]\nprofile = \"ts-com\"\naddress = 1\nchecksum = \"swapped\"\n");
    home.write("bus.log", log(&frames, 40));
    for command in ["decode bus.log --bus bus.toml --record bus.pcapng --json", "decode bus.pcapng --json"] {
        let records = home.run(command).expect(0, &[]).json();
        assert_eq!(text_of(&records, "check"), ["ok", "ok", "ok", "bad"]);
        assert_eq!(readings(&records), ["ts-com:1 humidity 68.9 %RH", "ts-com:1 temperature 25.6 °C"]);
    }
}

#[test]
fn a_request_logged_without_its_crc_pairs_with_a_whole_reply() {
    let records = decode("TX: 01 03 00 00 00 02\nRX: 01 03 04 02 B1 01 00 AA 3C\n", &["--device", "ts-com:1"]);
    assert_eq!(text_of(&records, "protocol"), ["modbus-bare", "modbus-rtu"]);
    assert_eq!(readings(&records), ["ts-com:1 humidity 68.9 %RH", "ts-com:1 temperature 25.6 °C"]);
}
