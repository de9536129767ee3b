//! The filter language, times and context.

use fastrand::Rng;

use crate::support::other_traffic::dlt645;
use crate::support::program::{Home, decode, text_of};
use crate::support::traffic::{bytes, hh655_reply, rtu, spaced, t26_reply};

const TS_COM: &str = "01 03 00 00 00 02 C4 0B 01 03 04 02 B1 01 00 AA 3C";

/// One exchange with device 1 at each of `times`, the reply in the same millisecond.
fn polled_at(times: &[&str]) -> String {
    times.iter().map(|time| format!("{time} {TS_COM}\n")).collect()
}

/// The times of the requests that `flags` choose, from a file.
#[track_caller]
fn chosen(home: &Home, flags: &[&str]) -> Vec<String> {
    let records = home.run_with(&[&["decode", "log", "--json"], flags].concat(), "").expect(0, &[]).json();
    let requests: Vec<_> = records.into_iter().filter(|record| record["kind"] == "request").collect();
    text_of(&requests, "time")
}

#[test]
fn a_filter_chooses_records() {
    let frames = [
        bytes(TS_COM),
        rtu("02 04 00 00 00 01"),
        rtu("02 84 02"),
        vec![5],
        t26_reply(1856),
        rtu("09 06 00 01 00 03"),
        bytes("AA F9 23 DC 23 DC 00 AB"),
    ];
    let log: String = frames.iter().map(|frame| spaced(frame) + "\n").collect();
    let all = text_of(&decode(&log, &[]), "hex");
    let cases: [(&str, &[usize]); 21] = [
        ("t26", &[4, 5]),
        ("modbus:2", &[2, 3]),
        ("protocol=hh655", &[7]),
        ("address 1,5 and not reply", &[0, 4]),
        ("function == 0x04", &[2, 3]),
        ("errors", &[3, 6]),
        ("unanswered", &[6]),
        ("bytes 03 ?? 02 B1", &[1]),
        ("temperature > 20 or (T26 && temperature < 19)", &[1, 5]),
        ("register[1] = 256", &[1]),
        ("exception 2", &[3]),
        ("summary ~ \"read display\"", &[7]),
        ("!(modbus or t26)", &[7]),
        ("request and not unanswered", &[0, 2, 4, 7]),
        ("register[0x1] > 255", &[1]),
        ("register 689 and register 256", &[1]),
        ("ts-com:1?", &[0, 1]),
        ("station = \"t26:5\"", &[4, 5]),
        ("station != modbus:1 and modbus:1-2", &[2, 3]),
        ("errors or address 999", &[3, 6]),
        ("function 4 and function 0x84", &[3]),
    ];
    for (filter, chosen) in cases {
        assert_eq!(
            text_of(&decode(&log, &["--filter", filter]), "hex"),
            chosen.iter().map(|&at| all[at].clone()).collect::<Vec<_>>(),
            "{filter}"
        );
    }
    for (filter, advice) in [
        ("adress 5", "Did you mean `address`"),
        ("address five", "^^^^"),
        ("(errors", "closing )"),
        (&"(".repeat(999), "nested"),
    ] {
        Home::new().run_with(&["decode", "--filter", filter], &log).expect(2, &[advice]);
    }
}

#[test]
fn a_register_is_found_in_reads_and_writes_alike() {
    let frames = ["01 04 00 0A 00 02", "01 04 04 00 05 FF FF", "01 10 00 0B 00 01 02 FF FF", "01 03 02 FF FF"];
    let log: String = frames.map(|frame| spaced(&rtu(frame)) + "\n").concat();
    let kinds = |filter| text_of(&decode(&log, &["--filter", filter]), "kind").join(" ");
    assert_eq!(kinds("register = 65535"), "reply request reply");
    assert_eq!(kinds("register[11] > 5"), "reply request");
    assert_eq!(kinds("register[10] = 1,5"), "reply");
    assert_eq!(kinds("register[9] >= 0 or register[12] >= 0 or register < 5"), "");
}

#[test]
fn a_meter_is_named_by_its_digits() {
    let read = |meter| spaced(&dlt645(2, meter, 0x11, &["02010100"])) + "\n";
    let log = [read("000000000161"), read("181226034161"), read("AAAAAAAAAAAA"), spaced(&rtu("A1 03 00 00 00 01"))];
    let stations = |filter| text_of(&decode(log.concat(), &["--filter", filter]), "station").join(" ");
    for filter in ["dlt645:000000000161", "DLT645:161", "address 000000000161", "station = dlt645:000000000161"] {
        assert_eq!(stations(filter), "dlt645:000000000161", "{filter}");
    }
    assert_eq!(stations("dlt645:AAAAAAAAAA61"), "dlt645:000000000161 dlt645:181226034161");
    assert_eq!(stations("address 161"), "modbus:161");
    Home::new().run_with(&["decode", "--filter", "dlt645:12345678901234"], "").expect(2, &["the 12 digits"]);
}

#[test]
fn a_filter_that_can_never_match_is_refused_with_the_reason() {
    let home = Home::new();
    for (filter, reason) in [
        ("address 300", "an address is 0 to 255"),
        ("address 1.5", "an address is 0 to 255"),
        ("modbus:256", "use 1 to 255"),
        ("function > 255", "a function is 0 to 255"),
        ("length 0", "1 or more"),
        ("latency < 0", "0 or more"),
        ("register[0] = -5", "-1 is 65535"),
        ("register > 65535", "0 to 65535"),
        ("register[70000]", "0 to 65535 in its brackets"),
        ("register[0] = warm", "is not a value"),
        ("address 1 and ok and address 2", "no record is `address 1` and also `address 2`; use `or`"),
        ("modbus:1 modbus:2", "`modbus:1` and also `modbus:2`"),
        ("latency > 100 and latency < 50", "`latency > 100` and also `latency < 50`"),
        ("register[3] > 7 and register[3] < 8", "can never match"),
        ("request and reply", "`request` and also `reply`"),
        ("request and latency > 5", "can never match"),
        ("request and temperature > 5", "can never match"),
        ("unanswered and reply", "can never match"),
        ("bad and not errors", "`bad` and also `not errors`"),
        ("sent and not sent", "can never match"),
        ("noise and modbus", "can never match"),
        ("t26 and function 3", "`t26` and also `function 3`"),
        ("t26 and humidity", "can never match"),
        ("(t26 or hh655) and (modbus or noise)", "can never match"),
        ("not (ok or bad or none)", "can never match"),
        ("bytes 01 02 03 and length < 3", "can never match"),
        ("time > 25:00", "is not a time"),
        ("time > 22", "is not a time"),
        ("time > 22:38 and time < 22:37", "22:37 is not after 22:38"),
        ("time > 2026-12-21 10:00 and time < 2026-12-20 11:00", "is not after"),
        ("time > 22:37", "has no times"),
    ] {
        let output = home.run_with(&["decode", "--filter", filter], TS_COM).expect(2, &[reason]);
        assert_eq!(output.stdout, "", "{filter}");
    }
}

#[test]
fn no_filter_is_refused_that_some_record_matches() {
    let log = [
        format!("10:00:00.000 {}", spaced(&rtu("01 03 00 00 00 02"))),
        format!("10:00:00.030 {}", spaced(&rtu("01 03 04 02 B1 01 00"))),
        format!("10:00:01.000 {}", spaced(&rtu("02 04 00 00 00 01"))),
        format!("10:00:04.000 {}", spaced(&rtu("02 84 02"))),
        format!("10:00:05.000 05\n10:00:05.050 {}", spaced(&t26_reply(1856))),
        format!("10:00:06.000 {}", spaced(&hh655_reply(23, "02 56 05 62 15 35 40 80 00"))),
        "10:00:07.000 01 03 00 00 00 02 C4 0B\n10:00:07.030 01 03 04 02 B1 01 01 AA 3C\n10:00:09.000 FF FF FF".into(),
    ];
    let home = Home::new();
    home.write("log", log.join("\n"));
    let rows = |filter: &str| {
        let output = home.run_with(&["decode", "log", "--filter", filter], "");
        assert!(output.code == Some(0) || output.stderr.contains("can never match"), "{}", output.stderr);
        output.stdout.lines().map(|line| line[..12].to_owned()).collect::<Vec<_>>()
    };
    let tests = "errors;unanswered;late;modbus;t26;request;reply;noise;bad;none;address 1;address > 1;function 3;\
                 latency > 40;length < 8;temperature > 20;register[1] > 256;exception 2;profile;firmware";
    let tests = tests.split(';').flat_map(|test| [test.to_owned(), format!("not {test}")]);
    let singles: Vec<_> = tests.map(|test| (rows(&test), test)).collect();
    let mut random = Rng::with_seed(17);
    for _ in 0..100 {
        let [(one, first), (other, second)] = [(); 2].map(|()| &singles[random.usize(..singles.len())]);
        let both: Vec<_> = one.iter().filter(|row| other.contains(row)).cloned().collect();
        assert!(!one.is_empty(), "{first}");
        assert_eq!(rows(&format!("{first} and {second}")), both, "{first} and {second}");
    }
}

#[test]
fn times_without_dates_carry_on_past_midnight() {
    let times = ["18:00:30.000", "22:37:00.000", "22:37:10.500", "23:59:59.999", "00:00:00.000", "07:30:00.000"];
    let home = Home::new();
    home.write("log", polled_at(&times));
    let cases: [(&[&str], &[usize]); 16] = [
        (&["--filter", "time > 22:37:00"], &[2, 3, 4, 5]),
        (&["--filter", "time >= 22:37"], &[1, 2, 3, 4, 5]),
        (&["--filter", "time < 07:00"], &[0, 1, 2, 3, 4]),
        (&["--filter", "time <= 22:37:10.5"], &[0, 1, 2]),
        (&["--filter", "time = 22:37"], &[1, 2]),
        (&["--filter", "time != 22:37"], &[0, 3, 4, 5]),
        (&["--filter", "time 23:00-01:00"], &[3, 4]),
        (&["--filter", "time > 23:00 and modbus and time < 1:00"], &[3, 4]),
        (&["--filter", "time > 23:00 or time < 01:00"], &[3, 4]),
        (&["--from", "22:37:10.5"], &[2, 3, 4, 5]),
        (&["--from", "17:00"], &[0, 1, 2, 3, 4, 5]),
        (&["--from", "07:00"], &[5]),
        (&["--to", "22:37:10.500"], &[0, 1, 2]),
        (&["--to", "09:00"], &[0, 1, 2, 3, 4, 5]),
        (&["--from", "23:00", "--to", "00:00"], &[3, 4]),
        (&["--from", "22:37", "--to", "22:37"], &[1, 2]),
    ];
    for (flags, expected) in cases {
        assert_eq!(chosen(&home, flags), expected.iter().map(|&at| times[at]).collect::<Vec<_>>(), "{flags:?}");
    }
    let from_pipe = decode(polled_at(&times), &["--from", "07:00"]);
    assert_eq!(text_of(&from_pipe, "time"), [times[5]; 2]);
}

#[test]
fn over_several_days_a_date_picks_one_and_a_filter_takes_the_same_hours_of_each() {
    let times = ["20T10:00", "20T22:37", "21T09:30", "21T22:37", "22T09:30", "22T22:37"];
    let times = times.map(|time| format!("2026-12-{time}:05.000+00:00"));
    let home = Home::new();
    home.write("log", polled_at(&times.each_ref().map(String::as_str)));
    let cases: [(&[&str], &[usize]); 8] = [
        (&["--filter", "time > 22:37 and time < 22:38"], &[1, 3, 5]),
        (&["--filter", "time > 09:00"], &[2, 3, 4, 5]),
        (&["--filter", "time = 2026-12-21"], &[2, 3]),
        (&["--filter", "time > 2026-12-21 22:00 and time < 10:00"], &[3, 4]),
        (&["--from", "22:37", "--to", "22:38"], &[1]),
        (&["--from", "09:00"], &[2, 3, 4, 5]),
        (&["--from", "2026-12-22 09:00", "--to", "10:00"], &[4]),
        (&["--from", "2026-12-22T06:37+08:00", "--to", "2026-12-21"], &[3]),
    ];
    for (flags, expected) in cases {
        assert_eq!(chosen(&home, flags), expected.iter().map(|&at| &*times[at]).collect::<Vec<_>>(), "{flags:?}");
    }
    home.run("decode log --from 22:37 --to 22:38").expect(0, &["taken from 2026-12-20 22:37:00", "add a date"]);
}

#[test]
fn times_that_can_choose_nothing_are_refused() {
    let home = Home::new();
    home.write("log", polled_at(&["10:00:00.000", "10:05:00.000"])).write("untimed", TS_COM);
    for (arguments, reason) in [
        ("decode log --from 11:00", "it runs from 10:00:00.000 to 10:05:00.000"),
        ("doctor log --to 09:00", "has nothing up to 09:00:00"),
        ("decode log --from 10:04 --to 10:01", "10:01 is not after 10:04"),
        ("decode log --from 2026-12-20T10:00", "no dates"),
        ("decode log --filter time>2026-12-20T10:00", "no dates"),
        ("decode log --from ten", "write it like 22:37"),
        ("doctor untimed --from 10:00", "has no times"),
        ("decode log --context 2", "--filter"),
    ] {
        assert_eq!(home.run(arguments).expect(2, &[reason]).stdout, "", "{arguments}");
    }
}

#[test]
fn a_devices_own_clock_is_still_reached() {
    let reply = hh655_reply(23, "02 56 05 62 15 35 40 80 00");
    let count = |filter| decode(&reply, &["--filter", filter]).len();
    assert_eq!(["device_time = 10:02:15", "device_time > 11:00:00"].map(count), [1, 0]);
}

/// Devices 1 to 9 are asked in turn; 3 and 4 do not answer, and 9 refuses.
fn round_with_errors() -> String {
    let exchange = |address: u8| {
        let reply = match address {
            3 | 4 => Vec::new(),
            9 => rtu("09 83 02"),
            _ => rtu(&format!("{address:02X} 03 02 00 07")),
        };
        format!("{}\n{}\n", spaced(&rtu(&format!("{address:02X} 03 00 63 00 01"))), spaced(&reply))
    };
    (1..=9).map(exchange).collect()
}

#[test]
fn an_unanswered_request_says_so_on_its_own_row_in_every_format() {
    let run = |flags: &[&str]| {
        let arguments = [&["decode", "--filter", "errors"], flags].concat();
        Home::new().run_with(&arguments, round_with_errors()).expect(0, &["2 unanswered"])
    };
    for output in [run(&[]), run(&["--csv"])] {
        let endings: Vec<_> = output.stdout.lines().map(|row| row.ends_with("read holding 99 ×1; no reply")).collect();
        assert!(endings.ends_with(&[true, true, false]), "{}", output.stdout);
    }
    assert_eq!(text_of(&run(&["--json"]).json(), "unanswered"), ["true", "true", "null"]);
}

#[test]
fn context_gives_the_records_either_side_once_and_in_order() {
    let all = text_of(&decode(round_with_errors(), &[]), "hex");
    let with_context =
        |count| text_of(&decode(round_with_errors(), &["--filter", "errors", "--context", count]), "hex");
    assert_eq!(with_context("0"), [4, 5, 15].map(|at| all[at].clone()));
    assert_eq!(with_context("2"), [&all[2..8], &all[13..]].concat());
    assert_eq!(with_context("5"), all);
    let text = Home::new().run_with(&["decode", "--filter", "errors", "--context", "2"], round_with_errors()).stdout;
    let breaks: Vec<_> = text.lines().enumerate().filter(|(_, row)| *row == "--").map(|(at, _)| at).collect();
    assert_eq!(breaks, [6]);
}
