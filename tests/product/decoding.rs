//! Every example in the manuals, and what pairing and profiles add to a frame.

use serde_json::json;

use crate::support::program::{Home, decode, field, readings, text_of};
use crate::support::traffic::{ascii, bytes, hh655_reply, m5000_reply, rtu, spaced, t26_reply};

const TS_COM: &str = "01 03 00 00 00 02 C4 0B 01 03 04 02 B1 01 00 AA 3C";

fn frames(frames: &[Vec<u8>]) -> String {
    frames.iter().map(|frame| spaced(frame) + "\n").collect()
}

#[test]
fn a_record_has_the_documented_shape() {
    let log = "2026-12-20T10:00:00.100Z 01 03 00 00 00 02 C4 0B\n2026-12-20T10:00:00.130Z 01 03 04 02 B1 01 00 AA 3C";
    let reply = &decode(log, &[])[1];
    let head =
        json!(["2026-12-20T10:00:00.130+00:00", "01 03 04 02 B1 01 00 AA 3C", "modbus-rtu", "reply", 1, "ok", 30.0]);
    assert_eq!(
        json!(["time", "hex", "protocol", "kind", "address", "check", "latency_ms"].map(|key| &reply[key])),
        head
    );
    assert_eq!(
        reply["fields"][1],
        json!({"name": "function", "value": 3, "start": 1, "len": 1, "text": "03 read holding"})
    );
    let humidity = json!({"device": "ts-com:1", "channel": null, "quantity": "humidity", "value": 68.9, "unit": "%RH", "guessed": true, "unverified": false});
    assert_eq!(reply["readings"][0], humidity);
    let untimed = &decode(TS_COM, &[])[1];
    assert!(untimed["time"].is_null() && untimed["latency_ms"].is_null());
}

#[test]
fn the_transmitters_manuals() {
    let log = format!(
        "{TS_COM}\n01 03 00 01 00 01 D5 CA 01 03 02 00 BC B9 F5\n{}",
        frames(&[rtu("01 03 00 01 00 01"), rtu("01 03 02 FF 96")])
    );
    let expected = ["humidity 68.9 %RH", "temperature 25.6 °C", "temperature 18.8 °C", "temperature -10.6 °C"];
    assert_eq!(
        readings(&decode(log, &["--device", "ts-com:1"])),
        expected.map(|reading| format!("ts-com:1 {reading}"))
    );

    let records = decode(
        "01 03 00 20 00 02 C5 C1 01 03 04 00 C8 01 90 7A 31 01 10 00 04 00 02 04 00 02 00 14 53 93 01 10 00 04 00 02 00 09",
        &[],
    );
    assert_eq!(readings(&records), ["th-transmitter:1? temperature 20.0 °C", "th-transmitter:1? humidity 40.0 %RH"]);
    assert_eq!(text_of(&records[2..], "summary"), ["write holding 4 = 2 20", "wrote holding 4 ×2"]);
}

#[test]
fn the_hh655_manual() {
    let examples = [
        ("AA F0 23 10 02 15 01 25", "set date 2010-02-15 (Mon)"),
        ("AA F1 23 10 02 15 01 25", "set time 10:02:15"),
        ("AA F2 23 02 50 04 50 25", "alarm outside 25.0 to 45.0 °C"),
        ("AA F3 23 04 25 08 60 6A", "alarm outside 42.5 to 86.0 %RH"),
        ("AA F2 23 02 50 04 50 22", "checksum is 22, should be 25"),
        ("AA F3 23 04 25 08 60 22", "checksum is 22, should be 6A"),
        ("AA F4 23 01 00 00 00 22", "raise the emergency alarm"),
        ("AA F7 23 01 00 00 22 AB", "seconds blink"),
        ("AA F8 01 FE 02 FD 00 AB", "identify (only one display may be on the bus)"),
        ("AA F9 23 DC 23 DC 00 AB", "read display"),
        ("AA FB 23 23 DC DC 00 AB", "set the address of every display to 23"),
    ];
    let records = decode(examples.map(|(hex, _)| hex).join(" "), &[]);
    assert_eq!(text_of(&records, "summary"), examples.map(|(_, summary)| summary));

    let reply = decode(hh655_reply(23, "82 56 05 62 15 35 40 80 09"), &[]);
    assert_eq!(readings(&reply), ["hh655:23 temperature -25.6 °C", "hh655:23 humidity 56.2 %RH"]);
    let values = ["date", "time", "temperature_high", "humidity_high", "alarms", "serial", "firmware"]
        .map(|name| field(&reply[0], name));
    assert_eq!(json!(values), json!(["2026-12-20", "10:02:15", 35.0, 80.0, 9, "123456", 30]));
}

#[test]
fn an_hh655_reply_whose_sum_is_aa_may_end_in_either_aa_or_ab() {
    let mut reply = hh655_reply(23, "02 56 05 62 15 35 40 80 00");
    reply[18] = reply[26] ^ 0xAA;
    let ending = |sum: u8| text_of(&decode([&reply[..26], &[sum]].concat(), &[]), "check");
    assert_eq!([ending(0xAA), ending(0xAB), ending(0xAC)].concat(), ["ok", "ok", "bad"]);
}

#[test]
fn the_t26_manuals_example_is_damaged_and_gives_a_reading_only_when_told_to() {
    let (home, example) = (Home::new(), "05 AA 40 07 00 00 00 00 C4\n".repeat(3));
    let reply = &home.run_with(&["decode", "--json"], &example).expect(0, &["checksum = \"ignore\""]).json()[1];
    assert_eq!(
        json!([reply["protocol"], reply["address"], reply["check"], reply["summary"], reply["readings"]]),
        json!(["t26", 5, "bad", "CRC is C4, should be 82", []])
    );
    assert_eq!(field(reply, "temperature"), 18.56);

    home.write("bus.toml", "[[device]]\nprofile = 't26'\naddress = 5\nchecksum = 'ignore'");
    let reading = &home.run_with(&["decode", "--json", "--bus", "bus.toml"], &example).json()[1]["readings"][0];
    assert_eq!((&reading["value"], &reading["unverified"]), (&json!(18.56), &json!(true)));
}

#[test]
fn a_reply_with_no_address_and_no_request_is_nobodys() {
    let records = decode(t26_reply(-512), &[]);
    assert_eq!((&records[0]["address"], readings(&records).len()), (&json!(null), 0));
}

#[test]
fn an_m5000_gives_its_sensors_and_is_held_to_its_bit_order() {
    let reply = |reflected| m5000_reply(&[(1, 401), (2, -162), (3, 1360), (4, 3000)], reflected);
    let records = decode(frames(&[vec![7], reply(true), vec![7], reply(false), vec![8], reply(false)]), &[]);
    assert_eq!(text_of(&records, "check"), ["none", "ok", "none", "bad", "none", "ok"]);
    assert_eq!(
        readings(&records[..4]),
        ["m5000:7#1 temperature 25.0625 °C", "m5000:7#2 temperature -10.125 °C", "m5000:7#3 temperature 85.0 °C"]
    );
    let summary = &text_of(&records, "summary")[1];
    assert!(summary.contains("reflected CRC") && summary.contains("power-on"), "{summary}");
}

#[test]
fn a_guess_needs_values_that_fit_and_goes_when_contradicted() {
    let guessed = |traffic: &[Vec<u8>]| readings(&decode(frames(traffic), &[])).len();
    let ask = || rtu("01 03 00 00 00 02");
    assert_eq!(
        guessed(&[ask(), rtu("01 03 04 00 01 00 02")]),
        0,
        "these are also a th-transmitter's address and baud code"
    );
    assert_eq!(guessed(&[ask(), rtu("01 03 04 41 B8 01 94")]), 0);
    assert_eq!(guessed(&[bytes(TS_COM), rtu("01 03 00 63 00 01"), rtu("01 03 02 00 07"), bytes(TS_COM)]), 2);
    assert_eq!(readings(&decode(TS_COM, &["--device", "th-transmitter:1"])), [""; 0]);
}

#[test]
fn a_reply_is_not_given_the_registers_of_a_request_before_a_damaged_one() {
    let records = decode(
        frames(&[rtu("01 03 00 00 00 02"), bytes("01 03 00 30 00 02 C4 05"), rtu("01 03 04 02 B1 01 00")]),
        &["--device", "ts-com:1"],
    );
    assert_eq!(
        (text_of(&records, "check"), readings(&records).len()),
        (["ok", "bad", "ok"].map(String::from).to_vec(), 0)
    );
}

#[test]
fn each_modbus_function_is_dissected_to_its_last_byte_in_both_framings() {
    let exchanges = [
        ("01 00 13 00 0A", "01 02 CD 01", "coils 19 = 1 0 1 1 0 0 1 1 1 0"),
        ("02 00 C4 00 03", "02 01 05", "discrete 196 = 1 0 1"),
        ("04 00 08 00 01", "04 02 00 0A", "input 8 = 10"),
        ("05 00 AC FF 00", "05 00 AC FF 00", "wrote coils 172 = 1"),
        ("06 00 01 00 03", "06 00 01 00 03", "wrote holding 1 = 3"),
        ("07", "07 6D", "status 109"),
        ("08 00 0C 00 00", "08 00 0C 00 07", "bus error count"),
        ("0B", "0B FF FF 01 08", "event_count 264"),
        ("0C", "0C 08 00 00 01 08 01 21 20 00", "message_count 289"),
        ("0F 00 13 00 0A 02 CD 01", "0F 00 13 00 0A", "wrote coils 19 ×10"),
        ("11", "11 04 41 1B 5B FF", "A\\x1B[\\xFF"),
        ("14 07 06 00 04 00 01 00 02", "14 06 05 06 0D FE 00 20", "register 3582"),
        ("15 09 06 00 04 00 07 00 01 06 AF", "15 09 06 00 04 00 07 00 01 06 AF", "register[7] 1711"),
        ("16 00 04 00 F2 00 25", "16 00 04 00 F2 00 25", "or_mask 37"),
        ("17 00 03 00 01 00 0E 00 01 02 00 FF", "17 02 00 FE", "holding 3 = 254"),
        ("18 04 DE", "18 00 06 00 02 01 B8 12 84", "register 4740"),
        ("2B 0E 01 00", "2B 0E 01 01 00 00 01 00 03 41 42 43", "vendor: ABC"),
        ("41 01 02", "41 09 08 07", "vendor function 0x41"),
        ("03 00 6B 00 03", "83 02", "illegal data address"),
    ];
    let messages = || exchanges.iter().flat_map(|(request, reply, _)| [request, reply]).map(|pdu| format!("11 {pdu}"));
    for stream in [
        messages().flat_map(|it| rtu(&it)).collect::<Vec<u8>>(),
        messages().flat_map(|it| ascii(&bytes(&it))).collect(),
    ] {
        let records = decode(stream, &[]);
        assert_eq!(records.len(), exchanges.len() * 2);
        for (pair, (.., words)) in records.chunks(2).zip(exchanges) {
            assert!(
                pair[0]["kind"] == "request"
                    && pair[1]["kind"] != "request"
                    && text_of(pair, "summary")[1].contains(words),
                "{pair:?}"
            );
        }
        for record in records {
            let end = record["fields"].as_array().unwrap().iter().fold(0, |end, field| {
                assert_eq!(field["start"], end, "{record}");
                end + field["len"].as_u64().unwrap()
            });
            assert_eq!(
                (end * 3 - 1, record["check"].as_str()),
                (record["hex"].as_str().unwrap().len() as u64, Some("ok"))
            );
        }
    }
}

#[test]
fn an_unanswered_request_is_reported_and_a_broadcast_is_not() {
    let records = decode(frames(&[rtu("00 06 00 01 00 03"), rtu("09 03 00 00 00 01"), bytes(TS_COM)]), &[]);
    assert_eq!(
        text_of(&records, "follows_unanswered"),
        ["null", "null", r#"{"protocol":"modbus-rtu","address":9}"#, "null"]
    );
}

#[test]
fn json_names_the_station_whatever_the_framing() {
    let stream = [rtu("05 03 00 00 00 01"), ascii(&bytes("05 03 00 00 00 01")), rtu("00 06 00 01 00 03")].concat();
    assert_eq!(text_of(&decode(stream, &[]), "station"), ["modbus:5", "modbus:5", "null"]);
}

#[test]
fn a_fields_quotes_and_backslashes_are_escaped_in_json() {
    let records = decode([rtu("01 11"), rtu("01 11 03 22 41 1B")].concat(), &[]);
    let text = "\"A\\x1B";
    assert_eq!(
        records[1]["fields"][3],
        json!({"name": "server_id", "value": text, "start": 3, "len": 3, "text": text})
    );
}

#[test]
fn json_lets_no_control_character_through_from_a_profile() {
    let profile = "name = 'pump'\n[[register]]\nname = 'state'\naddress = 0\n\
                   values = { 1 = \"on\\u009B2J\\u007F\\u001B\\u0085 °冷\" }";
    let home = Home::new();
    home.write("pump.toml", profile).write("log", frames(&[rtu("01 03 00 00 00 01"), rtu("01 03 02 00 01")]));
    let output = home.run("decode log --json --profile pump.toml --device pump:1").expect(0, &["°冷"]);
    assert_eq!(output.stdout.chars().filter(|c| c.is_control()).collect::<String>(), "\n\n");
    assert_eq!(output.json()[1]["readings"][0]["label"], r"on\x9B2J\x7F\x1B\x85 °冷");
}
