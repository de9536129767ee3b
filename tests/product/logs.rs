//! The logs that people already have.

use std::io::Write;
use std::process::Stdio;

use crate::support::program::{BINARY, Home, decode, text_of};
use crate::support::traffic::{bytes, rtu, spaced};

pub const REQUEST: &str = "02 03 00 20 00 02 C5 F2";
pub const REPLY: &str = "02 03 04 00 F3 02 4D F8 55";

/// Fills `{Q:form:separator}` with the request and `{R:…}` with the reply, each byte spelled as `form`.
pub fn fill(layout: &str) -> String {
    let mut text = layout.to_owned();
    for (opening, frame) in [("{Q:", REQUEST), ("{R:", REPLY)] {
        while let Some((before, rest)) = text.split_once(opening) {
            let (inside, after) = rest.split_once('}').unwrap();
            let (form, separator) = inside.split_once(':').unwrap();
            let spell = |byte: &u8| {
                let spellings = [
                    ("HH", format!("{byte:02X}")),
                    ("hh", format!("{byte:02x}")),
                    ("%x", format!("{byte:x}")),
                    ("%d", byte.to_string()),
                ];
                spellings.iter().fold(form.to_owned(), |form, (mark, digits)| form.replace(mark, digits))
            };
            text = format!("{before}{}{after}", bytes(frame).iter().map(spell).collect::<Vec<_>>().join(separator));
        }
    }
    text
}

/// Each layout, with `t` if it gives times and `d` if it gives directions.
#[rustfmt::skip]
const LAYOUTS: [(&str, &str); 40] = [
    ("t", "[08:15:00.001] Connected to /dev/ttyUSB0\n[08:15:00.100] {Q:hh: }\n[08:15:00.130] {R:hh: }"),
    ("td", "2025-03-09 08:15:00,100 DEBUG transport:390 send: {Q:0x%x: }\n2025-03-09 08:15:00,130 DEBUG transport:336 recv: {R:0x%x: } extra data:\n2025-03-09 08:15:00,130 DEBUG base:72 Processing: {R:0x%x: }"),
    ("d", "Slave configuration...: address = [2]\n{Q:[HH]:}\nWaiting for a confirmation...\n{R:<HH>:}\n[32]: \t24\n[33]: \t589"),
    ("d", "[08:15:00][V][modbus:222]: Modbus write: {Q:HH:.} (8)\n[08:15:00][D][uart_debug:114]: >>> {Q:HH::}\n[08:15:00][D][uart_debug:114]: <<< {R:HH::}\n[08:15:00][D][sensor:094]: 'Store': Sending state 24.30000 °C with 1 decimals of accuracy"),
    ("td", "08:15:00.100 MBS: Serial Send: {Q:HH: }\n08:15:00.130 MBS: Serial Received: {R:HH: }"),
    ("d", "MinimalModbus debug mode. Will write to instrument (expecting 9 bytes back): {Q:HH: } (8 bytes)\nMinimalModbus debug mode. Response from instrument: {R:HH: } (9 bytes), roundtrip time: 30.1 ms."),
    ("d", "Tx:000042-{Q:HH: }\nRx:000043-{R:HH: }"),
    ("td", "[RTU]>Tx > 08:15:00:100 - {Q:HH:  }\n[RTU]>Rx > 08:15:00:130 - {R:HH:  }"),
    ("td", "[08:15:00.100]发→◇{Q:HH: } □\n[08:15:00.130]收←◆{R:HH: }"),
    ("td", "09.03.2025 08:15:00.100 [TX] - {Q:HH: }\n09.03.2025 08:15:00.130 [RX] - {R:HH: }"),
    ("td", "> 2025/03/09 08:15:00.000100000  length=8 from=0 to=7\n {Q:hh: }\n< 2025/03/09 08:15:00.000130000  length=9 from=0 to=8\n {R:hh: }"),
    ("", "b'\\x02\\x03\\x00 \\x00\\x02\\xc5\\xf2'\nbytearray(b'\\x02\\x03\\x04\\x00\\xf3\\x02M\\xf8U')"),
    ("", "<Buffer {Q:hh: }>\n<Buffer {R:hh: }>"),
    ("td", "08:15:00.000100 openat(AT_FDCWD, \"/etc/ld.so.cache\", O_RDONLY) = 3\n08:15:00.000200 read(3, \"\\x7f\\x45\\x4c\"..., 832) = 832\n08:15:00.100000 write(4, \"{Q:\\xhh:}\", 8) = 8\n08:15:00.130000 read(4, \"\\x02\\x03\", 2)  = 2\n08:15:00.130050 read(4, \"\\4\\0\\363\\2M\\370U\", 7) = 7\n08:15:00.140000 write(1, \"\\x6f\\x6b\", 2) = 2"),
    ("d", "TX: {Q:%d:, }\nRX: {R:%d:, }"),
    ("", "{Q:HHH: }\n{R:0xHH:，}"),
    ("", "Capture of 2025-03-09, cabinet 12\n\n{Q:hh:}\n\n{R:HH:}\n"),
    ("td", "\x1b[32m08:15:00.100\x1b[0m \x1b[1;33mTX\x1b[0m {Q:HH: }\n\x1b[32m08:15:00.130\x1b[0m RX {R:HH: }"),
    ("td", "Mar  9 08:15:00.100 gw-12 mbusd[1234]: tty: sent 8 bytes: {Q:hh: }\nMar  9 08:15:00.130 gw-12 mbusd[1234]: tty: received 9 bytes: {R:hh: }"),
    ("td", "[  512.100000] rs485 out len=8 data={Q:hh:}\n[  512.130000] rs485 in len=9 data={R:hh:}"),
    ("td", "1741508100.100 -> {Q:HH:-}\n1741508100.130 <- {R:HH:-}"),
    ("td", "[2025-03-09 08:15:00.100]# SEND HEX>\n{Q:HH: }\n\n[2025-03-09 08:15:00.130]# RECV HEX>\n{R:HH: }"),
    ("td", "【08：15：00．100】 发送：{Q:HH:　}\n【08：15：00．130】 接收：{R:HH:　}"),
    ("td", "11\t8:15:00.100 AM\tCOM3\tIRP_MJ_WRITE\t8\t{Q:HH: }\n12\t8:15:00.130 AM\tCOM3\tIRP_MJ_READ\t9\t{R:HH: }"),
    ("td", "2025-03-09T08:15:00.100+01:00;TX;{Q:HH: }\n2025-03-09T08:15:00.130+01:00;RX;{R:HH: }"),
    ("td", "No,Time,Direction,Data\n1,08:15:00.100,TX,{Q:HH: }\n2,08:15:00.130,RX,{R:HH: }"),
    ("d", "I (5120) uart: tx 08: {Q:hh: }\nI (5150) uart: rx 09: {R:hh: }\nI (5160) wifi: mac 24:6f:28:aa:10:c4, ip 10.20.30.40"),
    ("d", "Request: 02 03 00 20 00 02  CRC: C5 F2\nResponse: 02 03 04 00 F3 02 4D  CRC: F8 55"),
    ("d", "Sending: {Q:%x: }\nReceived: {R:%x: }\nReceived 12 values in 30 ms"),
    ("", "uint8_t ask[] = ({Q:0xHH:, });\nuint8_t got[] = ({R:0xHH:, });"),
    ("", "[{Q:%d:, }]\n[{R:%d:, }]"),
    ("d", "COM3 >> {Q:$HH: }   | read 2\nCOM3 << {R:$HH: }   | 24.3 58.9"),
    ("td", "03-09 08:15:00.100  1234  1290 D Serial: W {Q:HH: }\n03-09 08:15:00.130  1234  1290 D Serial: R {R:HH: }"),
    ("", "00000000: 0203 0020 0002 c5f2 0203 0400 f302 4df8  ... ..........M.\n00000010: 55                                       U"),
    ("", "00000000  02 03 00 20 00 02 c5 f2  02 03 04 00 f3 02 4d f8  |... ..........M.|\n00000010  55                                                |U|\n00000011"),
    ("", "0000000 0302 2000 0200 f2c5 0302 0004 02f3 f84d\n0000010 0055\n0000011"),
    ("", "0000000 02 03 00 20 00 02 c5 f2 02 03 04 00 f3 02 4d f8\n0000020 55\n0000021"),
    ("", "0000000 001402 020000 001000 171305 001402 000004 001363 174115\n0000020 000125\n0000021"),
    ("", "Frame 1: 8 bytes on wire\n0000  {Q:hh: }                           ... ....\n\nFrame 2: 9 bytes on wire\n0000  {R:hh: }                        ......M.U"),
    ("td", "08:15:00.100 TX (8) {Q:HH: }  12 ms\n08:15:00.130 RX (2) 02 03\n08:15:00.146 RX (1) 04\n08:15:00.162 RX (6) 00 F3 02 4D F8 55"),
];

#[test]
fn every_layout_gives_each_frame_once_with_its_time_and_direction() {
    let mut wrong = Vec::new();
    for (gives, layout) in LAYOUTS {
        // Twice, since a repeated poll must not be taken for a line printed twice.
        let output = Home::new().run_with(&["decode", "--json"], format!("{0}\n{0}\n", fill(layout)));
        let records = output.json();
        let is_right = text_of(&records, "hex") == [REQUEST, REPLY, REQUEST, REPLY]
            && text_of(&records, "kind")[..2] == ["request", "reply"]
            && (records[1]["latency_ms"] == 30.0) == gives.contains('t')
            && (text_of(&records, "direction")[..2] == ["sent", "received"]) == gives.contains('d');
        wrong.extend((!is_right).then(|| {
            format!(
                "{layout}\n{:?} {:?} {:?}\n{}",
                text_of(&records, "hex"),
                text_of(&records, "time"),
                text_of(&records, "direction"),
                output.stderr
            )
        }));
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn how_a_log_was_saved_makes_no_difference() {
    let log = format!("冷库一号 记录\n\n{}\n", fill(LAYOUTS[8].1));
    let utf16 = |order: fn(u16) -> [u8; 2], mark: &str| {
        format!("{mark}{log}").encode_utf16().flat_map(order).collect::<Vec<u8>>()
    };
    let saved = [
        format!("\u{FEFF}{}", log.replace('\n', "\r\n")).into_bytes(),
        log.replace('\n', "\r").into_bytes(),
        encoding_rs::GBK.encode(&log).0.into_owned(),
        utf16(u16::to_le_bytes, "\u{FEFF}"),
        utf16(u16::to_be_bytes, "\u{FEFF}"),
        utf16(u16::to_le_bytes, ""),
    ];
    for bytes in saved {
        assert_eq!(decode(bytes, &[]), decode(&log, &[]));
    }
}

#[test]
fn a_write_confirmed_by_its_copy_is_not_dropped_as_a_repeat() {
    let write = spaced(&rtu("01 06 00 01 00 03"));
    assert_eq!(
        text_of(&decode(format!("TX: {write}\nRX: {write}\nTX: {write}\nRX: {write}"), &[]), "kind"),
        ["request", "reply", "request", "reply"]
    );
}

#[test]
fn a_dumps_text_column_and_repeat_marks_are_understood() {
    let joined = |dump: &str| text_of(&decode(dump, &[]), "hex").join(" ");
    assert_eq!(joined("00000000: 3031 2030 33                             01 03"), "30 31 20 30 33");
    assert_eq!(joined("00000000  41 42                                             |AB|\n00000002"), "41 42");
    let zeros = " 00".repeat(16);
    for (dump, count) in [
        (format!("00000000 {zeros}  |................|\n*\n00000040"), 64),
        (format!("0000000{zeros}\n*\n0000100"), 64),
    ] {
        assert_eq!(joined(&dump), vec!["00"; count].join(" "));
    }
}

#[test]
fn midnight_passes_and_no_date_is_invented() {
    let records = decode(format!("[23:59:59.990] {REQUEST}\n[00:00:00.020] {REPLY}"), &[]);
    assert_eq!(
        (text_of(&records, "time"), records[1]["latency_ms"].as_f64()),
        (vec!["23:59:59.990".into(), "00:00:00.020".into()], Some(30.0))
    );
    let ambiguous = Home::new()
        .run_with(&["decode", "--json"], format!("03/09/2025 08:15:00.100 {REQUEST}"))
        .expect(0, &["day-first or month-first"]);
    assert_eq!(ambiguous.json()[0]["time"], "08:15:00.100");
    for text in [format!("time,hex\n03/09/2025 08:15:00.100,{REQUEST}"), format!("3/9/25 08:15:00.100 {REQUEST}")] {
        Home::new().run_with(&["decode"], text).expect(0, &["day-first or month-first"]);
    }
    for date in ["9 Mar 2025", "09-Mar-2025", "March 9, 2025"] {
        let times = text_of(&decode(format!("{date} 08:15:00.100 {REQUEST}"), &[]), "time");
        assert_eq!(times, ["2025-03-09T08:15:00.100"], "{date}");
    }
}

#[test]
fn our_own_json_and_csv_read_back() {
    let (home, log) = (
        Home::new(),
        fill(LAYOUTS[9].1)
            + "\n09.03.2025 08:15:01.000 [TX] - 05\n09.03.2025 08:15:01.030 [RX] - AA 40 07 00 00 00 00 82",
    );
    for (flag, name) in [("--json", "JSON Lines"), ("--csv", "CSV")] {
        let saved = home.run_with(&["decode", flag], &log).stdout;
        assert_eq!(home.run_with(&["decode", "--json"], &saved).expect(0, &[name]).json(), decode(&log, &[]));
        assert_eq!(
            saved.starts_with('\u{FEFF}'),
            flag == "--csv",
            "a spreadsheet needs the mark to read a file as UTF-8"
        );
    }
}

#[test]
fn a_text_with_nothing_to_read_is_refused_by_line_and_what_is_skipped_is_counted() {
    let home = Home::new();
    let refusals = [
        ("\n02 03 0 00".into(), "line 2: `0` has half a byte"),
        ("0203002".into(), "half a byte"),
        ("RX: 02 03 0O 20 00 02".into(), "`0O` is not a hex byte"),
        ("Dear all,\nthe bus is down again.".into(), "no bytes found"),
        (format!("2025-02-30 08:15:00.100 {REQUEST}"), "not a date on the calendar"),
        (format!("[25:15:00.100] {REQUEST}"), "not a time of day"),
        ("01 ".repeat(2 << 20), "4 MiB limit"),
        (format!("0000000{}\n*\n7000000000", " 00".repeat(16)).replace("0000000 ", "0000000000 "), "16 MiB"),
        (format!(r#"[{{"hex": "{REQUEST}"}}, {{"hex": "{REPLY}"}}]"#), "not one record a line"),
        (format!("{{\n  \"hex\": \"{REQUEST}\"\n}}"), "line 2: this JSON is not one record a line"),
        ("PK\x03\x04".into(), "zip archive"),
    ];
    for (text, cause) in refusals {
        home.run_with(&["decode"], text).expect(2, &[cause]);
    }
    home.run_with(&["decode"], format!("a title\n{REQUEST}\nport closed"))
        .expect(0, &["(hex text)", "skipped 2 lines", "line 1"]);
    assert_eq!(text_of(&decode("01 03", &["--format", "raw"]), "hex"), ["30 31 20 30 33"]);
    assert_eq!(text_of(&decode("17 16 10", &["--format", "decimal"]), "hex"), ["11 10 0A"]);
}

#[test]
fn a_pipe_is_decoded_as_it_arrives() {
    let home = Home::new();
    for input in [bytes(REQUEST), format!("{REQUEST}\n").into_bytes()] {
        let mut running = home.spawn(home.command(BINARY).arg("decode").stdin(Stdio::piped()));
        running.child.stdin.as_mut().unwrap().write_all(&input).unwrap();
        running.wait_for("read holding 32");
    }
}

#[test]
fn a_line_that_cannot_be_read_is_named_and_costs_only_itself() {
    for (line, cause) in [
        ("02 03 0 00", "`0` has half a byte"),
        ("RX: 02 03 0O 20 00 02", "`0O` is not a hex byte"),
        ("2025-02-30 08:15:00.100 RX: 02 03 04 00", "not a date on the calendar"),
        (r#"{"hex": "02 03 04 0"#, "not one whole JSON object"),
    ] {
        let log = format!("TX: {REQUEST}\n{line}\nTX: {REQUEST}\nRX: {REPLY}");
        let output = Home::new().run_with(&["decode", "--json"], log).expect(0, &["skipped 1 line", "line 2: ", cause]);
        assert_eq!(text_of(&output.json(), "hex"), [REQUEST, REQUEST, REPLY]);
        assert!(!output.stderr.contains("1 unanswered"), "the reply may be in the line skipped: {}", output.stderr);
    }
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn gzip_is_opened_whatever_it_holds() {
    let (home, log) = (Home::new(), fill(LAYOUTS[9].1) + "\n");
    let raw = bytes(&format!("{REQUEST} {REPLY}"));
    for plain in [log.as_bytes(), &raw, include_bytes!("../data/recording-v1.pcapng")] {
        let output = home.write("packed.gz", gzip(plain)).run("decode packed.gz --json").expect(0, &["gzip"]);
        assert_eq!(output.json(), decode(plain, &[]));
    }
    let packed = gzip(log.as_bytes());
    assert_eq!(decode(packed.repeat(2), &[]).len(), 4, "logrotate appends one member to another");
    let cut = home.run_with(&["decode", "--json"], &packed[..packed.len() - 4]).expect(0, &["cut off"]);
    assert_eq!(text_of(&cut.json(), "hex"), [REQUEST, REPLY]);
    let wrong_sum = [&packed[..packed.len() - 8], &[0; 8]].concat();
    home.run_with(&["decode"], wrong_sum).expect(2, &["gzip file is damaged"]);
}
