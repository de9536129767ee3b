//! Short pastes, often from the master's own log. Each has the shape of a common tool's output, and values of our own.

use serde_json::json;

use crate::doctor::logs::{assert_says, diagnose};

/// Each log, how often it is repeated, and the first finding. The findings are model-labelled.
const PASTES: &[(&str, usize, Option<&str>)] = &[
    // The log leaves the CRC out, which is no damage; the timer is no frame.
    (
        "01 Jan 2025 10:00:00 conn[192.0.2.1]: request: [07][04][00][52][00][02]\n\
         01 Jan 2025 10:00:00 conn_loop(): select(): max_sd = 6, t_out = 000045:000000\n\
         01 Jan 2025 10:00:00 tty: written 8 bytes\n\
         01 Jan 2025 10:00:00 tty: response timeout\n",
        1,
        None,
    ),
    // Bare PDUs say nothing about the wiring.
    (
        "D (100) POLL transmit buffer: 03 00 06 00 14\n\
         D (140) POLL sent buffer: 03 00 06 00 14\n\
         D (190) POLL receive buffer:  03 14 00 05 00 61 00 00 00 00 0b 3c 00 00 00 02\n",
        1,
        None,
    ),
    // Node shortened the buffer; the bus did not.
    (
        "rtu-response-handler buffer <Buffer 04 03 50 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 41 a8 00 00 41 a8 00 00 00 00 00 00 00 00 00 00 00 00 00 00 41 a8 00 00 41 a8 00 ... > +0ms\n",
        1,
        None,
    ),
    // Modbus TCP, unanswered.
    ("[modbus] TRACE 2024/01/01 10:00:00 modbus: send 00 2b 00 00 00 06 03 03 02 71 00 01\n", 4, Some("wrong-framing")),
    // Modbus TCP sent where RTU was wanted.
    (
        "2024-01-01 10:00:00,120 DEBUG logging:88 SEND: 0x0 0x1 0x0 0x0 0x0 0x6 0x2 0x1 0x0 0x7 0x0 0xc\n",
        1,
        Some("wrong-framing"),
    ),
    // RTU inside another protocol; nothing is wrong with the wiring.
    (
        "2023-01-01 10:00:00,200 - bridge - DEBUG - Request: a51700104500001122334402000000000000000000000000000002030051000815ee7915\n\
         2023-01-01 10:00:00,260 - bridge - DEBUG - Response: a5100010150041112233440201571a0000340500002c11b86506002d15\n\
         2023-01-01 10:00:02,200 - bridge - DEBUG - Request: a51700104500001122334402000000000000000000000000000002030051000815ee7915\n\
         2023-01-01 10:00:02,260 - bridge - DEBUG - Response: a5100010150041112233440201571a0000340500002c11b86506002d15\n\
         2023-01-01 10:00:04,200 - bridge - DEBUG - Request: a51700104500001122334402000000000000000000000000000002030051000815ee7915\n\
         2023-01-01 10:00:04,260 - bridge - DEBUG - Response: a5100010150041112233440201571a0000340500002c11b86506002d15\n\
         2023-01-01 10:00:06,200 - bridge - DEBUG - Request: a51700104500001122334402000000000000000000000000000002030051000815ee7915\n\
         2023-01-01 10:00:06,260 - bridge - DEBUG - Response: a5100010150041112233440201571a0000340500002c11b86506002d15\n",
        1,
        None,
    ),
    // The device sends its CRC high byte first.
    (
        "[meter] TRACE 2025/01/01 10:00:00 modbus: send 05 03 61 24 00 02 9a 78\n\
         [meter] TRACE 2025/01/01 10:00:00 modbus: recv 05 03 04 00 17 03 40 f7 0e\n\
         [meter] TRACE 2025/01/01 10:00:02 modbus: send 05 03 61 24 00 02 9a 78\n\
         [meter] TRACE 2025/01/01 10:00:02 modbus: recv 05 03 04 00 17 03 40 f7 0e\n\
         [meter] TRACE 2025/01/01 10:00:04 modbus: send 05 03 61 24 00 02 9a 78\n\
         [meter] TRACE 2025/01/01 10:00:04 modbus: recv 05 03 04 00 17 03 40 f7 0e\n\
         [meter] TRACE 2025/01/01 10:00:06 modbus: send 05 03 61 24 00 02 9a 78\n\
         [meter] TRACE 2025/01/01 10:00:06 modbus: recv 05 03 04 00 17 03 40 f7 0e\n",
        1,
        Some("swapped-crc"),
    ),
    // 0A became 0D 0A; the frame is valid without the 0D.
    (
        "[2C][03][01][36][00][01][63][85]\n\
         Waiting for a confirmation...\n\
         <2C><03><02><01><0D><0A><95><D5>\n",
        10,
        Some("text-mode"),
    ),
    // 10001 is a manual's number for address 0.
    (
        "MinimalModbus debug mode. Writing to instrument (expecting 6 bytes back): '\\x06\\x02\\x27\\x11\\x00\\x01\\xe2\\xcc' (06 02 27 11 00 01 E2 CC)\n\
         MinimalModbus debug mode. Response from instrument: '\\x06\\x82\\x02\\x70\\xa0' (06 82 02 70 A0) (5 bytes), roundtrip time: 40.0 ms.\n",
        10,
        Some("refused"),
    ),
    // No device answers address 0.
    ("[tx] <Buffer 00 04 00 09 00 02 a0 18>\n", 10, Some("broadcast-read")),
    // A stray 00 first, so the master stopped reading early.
    (
        "[03][03][00][10][00][05][85][EE]\n\
         Waiting for a confirmation...\n\
         <00><03><03><0A><00><41><01><2C>\n",
        10,
        Some("no-bias"),
    ),
    // Each request lacks its last byte.
    ("02 16 16 03 00 29 00 02 16 16 03 00 29 00 02 16\n", 1, Some("driver-off-early")),
    // One exchange is enough to say "possible".
    (
        "write <Buffer 04 03 00 71 00 02 94 45>\n\
         resp <Buffer 04 03 00 71 00 02 94 45>\n",
        1,
        Some("echo"),
    ),
];

#[test]
fn each_paste_gets_its_cause() {
    for (log, repeats, expected) in PASTES {
        let diagnosis = diagnose(&log.repeat(*repeats));
        assert_eq!(diagnosis["findings"][0]["fault"].as_str(), *expected, "{log}{diagnosis}");
    }
}

#[test]
fn one_to_three_exchanges_say_what_they_show_as_possible() {
    const READ: &str = "01 03 00 00 00 02 C4 0B";
    let pastes = [
        (format!("TX: {READ}\nRX: {READ}\n"), "echo"),
        (format!("{READ}\n{READ}\n01 03 04 02 B1 01 00 AA 3C\n"), "echo"),
        (format!("TX: {READ}\nRX: 00 01 03 04 02 B1 01 00 AA 3C\n"), "no-bias"),
        (format!("TX: {READ}\nRX: 00 01 03 04 02 B1 01 00 AA\n"), "no-bias"),
        (format!("TX: {READ}\n").repeat(3), "no-reply"),
        (format!("TX: {READ}\nRX: 01 03 04 02 B1 01 00 AA\n"), "driver-off-early"),
        (format!("TX: {READ}\nRX: 03 04 02 B1 01 00 AA 3C\n"), "driver-off-late"),
        (format!("TX: {READ}\nRX: 01 03 04 02 B1 01 00 3C AA\n"), "swapped-crc"),
        (format!("TX: {READ}\nRX: 01 83 02 C0 F1\n"), "refused"),
    ];
    for (paste, fault) in pastes {
        let findings = &diagnose(&paste)["findings"];
        let said: Vec<_> =
            findings.as_array().unwrap().iter().map(|it| json!([it["fault"], it["confidence"]])).collect();
        assert_eq!(said, [json!([fault, "possible"])], "{paste}");
    }
}

#[test]
fn a_damaged_reply_that_shows_no_cause_is_shown_with_the_next_test() {
    let diagnosis = diagnose("TX: 01 03 00 00 00 02 C4 0B\nRX: 01 03 04 02 B3 01 00 AA 3C\n");
    assert_eq!(diagnosis["verdict"], "unclear");
    assert_says(&diagnosis["notes"], "came 01 03 04 02 B3 01 00 AA 3C");
    assert_says(&diagnosis["checks"], "Connect only this device");
}
