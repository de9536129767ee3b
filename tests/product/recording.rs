//! Recording from a real pseudo-terminal, and whatever happens to the box meanwhile.

use rustix::process::Signal;

use crate::support::line::Line;
use crate::support::program::{BINARY, Home, readings, text_of};
use crate::support::traffic::{mixed_bus, rtu, spaced, ts_com_exchange};
use crate::support::{eventually, pause};

pub fn recorded_bytes(home: &Home, file: &str) -> String {
    text_of(&home.run(&format!("decode {file} --json")).json(), "hex").join(" ")
}

#[test]
fn a_replay_gives_the_frames_and_readings_of_the_live_run_and_every_byte() {
    let (home, stream) = (Home::new(), mixed_bus(7, 120, true).bytes);
    let line = Line::silent(&home);
    let running = home.start("sniff port --json --record night.pcapng --device ts-com:1");
    line.wait_until_open();
    for (read, index) in stream.chunks(37).zip(0..) {
        line.write(read);
        pause(if index % 25 == 0 { 40 } else { 1 });
    }
    assert!(eventually(|| recorded_bytes(&home, "night.pcapng") == spaced(&stream)));
    let live = running.stop().expect(0, &[]).json();
    assert_eq!(text_of(&live, "hex").join(" "), spaced(&stream));
    assert_eq!(home.run("decode night.pcapng --json").json(), live);
    line.assert_nothing_was_sent();
}

#[test]
fn a_replay_keeps_what_was_sent_and_the_diagnosis() {
    let home = Home::new();
    let _sim = home.simulate("--fault echo -b 19200");
    let live = home.run("poll bus -b 19200 --device ts-com:1 --device t26:5 --device ts-com:9 --every 100ms --timeout 300ms --count 3 --yes --json --record poll.pcapng");
    assert_eq!(home.run("decode poll.pcapng --json").json(), live.json());

    let home = Home::new();
    let _sim = home.simulate("--master --fault no-bias -b 19200");
    let live = home.run("doctor bus -b 19200 --for 3s --json --record doctor.pcapng").expect(1, &["no-bias"]).json();
    assert_eq!(home.run("doctor doctor.pcapng --json").json(), live);
}

#[test]
fn after_kill_9_the_file_has_even_the_frame_that_was_still_arriving() {
    let home = Home::new();
    let line = Line::silent(&home);
    let running = home.start("sniff port --record night.pcapng -b 1200");
    line.wait_until_open().write(ts_com_exchange());
    line.write([0xFF, 0, 0, 1]);
    let mut written = 0;
    while !recorded_bytes(&home, "night.pcapng").contains("FF 00 00 01") {
        line.write([0]);
        pause(50);
        written += 1;
        assert!(written < 100, "the bytes reached the file only with their frame");
    }
    running.signal(Signal::KILL);
    running.finish();
    assert!(recorded_bytes(&home, "night.pcapng").starts_with(&(spaced(&ts_com_exchange()) + " FF 00 00 01")));
}

#[test]
fn an_existing_file_is_never_overwritten_and_a_failed_start_leaves_none() {
    let home = Home::new();
    let line = Line::silent(&home);
    for command in ["sniff port", "doctor port", "send port t26 5 read", "poll port --device t26:5", "scan port"] {
        home.write("old", "precious").run(&format!("{command} --record old")).expect(2, &["never overwritten"]);
    }
    assert_eq!(home.read("old"), "precious");
    home.run("send nowhere t26 5 read --record new").expect(2, &[]);
    assert!(!home.path("new").exists());
    line.assert_nothing_was_sent();
}

#[test]
fn a_full_disk_is_reported_and_listening_goes_on() {
    let home = Home::new();
    let line = Line::silent(&home);
    // The limit on file size stands in for a full disk; the output goes through a pipe to escape it.
    let script = "(ulimit -f 4; exec \"$0\" sniff port --record night.pcapng --for 3s) 2>&1 | cat";
    let running = home.spawn(home.command("sh").args(["-c", script, BINARY]));
    line.wait_until_open().write(ts_com_exchange());
    assert!(eventually(|| recorded_bytes(&home, "night.pcapng") == spaced(&ts_com_exchange())));
    line.write(ts_com_exchange().repeat(50));
    running.wait_for("RECORDING FAILED");
    line.write([0xAA, 0xF9, 0x23, 0xDC, 0x23, 0xDC, 0, 0xAB]);
    running.wait_for("read display");
    running.finish();
    assert!(!home.run("decode night.pcapng").expect(0, &["68.9"]).stderr.contains("cut off"));
}

#[test]
fn rotation_keeps_the_newest_files_each_whole_and_spares_those_it_did_not_make() {
    let home = Home::new();
    let line = Line::silent(&home);
    home.write("night-0003.pcapng", "precious");
    let running = home.start("sniff port -b 19200 --record night.pcapng --rotate 2kB --keep 2");
    line.wait_until_open().write([ts_com_exchange().repeat(40), vec![0x55]].concat());
    running.wait_for("noise");
    running.stop().expect(0, &[]);
    let mut names: Vec<_> = home
        .path("")
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .filter(|name| name.starts_with("night"))
        .collect();
    names.sort();
    assert_eq!((names.len(), home.read(&names[0]).as_str()), (3, "precious"), "{names:?}");
    assert!(
        recorded_bytes(&home, &names[2]).ends_with("AA 3C 55")
            && home.path(&names[1]).metadata().unwrap().len() <= 2000
    );
    assert_eq!(home.run(&format!("doctor {} --json", names[2])).json()[0]["baud"], 19200);
}

/// Records 60 exchanges with a named device under `name`, in several files, and gives their records.
fn record_in_parts(home: &Home, name: &str, flags: &[&str]) -> Vec<serde_json::Value> {
    let (request, reply) =
        ts_com_exchange().split_at_checked(8).map(|(one, other)| (spaced(one), spaced(other))).unwrap();
    let log: String =
        (0..60).map(|second| format!("08:15:{second:02}.000 {request}\n08:15:{second:02}.030 {reply}\n")).collect();
    let arguments =
        [&["decode", "--json", "--device", "ts-com:1", "--rotate", "2kB", "--record", name], flags].concat();
    home.run_with(&arguments, log).expect(0, &[]).json()
}

#[test]
fn a_rotated_set_opens_as_one_by_its_first_name_or_by_all_of_them() {
    let home = Home::new();
    let live = record_in_parts(&home, "night.pcapng", &[]);
    assert_eq!(home.run("decode night.pcapng --json").expect(0, &["more files"]).json(), live);
    let exists = |name: &String| home.path(name).exists();
    let numbered: Vec<String> = (2..).map(|number| format!("night-{number:04}.pcapng")).take_while(exists).collect();
    assert!(numbered.len() > 5);
    // This is the order in which a shell expands night*.pcapng.
    assert_eq!(home.run(&format!("decode --json {} night.pcapng", numbered.join(" "))).json(), live);

    let alone = home.run("decode night-0003.pcapng --json").json();
    assert!(alone.len() < 20 && readings(&alone)[0].starts_with("ts-com:1 "));
    std::fs::remove_file(home.path("night-0003.pcapng")).unwrap();
    let cut = std::fs::read(home.path("night-0005.pcapng")).unwrap();
    home.write("night-0005.pcapng", &cut[..cut.len() - 10]);
    let rest =
        home.run("decode night.pcapng --json").expect(0, &["a file of this rotated recording is missing"]).json();
    assert_eq!(rest.len(), live.len() - alone.len() - 1);
}

#[test]
fn a_set_opens_after_keep_has_deleted_its_first_file_and_takes_in_no_other_run() {
    let home = Home::new();
    let live = text_of(&record_in_parts(&home, "night.pcapng", &["--keep", "3"]), "time");
    let kept = text_of(&home.run("decode night.pcapng --json").expect(0, &["2 more files"]).json(), "time");
    assert!(!home.path("night.pcapng").exists() && kept.len() > 20 && live.ends_with(&kept));
    let second_run = record_in_parts(&home, "night.pcapng", &[]);
    assert_eq!(home.run("decode night.pcapng --json").json(), second_run);
}

#[test]
fn notes_of_any_size_are_kept() {
    let home = Home::new();
    let padding = "# 冷库\n".repeat(20_000);
    home.write("big.toml", format!("{padding}name = \"big\"\n[[register]]\nname = \"level\"\naddress = 0\n"));
    home.write("bus.bin", ts_com_exchange());
    let devices = "--device big.toml:3 --device big.toml:2 --device big.toml:1";
    let live = home.run(&format!("decode bus.bin --json {devices} --record kept.pcapng")).expect(0, &["level"]).json();
    assert_eq!(home.run("decode kept.pcapng --json").json(), live);
}

#[test]
fn a_replay_needs_none_of_the_files_that_the_run_was_given() {
    let home = Home::new();
    home.write(
        "framing.toml",
        "header = \"7B\"\ntrailer = \"7D\"\nlength_at = 1\nlength_plus = 4\nchecksum = \"sum-8\"\n",
    );
    let device = |lines: &str| format!("[[device]]\n{lines}\n");
    let devices = [
        "profile = \"ts-com\"\naddress = 1\nchecksum = \"swapped\"",
        "profile = \"ts-com\"\naddress = 2\nguessed = true",
        "profile = \"dlt645\"\naddress = \"000000000161\"\nname = \"Chiller\"",
    ];
    home.write("bus.toml", devices.map(device).concat());
    let frames = [
        "7B 02 05 01 83 7D",
        "01 03 00 00 00 02 0B C4",
        "01 03 04 02 B1 01 00 3C AA",
        &spaced(&rtu("02 03 00 00 00 02")),
        &spaced(&rtu("02 03 04 02 B1 01 00")),
    ];
    home.write("bus.log", frames.join("\n"));
    let live = home
        .run("decode bus.log --json --bus bus.toml --framing framing.toml --record kept.pcapng")
        .expect(0, &[])
        .json();
    assert_eq!(text_of(&live, "protocol")[0], "custom");
    assert_eq!(text_of(&live, "check"), ["ok"; 5]);
    assert_eq!(home.run("decode kept.pcapng --json --save again.toml").json(), live);
    let saved = home.read("again.toml");
    assert!(["swapped", "guessed", "000000000161", "Chiller"].iter().all(|word| saved.contains(word)), "{saved}");
}

#[test]
fn large_profiles_do_not_crowd_the_frames_out_of_a_rotated_recording() {
    let home = Home::new();
    let padding = "# A line of the manual.\n".repeat(1700);
    home.write("big.toml", format!("{padding}name = \"big\"\n[[register]]\nname = \"level\"\naddress = 0\n"));
    home.write("bus.bin", ts_com_exchange().repeat(65));
    let devices: String = (1..=24).rev().map(|address| format!(" --device big.toml:{address}")).collect();
    for size in ["1MB", "40kB", "10kB"] {
        let live = home.run(&format!("decode bus.bin --json{devices} --record {size}.pcapng --rotate {size} --keep 5"));
        let live = live.expect(0, &["level"]).json();
        assert_eq!((live.len(), home.run(&format!("decode {size}.pcapng --json")).json()), (130, live), "{size}");
    }
}
