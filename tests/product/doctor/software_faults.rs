//! Faults of software and settings, which must not be put down to the wiring.

use serde_json::json;

use super::logs::{assert_says, diagnose, faults, findings, log, read, reply, rounds, rounds_of};
use crate::support::other_traffic::modbus_tcp;
use crate::support::traffic::{ascii, bytes, rtu, with_crc16};

fn swapped(mut frame: Vec<u8>) -> Vec<u8> {
    let len = frame.len();
    frame.swap(len - 2, len - 1);
    frame
}

#[test]
fn a_swapped_crc_names_its_sender() {
    let device = diagnose(&rounds_of(|round| vec![(50, read(7)), (20, swapped(reply(7, round)))]));
    assert_eq!(faults(&device), json!([["swapped-crc", 7]]));
    assert_says(&device["findings"][0]["action"], "swapped");
    let both = rounds_of(|round| vec![(50, swapped(read(7))), (20, swapped(reply(7, round)))]);
    assert_eq!(findings(&both), json!([["swapped-crc", 7]]));
    assert_eq!(findings(&log((0..20).map(|_| (500, swapped(read(7)))))), json!([["swapped-crc", null]]));
}

#[test]
fn each_kind_of_text_mode_is_undone() {
    type Change = fn(u8) -> Vec<u8>;
    let changes: [(&str, Change); 4] = [
        ("0D 0A is 0A again", |byte| if byte == 0x0A { vec![0x0D, 0x0A] } else { vec![byte] }),
        ("0D and 0A are exchanged", |byte| vec![if byte == 0x0D { 0x0A } else { byte }]),
        ("an eaten 13", |byte| if byte == 0x13 { vec![] } else { vec![byte] }),
        ("eighth bit", |byte| vec![byte & 0x7F]),
    ];
    for (phrase, change) in changes {
        let changed =
            |round| with_crc16(&[7, 3, 4, 0x0A, 0x0D, 0x13, 0x80 + round]).into_iter().flat_map(change).collect();
        let diagnosis = diagnose(&rounds_of(|round| vec![(50, read(7)), (20, changed(round))]));
        assert_eq!(faults(&diagnosis), json!([["text-mode", null]]), "{phrase}");
        assert_says(&diagnosis["findings"][0]["evidence"], phrase);
    }
}

#[test]
fn a_console_or_a_modem_among_the_frames_is_quoted() {
    for line in ["\r\nbox login: ", "[    2.100531] usb 1-1: new device\r\n", "AT+GCAP\r", "AT\r"] {
        let diagnosis = diagnose(&rounds_of(|round| if round % 5 == 2 { vec![(200, line.into())] } else { vec![] }));
        assert_eq!(faults(&diagnosis), json!([["console-on-bus", null]]), "{line}");
        assert_says(&diagnosis["findings"][0]["evidence"], line.trim());
    }
}

#[test]
fn a_framing_that_nothing_answers_accounts_for_the_silence() {
    let message = bytes("01 03 00 00 00 02");
    let beside_rtu = diagnose(&rounds_of(|round| vec![(300, modbus_tcp(round.into(), &message))]));
    assert_eq!(faults(&beside_rtu), json!([["wrong-framing", null]]));
    assert_says(&beside_rtu["summary"], "sends Modbus TCP where Modbus RTU is spoken");
    assert_eq!(findings(&log((0..9).map(|_| (900, ascii(&message))))), json!([["wrong-framing", null]]));
    let ascii_bus = [(300, ascii(&message)), (40, ascii(&bytes("01 03 04 00 01 00 02"))), (300, read(1))];
    assert_says(&diagnose(&log(std::iter::repeat_n(ascii_bus, 9).flatten()))["summary"], "RTU where Modbus ASCII");
}

#[test]
fn a_refused_request_gets_the_advice_that_its_address_calls_for() {
    let action = |request: &str, accepted: &str| {
        let given = [(50, rtu(accepted)), (20, reply(7, 0))];
        let diagnosis = diagnose(&rounds_of(|_| [&given[..], &[(50, rtu(request)), (20, rtu("07 83 02"))]].concat()));
        assert_eq!(faults(&diagnosis), json!([["refused", 7]]));
        assert_says(&diagnosis["findings"][0]["evidence"], "20 of 40 requests");
        diagnosis["findings"][0]["action"].clone()
    };
    assert_says(&action("07 03 9C 42 00 02", "07 03 00 00 00 02"), "40002 is address 1 of the holding table");
    assert_says(&action("07 03 75 31 00 02", "07 03 00 00 00 02"), "30001 is address 0 of the input table");
    assert_says(
        &action("07 03 00 65 00 02", "07 03 00 64 00 02"),
        "off by one: the device gives the same count from 100",
    );
    assert_says(&action("07 03 02 00 00 02", "07 03 00 64 00 02"), "sweep");
}

#[test]
fn a_bus_that_refuses_everything_or_carries_only_replies_is_not_healthy() {
    let refusal = |start| [(100, with_crc16(&[1, 3, 0, start, 0, 1])), (20, rtu("01 83 02"))];
    assert_eq!(findings(&log((0..12).flat_map(refusal))), json!([["refused", 1]]));
    let replies = diagnose(&log((0..20).map(|round| (500, reply(1 + round % 3, round)))));
    assert_eq!(json!([replies["verdict"], replies["summary"]]), json!(["unclear", "Only replies are heard"]));
}

#[test]
fn a_read_from_address_0_is_a_fault_and_a_write_to_it_is_not() {
    assert_eq!(findings(&rounds_of(|_| vec![(50, read(0))])), json!([["broadcast-read", null]]));
    assert_eq!(diagnose(&rounds(&[(50, "00 06 00 01 00 03 99 DA")]))["verdict"], "healthy");
}

#[test]
fn a_scan_lists_only_the_devices_that_answered() {
    let probe = |address: u8| {
        let answer = [3, 17, 200].contains(&address).then(|| (10, reply(address, 0)));
        [(30, read(address))].into_iter().chain(answer)
    };
    for passes in [1, 5] {
        let diagnosis = diagnose(&log((0..passes).flat_map(|_| (1..=247).flat_map(probe))));
        let rows: Vec<_> = diagnosis["devices"].as_array().unwrap().iter().map(|it| it["address"].clone()).collect();
        assert_eq!(json!([diagnosis["verdict"], rows]), json!(["healthy", [3, 17, 200]]));
        assert_says(&diagnosis["notes"], "A scan tried 244 addresses");
    }
    // Eight neighbours that are asked round after round are dead devices.
    let dead = findings(&log((0..6).flat_map(|_| (3..=11).flat_map(probe).map(|(pause, frame)| (pause * 5, frame)))));
    assert_eq!(dead.as_array().unwrap().iter().filter(|it| it[0] == "no-reply").count(), 8, "{dead}");
}
