//! What people paste into bug reports: a few exchanges, often from the master's own log.

use serde_json::json;

use crate::doctor::logs::{assert_says, diagnose};

/// Each log, how often it is repeated, and the first finding. The findings are model-labelled from each report's outcome.
const REPORTS: &[(&str, usize, Option<&str>)] = &[
    // The log leaves the CRC out, which is no damage; the timer is no frame.
    (
        "01 Jan 2025 10:00:00 conn[192.0.2.1]: request: [02][04][00][30][00][02]\n\
         01 Jan 2025 10:00:00 conn_loop(): select(): max_sd = 4, t_out = 000060:000000\n\
         01 Jan 2025 10:00:00 tty: written 8 bytes\n\
         01 Jan 2025 10:00:00 tty: response timeout\n",
        1,
        None,
    ),
    // Bare PDUs say nothing about the wiring.
    (
        "D (100) POLL transmit buffer: 03 00 01 00 14\n\
         D (140) POLL sent buffer: 03 00 01 00 14\n\
         D (190) POLL receive buffer:  03 14 00 02 00 7d 00 00 00 00 0a 78 00 00 00 01\n",
        1,
        None,
    ),
    // Node shortened the buffer; the bus did not.
    (
        "rtu-response-handler buffer <Buffer 01 03 50 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 c2 20 00 00 c2 20 00 00 00 00 00 00 00 00 00 00 00 00 00 00 c2 20 00 00 c2 20 00 ... > +0ms\n",
        1,
        None,
    ),
    // Modbus TCP, unanswered.
    ("[modbus] TRACE 2024/01/01 10:00:00 modbus: send 00 46 00 00 00 06 01 03 05 c4 00 01\n", 4, Some("wrong-framing")),
    // Modbus TCP sent where RTU was wanted.
    (
        "2024-01-01 10:00:00,685 DEBUG logging:103 SEND: 0x0 0x1 0x0 0x0 0x0 0x6 0x1 0x1 0x0 0x4 0x0 0xa\n",
        1,
        Some("wrong-framing"),
    ),
    // RTU inside another protocol; nothing is wrong with the wiring.
    (
        "2023-01-01 10:00:00,944 - DeyeConnector - DEBUG - Request frame: a5170010450000000000000200000000000000000000000000000103003c001485c95315\n\
         2023-01-01 10:00:00,949 - DeyeConnector - DEBUG - Response frame: a51000101500c9000000000201032d0000790800007106d6630600bd15\n\
         2023-01-01 10:00:02,944 - DeyeConnector - DEBUG - Request frame: a5170010450000000000000200000000000000000000000000000103003c001485c95315\n\
         2023-01-01 10:00:02,949 - DeyeConnector - DEBUG - Response frame: a51000101500c9000000000201032d0000790800007106d6630600bd15\n\
         2023-01-01 10:00:04,944 - DeyeConnector - DEBUG - Request frame: a5170010450000000000000200000000000000000000000000000103003c001485c95315\n\
         2023-01-01 10:00:04,949 - DeyeConnector - DEBUG - Response frame: a51000101500c9000000000201032d0000790800007106d6630600bd15\n\
         2023-01-01 10:00:06,944 - DeyeConnector - DEBUG - Request frame: a5170010450000000000000200000000000000000000000000000103003c001485c95315\n\
         2023-01-01 10:00:06,949 - DeyeConnector - DEBUG - Response frame: a51000101500c9000000000201032d0000790800007106d6630600bd15\n",
        1,
        None,
    ),
    // The device sends its CRC high byte first.
    (
        "[meter] TRACE 2025/01/01 10:00:00 modbus: send 01 03 7d 68 00 02 5d bb\n\
         [meter] TRACE 2025/01/01 10:00:00 modbus: recv 01 03 04 00 0b 02 00 91 8a\n\
         [meter] TRACE 2025/01/01 10:00:02 modbus: send 01 03 7d 68 00 02 5d bb\n\
         [meter] TRACE 2025/01/01 10:00:02 modbus: recv 01 03 04 00 0b 02 00 91 8a\n\
         [meter] TRACE 2025/01/01 10:00:04 modbus: send 01 03 7d 68 00 02 5d bb\n\
         [meter] TRACE 2025/01/01 10:00:04 modbus: recv 01 03 04 00 0b 02 00 91 8a\n\
         [meter] TRACE 2025/01/01 10:00:06 modbus: send 01 03 7d 68 00 02 5d bb\n\
         [meter] TRACE 2025/01/01 10:00:06 modbus: recv 01 03 04 00 0b 02 00 91 8a\n",
        1,
        Some("swapped-crc"),
    ),
    // 0A became 0D 0A; the frame is valid without the 0D.
    (
        "[47][03][9C][98][00][01][25][13]\n\
         Waiting for a confirmation...\n\
         <47><03><02><00><0D><0A><B1><8C>\n",
        10,
        Some("text-mode"),
    ),
    // 10001 is a manual's number for address 0.
    (
        "MinimalModbus debug mode. Writing to instrument (expecting 6 bytes back): \"\\x01\\x02'\\x11\\x00\\x01\\xe3{\" (01 02 27 11 00 01 E3 7B)\n\
         MinimalModbus debug mode. Response from instrument: '\\x01\\x82\\x02\\xc1a' (01 82 02 C1 61) (5 bytes), roundtrip time: 40.0 ms.\n",
        10,
        Some("refused"),
    ),
    // No device answers address 0.
    ("[tx] <Buffer 00 04 00 01 00 02 21 da>\n", 10, Some("broadcast-read")),
    // A stray 00 first, so the master stopped reading early.
    (
        "[01][03][00][00][00][05][85][C9]\n\
         Waiting for a confirmation...\n\
         <00><01><03><0A><00><6F><00><DE>\n",
        10,
        Some("no-bias"),
    ),
    // A longer delay after sending cured it.
    ("01 F6 12 03 00 4B 00 01 F6 12 03 00 4B 00 01 F6\n", 1, Some("driver-off-early")),
    // One exchange is enough to say "possible".
    (
        "write <Buffer 01 03 00 5e 00 02 a5 d9>\n\
         resp <Buffer 01 03 00 5e 00 02 a5 d9>\n",
        1,
        Some("echo"),
    ),
];

#[test]
fn each_report_gets_the_cause_that_it_turned_out_to_have() {
    for (log, repeats, expected) in REPORTS {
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
