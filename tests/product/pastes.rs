//! The kinds of log that people paste into bug reports. Each case has the layout of a real report and frames of ours.

use serde_json::Value;

use crate::logs::{REPLY, REQUEST, fill};
use crate::support::program::{Home, decode, text_of};
use crate::support::traffic::{rtu, spaced};

/// The bytes of each turn, with `>` before those sent. `Q` is the request and `R` its reply.
fn turns(records: &[Value]) -> String {
    let mut turns: Vec<(bool, String)> = Vec::new();
    for (direction, hex) in text_of(records, "direction").into_iter().zip(text_of(records, "hex")) {
        match turns.last_mut() {
            Some((is_sent, bytes)) if *is_sent == (direction == "sent") => *bytes += &format!(" {hex}"),
            _ => turns.push((direction == "sent", hex)),
        }
    }
    let text = |(is_sent, bytes): &(bool, String)| {
        format!("{}{}", if *is_sent { ">" } else { "" }, bytes.replace(REQUEST, "Q").replace(REPLY, "R"))
    };
    turns.iter().map(text).collect::<Vec<_>>().join(" | ")
}

fn assert_turns(cases: &[(&str, &str, &str)]) {
    let mut wrong = Vec::new();
    for (kind, log, expected) in cases {
        let output = Home::new().run_with(&["decode", "--json"], fill(log));
        let found = turns(&output.json());
        if found != *expected || output.code != Some(0) {
            wrong.push(format!("{kind}: expected {expected}, found {found}\n{}", output.stderr));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[rustfmt::skip]
const KNOWN_TOOLS: &[(&str, &str, &str)] = &[
    ("ESPHome, a byte a line",
     "[08:15:00][V][modbus:184]: Modbus write: {Q:HH:.} (8)\n[08:15:00][V][modbus_controller:447]: Command sent 3 0x20 2\n{R:[V][modbus] Modbus received Byte  %d (0X%x):\n}",
     ">Q | R"),
    ("ESPHome, the first byte told apart",
     "[08:15:00.100][V][modbus:276]: Write: {Q:HH:.} (8) 2047ms after last send, 18ms after last receive\n[08:15:00.104][D][uart_debug:114]: >>> {Q:HH::}\n[08:15:00.120][V][modbus:084]: Received first byte 2 (0X2) 13ms after last send\n[08:15:00.121][D][modbus_server:012]: Received read holding registers for device 0x2. FC: 0x3. Start address: 0x20. Number of registers: 0x2.\n[08:15:00.130][D][uart_debug:114]: <<< {R:HH::}",
     ">Q | R"),
    ("ESPHome, a failed CRC quoted before the whole read",
     "[08:15:00][D][uart_debug:114]: >>> {Q:HH::}\n[08:15:00][W][modbus:153]: Modbus CRC Check failed! 4801!=00F3 00.02.03.04.00 (5) 238ms after last send\n[08:15:00][W][modbus:124]: Modbus CRC Check failed! 9F64!=FE9A\n[08:15:00][D][uart_debug:114]: <<< 00:{R:HH::}",
     ">Q | 00 R"),
    ("ESPHome, retries from two layers",
     "[08:15:00][V][modbus:222]: Modbus write: {Q:HH:.} (8)\n[08:15:00][D][uart_debug:114]: >>> {Q:HH::}\n[08:15:01][V][modbus:222]: Modbus write: {Q:HH:.} (8)\n[08:15:01][D][uart_debug:114]: >>> {Q:HH::}\n[08:15:01][D][uart_debug:114]: <<< 02:03:04",
     ">Q Q | 02 03 04"),
    ("pymodbus, with what it had before",
     ">>>>> send: {Q:0x%x: }\n>>>>> recv: 0x2 extra data: \n>>>>> extra:  unexpected data: 0x2\n>>>>> recv: 0x3 0x4 0x0 extra data: 0x2\n>>>>> extra:  unexpected data: 0x2 0x3 0x4 0x0\n>>>>> recv: 0xf3 extra data: 0x2 0x3 0x4 0x0\n>>>>> recv: 0x2 extra data: 0x2 0x3 0x4 0x0 0xf3\n>>>>> recv: 0x4d 0xf8 0x55 extra data: 0x2 0x3 0x4 0x0 0xf3 0x2",
     ">Q | R"),
    ("pymodbus, its stages of parsing",
     "DEBUG:pymodbus.logging:SEND: {Q:0x%x: }\nDEBUG:pymodbus.logging:Changing transaction state from \"SENDING\" to \"WAITING FOR REPLY\"\nDEBUG:pymodbus.logging:RECV: {R:0x%x: }\nDEBUG:pymodbus.logging:Processing: {R:0x%x: }\nDEBUG:pymodbus.logging:Getting Frame - 0x3 0x4 0x0 0xf3 0x2 0x4d\nDEBUG:pymodbus.logging:[243, 89, 100, 7]\nDEBUG:pymodbus.logging:handle: [b'\\x00\\xf3', b'\\x02M']",
     ">Q | R"),
    ("pymodbus, a stray thrown away before sending",
     "SEND: {Q:0x%x: }\nRECV: {R:0x%x: }\nCleanup recv buffer before send: 0x0\nSEND: {Q:0x%x: }",
     ">Q | R 00 | >Q"),
    ("pymodbus, a server that shows only what it gave up on",
     "2025-03-09 08:15:00,654 MainThread DEBUG rtu_framer :240 Frame - [b'\\x02\\x03\\x00'] not ready\n2025-03-09 08:15:00,667 MainThread DEBUG rtu_framer :120 Resetting frame - Current Frame in buffer - 0x61 {Q:0x%x: }",
     "61 Q"),
    ("minimalmodbus, a string and its hex",
     "MinimalModbus debug mode. Writing to instrument (expecting 9 bytes back): '\\x02\\x03\\x00 \\x00\\x02Åò' ({Q:HH: })\nMinimalModbus debug mode. Response from instrument: '\\x02\\x03\\x04\\x00ó\\x02MøU' ({R:HH: }) (9 bytes), roundtrip time: 40.0 ms.",
     ">Q | R"),
    ("minimalmodbus, only its error",
     "minimalmodbus.InvalidResponseError: Checksum error in rtu mode: b'\\x02\\xc5' instead of b'\\x00\\x11' . The response is: b'\\x02\\x03\\x00 \\x00\\x02\\xc5' (plain response: b'\\x02\\x03\\x00 \\x00\\x02\\xc5')",
     "02 03 00 20 00 02 C5"),
    ("jamod, only its errors",
     "Error: looking for 9 bytes, received 0\nLast request: {Q:hh: }\nCRC Error in received frame: 1 bytes: 20\nexecute try 1 error: I/O exception - failed to read\nLast request: {Q:hh: }",
     ">Q | 20 | >Q"),
    ("jamod, errors that repeat its traffic",
     "08:15:00.128 [DEBUG] [ModbusRTUTransport] - Sent: {Q:hh: }\n08:15:00.146 [DEBUG] [ModbusRTUTransport] - Response: 02 83\n08:15:00.147 [ERROR] [ModbusRTUTransport] - Last request: {Q:hh: }",
     ">Q | 02 83"),
    ("eModbus, with its error code and a monitor's times",
     "08:15:00.395 -> [D] Sent packet: @3FFB9804/6:\n08:15:00.395 ->   | 0000: 02 03 00 20 00 02                                 |... ..          |\n08:15:00.395 -> [D] 5117| ModbusClientRTU.cpp  [ 183] handleConnection: Request sent.\n08:15:00.395 -> [D] Received packet: @3FFBDB4C/1:\n08:15:00.395 ->   | 0000: E5                                                |.               |\n08:15:00.442 -> [V] Response packet: @3FFBDB4C/3:\n08:15:00.442 ->   | 0000: 02 83 E5                                          |...             |",
     ">02 03 00 20 00 02"),
    ("modbus-serial, objects over several lines",
     "  modbus-serial { action: 'send serial rtu buffered',\n  modbus-serial   data: <Buffer {Q:hh: }>,\n  modbus-serial   unitid: 2,\n  modbus-serial   functionCode: 3 } +11ms\n  modbus-serial { action: 'receive serial rtu buffered port',\n  modbus-serial   data: <Buffer {R:hh: }>,\n  modbus-serial   buffer: <Buffer {R:hh: }> } +4ms\n  modbus-serial { action: 'emit data serial rtu buffered port',\n  modbus-serial   buffer: <Buffer {R:hh: }> } +0ms",
     ">Q | R"),
    ("jsmodbus, a buffer that grows",
     "  client-request-handler flushing new request <Buffer {Q:hh: }> +2ms\n  serialport:main _write 8 bytes of data +10ms\n  rtu-response-handler buffer <Buffer 02> +2ms\n  rtu-response address 2 buffer <Buffer 02> +0ms\n  rtu-response-handler buffer <Buffer 02 03 04 00> +2ms\n  rtu-response-handler buffer <Buffer {R:hh: }> +2ms",
     ">Q | R"),
    ("Qt Serial Bus",
     "qt.modbus: (RTU client) Sent Serial PDU: 0x0300200002\nqt.modbus.lowlevel: (RTU client) Sent Serial ADU: \"{Q:hh:}\"\nqt.modbus.lowlevel: (RTU client) Response buffer: \"02030400\"\nqt.modbus.lowlevel: (RTU client) Response buffer: \"{R:hh:}\"\nqt.modbus: (RTU client) Received ADU: \"{R:hh:}\"",
     ">Q | R"),
    ("EPICS asyn",
     "2025/03/09 08:15:00.792 port1:4002 write 8\n\n{Q:hh: }\n2025/03/09 08:15:00.821 port1:4002 read 9\n\n{R:hh: }",
     ">Q | R"),
    ("Serial Port Monitor, whose text column looks like hex",
     "[19/03/2025 08:15:00] Written data (COM3)\t\n    7e 32 30 30 30 34 36 34 32 45 30 30 32 30 30 46   ~20004642E00200F\t\n    44 33 37 0d                                       D37.            \t\n[19/03/2025 08:15:00] Read data (COM3)\t\n    33 33 31 33 36 32 44 33                           331362D3\t",
     ">7E 32 30 30 30 34 36 34 32 45 30 30 32 30 30 46 44 33 37 0D | 33 33 31 33 36 32 44 33"),
    ("modbus-tk",
     "DEBUG\tmodbus.execute\tThread-1 -> {Q:%d:-}\nDEBUG\tmodbus.execute\tThread-1 <- {R:%d:-}",
     ">Q | R"),
    ("a libmodbus server, with words run into its bytes",
     "Waiting for an indication...\n{Q:<HH>:}Confirmation to ignore\nERROR CRC received 1E7E != CRC calculated 2ECC\n{R:[HH]:}",
     "Q | >R"),
    ("Tasmota's dump, in reads of any size",
     "08:15:00 CMD: sensor53 d1\n08:15:00 RSL: RESULT = {\"Time\":\"2025-03-09T08:15:00\",\"SML\":{\"CMD\":\"dump: 1\"}}\n08:15:01 : 02 03 \n08:15:01 : 04 00 f3 02 4d f8 55 ",
     "R"),
];

#[test]
fn each_known_tool_gives_each_byte_once() {
    assert_turns(KNOWN_TOOLS);
}

#[test]
fn no_bytes_are_made_of_other_numbers() {
    let prose = [
        "[08:15:00][I][app:100]: ESPHome version 2024.4.0 compiled on Jan  5 2024, 09:00:00",
        "[08:15:00][C][wifi:408]:   Local MAC: 24:6F:28:AA:10:C4",
        "[08:15:00][C][dallas:089]:   Address: 28:FF:64:1E:0F:21:AA:03",
        "conn_loop(): select(): max_sd = 4, t_out = 000060:000000 ",
        "tty: written 8 bytes",
        "conn_loop(): select(): max_sd = 4, t_out = 4227156:000000",
        "Received 12",
        "TX: #01",
        "stats TX: 12 RX: 10",
        "Sending to 10.20.30.40",
        "rx buffer at 0x3FFB27C8",
        "Received: @3FFB27C8",
        "Response length: 0x09",
        "Failed to read 0x10",
        "request 1234 timed out",
        "read: 12 34 56 78",
        "registers: 00 01 00 02",
        "[243, 89, 100, 7]",
        "1500",
        "24",
        "Sent request id 550e8400-e29b-41d4-a716-446655440000",
        "'Mode': Received new state 'heat'",
        "File \"C:\\2024\\poll.py\", line 19, in <module>",
        "TRACE codec::rtu] crc b\"\\x01\\x83\"",
        "No response to 02 03 00 20 00 02 C5 F2",
        "rst:0x1 (POWERON_RESET),boot:0x17 (SPI_FAST_FLASH_BOOT)",
        "    def write(self, data, timeout)",
    ];
    let logs = prose.map(|line| format!("tx: {REQUEST}\nrx: {REPLY}\n{line}\ntx: {REQUEST}"));
    assert_turns(&prose.iter().zip(&logs).map(|(line, log)| (*line, log.as_str(), ">Q | R | >Q")).collect::<Vec<_>>());
}

#[rustfmt::skip]
const EASILY_DROPPED: &[(&str, &str, &str)] = &[
    ("pymodbus on one line",
     "No response received after 3 retries, continue with next request >>>>> send: {Q:0x%x: } >>>>> recv: {R:0x%x: } extra data: >>>>> send: {Q:0x%x: } >>>>> send: {Q:0x%x: }",
     ">Q | R | >Q Q"),
    ("a log that lost its line breaks",
     "[08:15:00][D][uart_debug:114]: >>> {Q:HH::} [08:15:01][D][modbus_controller:039]: no response received [08:15:01][D][uart_debug:114]: >>> {Q:HH::} [08:15:01][D][uart_debug:114]: <<< {R:HH::}",
     ">Q Q | R"),
    ("both ways on a line", "poll failed: TX: {Q:HH: } TX: {Q:HH: } RX: 02 83 TX: 05 RX: {R:HH: }", ">Q Q | 02 83 | >05 | R"),
    ("named fields", "exchange req={Q:hh:} resp={R:hh:} took=30", ">Q | R"),
    ("libmodbus on one line", "{Q:[HH]:}{R:<HH>:}", ">Q | R"),
    ("an arrow between them", "{Q:HH: } -> {R:HH: }", "Q R"),
    ("a list of strings", "[b'{Q:\\xhh:}', b'{R:\\xhh:}']", "Q R"),
    ("a two-byte reply", "Sent: {Q:hh: }\nResponse: 02 83", ">Q | 02 83"),
    ("a two-byte reply that looks decimal", "Sent: {Q:hh: }\nResponse: 10 83", ">Q | 10 83"),
    ("a one-byte request that looks decimal", "TX: 17", ">17"),
    ("a list of quoted bytes", "Request: [{Q:'0x%x':, }]\nResponse: ['02', '83']", ">Q | 02 83"),
    ("Arduino's serial monitor", "08:15:00.100 -> 02 03 04\n08:15:00.116 -> 00 F3 02 4D F8 55", "R"),
    ("a retry in other words", "Poll TX: {Q:HH: }\nRetry TX: {Q:HH: }", ">Q Q"),
    ("jamod's strays and one-byte replies", "Sent: {Q:hh: }\nResponse: 02\nClear input: 02", ">Q | 02 02"),
    ("a two-byte reply after prose", "Sent: {Q:hh: }\nResponse from the meter: 02 83 (2 bytes)", ">Q | 02 83"),
    ("a one-byte reply in a list", "SEND: Buffer (HEX): [{Q:0xHH:, }]\nReceived: Buffer (HEX): [0x00]", ">Q | 00"),
    ("numbered bytes",
     "[N] 24462| RTUutils.cpp [ 292] receive:   1: FF\n[N] 24462| RTUutils.cpp [ 298] receive: tick!\n[N] 24471| RTUutils.cpp [ 292] receive:  10: 00\n[N] 24475| RTUutils.cpp [ 292] receive:  11: 60",
     "FF 00 60"),
    ("a byte a line with its character", "0x02\n0x03\n0x04\n0x00\n0xf3\n0x02\n0x4d (M)\n0xf8\n0x55 (U)", "R"),
    ("a short last row behind a pointer",
     "[D] Raw buffer received: @3FFB27C8/17:\n  | 0000: {Q:HH: }  02 03 04 00 F3 02 4D F8  |... ..........M.|\n  | 0010: 55                                                |U               |",
     "Q R"),
    ("the kernel's dump",
     "[  512.100000] rx: 00000000: {Q:hh: } 02 03 04 00 f3 02 4d f8\n[  512.100010] rx: 00000010: 55",
     "Q R"),
    ("ESP-IDF's dump",
     "I (5120) uart: 0x3ffb4a10   {Q:hh: }  02 03 04 00 f3 02 4d f8  |... ..........M.|\nI (5120) uart: 0x3ffb4a20   55                                                |U|",
     "Q R"),
    ("Zephyr's dump",
     "[00:00:05.120,000] <dbg> modbus_serial: tx_adu: uart_buf\n                     {Q:hh: }                          |... ....\n[00:00:05.150,000] <dbg> modbus_serial: rx_adu: uart_buf\n                     02 03 04 00 f3 02 4d f8  55                      |......M. U",
     ">Q | R"),
    ("bytes picked out in bold", "received:\n02 03 04 00 F3 02 4D **00 01**", "02 03 04 00 F3 02 4D 00 01"),
    ("a damaged reply with no leading zeros", "Received: 2 3 4 0 F3 2 4D F8 56", "02 03 04 00 F3 02 4D F8 56"),
    ("a dump that lacks a line", "00000000: 0203 0020 0002 c5f2  ... ....\n00000010: 0203 0020 0002 c5f2  ... ....", "Q Q"),
];

#[test]
fn no_bytes_are_dropped() {
    assert_turns(EASILY_DROPPED);
    let log = format!("TX: {REQUEST}\nvalues: 00 F3 02 4D");
    Home::new().run_with(&["decode"], log).expect(0, &["nothing shows to be bus bytes", "line 2"]);
}

#[test]
fn a_quoted_string_is_its_characters_unless_its_hex_is_a_frame() {
    assert_turns(&[
        (
            "ESPHome's \\e",
            r#"[08:15:00][D][uart_debug:158]: >>> "\x00\x01\x00\x00\x00\x01\xFC\e""#,
            ">00 01 00 00 00 01 FC 1B",
        ),
        ("text that looks like hex", r#"[08:15:00][D][uart_debug:158]: >>> "~2000\r""#, ">7E 32 30 30 30 0D"),
        (
            "a frame of text with no quotes",
            "TX: ~20004642E00200FD37",
            ">7E 32 30 30 30 34 36 34 32 45 30 30 32 30 30 46 44 33 37 0D",
        ),
        ("a colour inside", r#"[08:15:00][D][uart_debug:158]: <<< "\e[1;31m""#, "1B 5B 31 3B 33 31 6D"),
        ("a time inside", r"RX: b'12:34:56\r'", "31 32 3A 33 34 3A 35 36 0D"),
        ("only hex digits", "TX: \"DEAD\"\nRX: 'OK'", ">44 45 41 44 | 4F 4B"),
        ("hex that is a frame", "TX: b'{Q:hh:}'\nRX: \"{R:HH: }\"", ">Q | R"),
        ("hex in JSON", r#"08:15:00 RSL: RESULT = {"SerialReceived":"{R:HH:}"}"#, "R"),
        ("a damaged frame in a log that quotes hex", "TX: \"{Q:hh:}\"\nRX: \"020304\"", ">Q | 02 03 04"),
        ("JSON's escapes", r#"RX: "\u0002\u0003\u0004\u0000\u00f3\u0002M\u00f8U""#, "R"),
        ("no quotes at all", r"read \002\003\004\000\363\002M\370U", "R"),
    ]);
}

#[track_caller]
fn assert_no_finding(log: &str) {
    assert_eq!(Home::new().run_with(&["doctor", "--json"], log).json()[0]["findings"], serde_json::json!([]), "{log}");
}

#[track_caller]
fn assert_unchecked(log: &str, expected: &[&str], warning: &str) {
    let home = Home::new();
    let records = home.run_with(&["decode", "--json"], log).expect(0, &[warning]).json();
    assert_eq!(text_of(&records, "hex"), expected);
    assert!(records.iter().all(|record| record["check"] != "bad" && record["kind"] != "noise"), "{records:?}");
    home.run_with(&["decode", "--record", "kept.pcapng"], log).expect(0, &[]);
    assert_eq!(home.run("decode kept.pcapng --json").json(), records);
}

#[test]
fn a_log_that_leaves_out_the_crc_is_not_damaged() {
    let (request, reply) = (&REQUEST[..17], &REPLY[..20]);
    let mbusd = "09 Mar 2025 08:15:00 conn[192.0.2.1]: request: [02][03][00][20][00][02]\n\
                 09 Mar 2025 08:15:00 tty: written 8 bytes\n09 Mar 2025 08:15:00 tty: response timeout";
    assert_unchecked(mbusd, &[request], "leaves out the CRC of 1 message");
    for log in [format!("TX: {request}\nRX: {reply}"), format!("{request}\n{reply}")] {
        assert_unchecked(&log, &[request, reply], "leaves out the CRC of 2 messages");
    }
    let pdus = ["03 00 20 00 02", "03 04 00 F3 02 4D"];
    let esp_idf = format!(
        "D (100) POLL transmit buffer: {0} \nD (140) POLL sent buffer: {0} \nD (190) POLL receive buffer:  {1}",
        pdus[0], pdus[1]
    );
    for log in [esp_idf, format!("send: {}\nrecv: {}", pdus[0], pdus[1])] {
        assert_unchecked(&log, &pdus, "leaves out the address and the CRC of 2 messages");
        assert_no_finding(&log);
    }
}

#[test]
fn a_crc_that_is_on_the_next_line_or_was_lost_is_not_said_to_be_left_out() {
    let (request, reply) = (&REQUEST[..17], &REPLY[..20]);
    for (log, checks) in [
        (format!("TX: {request}\nTX: C5 F2\nRX: {reply}\nRX: F8\nRX: 55"), ["ok", "ok"]),
        (format!("write raw: {request}\nuart tx: {REQUEST}\nuart rx: {REPLY}"), ["ok", "ok"]),
        (format!("TX: {REQUEST}\nRX: {reply}"), ["ok", "bad"]),
    ] {
        let output = Home::new().run_with(&["decode", "--json"], &log).expect(0, &[]);
        assert_eq!(text_of(&output.json(), "check"), checks, "{log}");
        assert!(!output.stderr.contains("leaves out"), "{log}");
    }
}

#[test]
fn a_buffer_that_the_logger_shortened_is_not_damaged() {
    let whole = spaced(&rtu(&format!("02 03 50 {}", "C2 20 ".repeat(40))));
    let shown = &whole[..50 * 3 - 1];
    for log in [
        format!(
            "  rtu-response-handler buffer <Buffer {}> +1ms\n  rtu-response-handler buffer <Buffer {shown} ... > +0ms",
            &shown[..47]
        ),
        format!("<Buffer {shown} ... 35 more bytes>"),
        format!("RX: {shown}…"),
        format!("read(4, \"\\x{}\"..., 256) = 85", shown.replace(' ', "\\x")),
    ] {
        assert_unchecked(&log, &[shown], "shortened 1 buffer");
        assert_eq!(decode(&log, &[])[0]["readings"], serde_json::json!([]));
        assert_no_finding(&log);
    }
    assert_unchecked("RX: 02 03 50 C2 20 ... C2 20 11 22", &["02 03 50 C2 20", "C2 20 11 22"], "shortened 1 buffer");
}

/// The request and its reply, one row a byte, a millisecond apart and with 30 ms between them.
fn rows(header: &str, row: impl Fn(f64, u8) -> String) -> String {
    let bytes = crate::support::traffic::bytes(&format!("{REQUEST} {REPLY}"));
    let time = |index: usize| (index + if index < 8 { 0 } else { 29 }) as f64 / 1000.0 - 0.002;
    let rows: Vec<String> = bytes.iter().enumerate().map(|(index, byte)| row(time(index), *byte)).collect();
    format!("{header}\n{}\n", rows.join("\n"))
}

#[test]
fn a_logic_analysers_rows_give_frames_with_their_times() {
    const LOGIC_1: &str = "Time [s],Value,Parity Error,Framing Error";
    const LOGIC_2: &str = "name,type,start_time,duration,\"data\",\"error\"";
    let character = |byte: u8| match byte {
        b' ' => "' '".to_owned(),
        b'!'..=b'~' => char::from(byte).to_string(),
        _ => format!("'{byte}'"),
    };
    for export in [
        rows(LOGIC_1, |time, byte| format!("{time:.15},0x{byte:02X},,")),
        rows(LOGIC_1, |time, byte| format!("{time:.15},{byte},,")),
        rows(LOGIC_1, |time, byte| format!("{time:.15},{},,", character(byte))),
        rows(LOGIC_1, |time, byte| format!("{time:.15},0b  {:04b}  {:04b},,", byte >> 4, byte & 15)),
        rows("", |time, byte| format!("{time:.15},{}\t(0x{byte:02X}),,", character(byte))),
        rows(LOGIC_2, |time, byte| format!("\"Async Serial\",\"data\",{time:e},0.00099,0x{byte:02X},")),
        rows(LOGIC_2, |time, byte| format!("\"Async Serial\",\"data\",{time},0.00099,\"{}\",", [byte].escape_ascii())),
        rows(LOGIC_1, |time, byte| format!("{time:.15},0x{byte:02X},,,")),
        rows("Time [s], Analyzer Name, Decoded Protocol Result", |time, byte| {
            format!("{time:.15},Async Serial,0x{byte:02X}")
        }),
        rows("", |time, byte| format!("{:.15},0x{byte:02X}", time + 1.0)),
        rows("Id,Time[ns],0:UART: RX/TX", |time, byte| format!("1,{:.2},{byte:02X}", (time + 1.0) * 1e9)),
    ] {
        let records = decode(&export, &[]);
        assert_eq!(text_of(&records, "hex"), [REQUEST, REPLY], "{export}");
        assert_eq!(records[1]["latency_ms"], 30.0, "{export}");
    }
    for export in [
        rows("", |_, byte| format!("uart-1: {byte:02X}")),
        rows("", |_, byte| format!("uart: {byte:02X}")),
        rows("", |_, byte| format!("uart-1: Start bit\nuart-1: 0\nuart-1: 1\nuart-1: {byte:02X}\nuart-1: Stop bit")),
        rows("", |_, byte| format!("1200-1283 uart-1: rx-data: \"{byte:02X}\"")),
        rows("", |_, byte| format!("1200-1283 UART: RX data: {byte:02X}")),
    ] {
        assert_eq!(text_of(&decode(&export, &[]), "hex"), [REQUEST, REPLY], "{export}");
    }
}

#[test]
fn a_logic_analysers_error_columns_are_counted() {
    let mark = |byte: u8, text: &'static str| if byte == 0 { text } else { "" };
    for (export, counts) in [
        (
            rows("", |time, byte| format!("{time:.9},0x{byte:02X},,{}", mark(byte, "Error"))),
            "framing errors on 3 bytes and parity errors on 0",
        ),
        (
            rows("name,type,start_time,duration,data,error", |time, byte| {
                format!("a,data,{time},0.001,0x{byte:02X},{}", mark(byte, "parity"))
            }),
            "framing errors on 0 bytes and parity errors on 3",
        ),
        (
            rows("", |_, byte| format!("uart-1: {byte:02X}{}", mark(byte, "\nuart-1: Frame error"))),
            "framing errors on 3 bytes",
        ),
    ] {
        let output = Home::new().run_with(&["decode", "--json"], export).expect(0, &[counts]);
        assert_eq!(text_of(&output.json(), "hex"), [REQUEST, REPLY]);
    }
}

#[test]
fn no_slip_in_a_log_makes_the_reader_panic() {
    let lines: Vec<String> = KNOWN_TOOLS.iter().chain(EASILY_DROPPED).map(|(_, log, _)| fill(log)).collect();
    let insertions =
        ["发", "é", "…", "\"", "'", "\\", ":", "~", "  ", "|", "0x", "08:15:00", "[", "(", ",", "\n", "0000: "];
    for seed in 0..8 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut text: Vec<String> = lines.join("\n").chars().map(String::from).collect();
        for _ in 0..400 {
            let at = random.usize(..text.len());
            text[at] = if random.bool() { String::new() } else { insertions[random.usize(..insertions.len())].into() };
        }
        Home::new().run_with(&["decode", "--format", "log"], text.concat()).expect(0, &["skipped"]);
    }
}
