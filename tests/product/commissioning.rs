//! From an unknown bus to a configured one, on the simulator.

use std::io::Write;

use serde_json::json;

use crate::support::line::Line;
use crate::support::program::{Home, readings, text_of};
use crate::support::traffic::{rtu, t26_reply, ts_com};

#[test]
fn scan_save_poll_and_configure() {
    let home = Home::new();
    let _sim = home.simulate("");
    let found = home
        .run("scan bus --addresses 1,2,5,7,23 --timeout 400ms --json --save found.toml")
        .expect(0, &["found 5 devices"])
        .json();
    let mut profiles: Vec<_> =
        found.iter().map(|device| format!("{}:{}", device["profile"].as_str().unwrap(), device["address"])).collect();
    profiles.sort();
    assert_eq!(profiles, ["hh655:23", "m5000:7", "t26:5", "th-transmitter:2", "ts-com:1"]);
    assert_eq!(readings(&home.run("poll bus --bus found.toml --count 1 --json --yes").expect(0, &[]).json()).len(), 10);

    for setting in
        ["temp-alarm -5 10", "humidity-alarm 10 90", "set-date 2030-02-28", "set-time 10:02:15", "emergency on"]
    {
        home.run(&format!("send bus hh655 23 {setting}")).expect(0, &["it took"]);
    }
    home.run("send bus hh655 set-address 40 --yes").expect(0, &["it took", "reach it now at address 40"]);
    home.run("send bus hh655 40 read").expect(0, &["ALARM temperature, emergency, clock 2030-02-28 10:02"]);
    home.run("send bus th-transmitter 2 set humidity-offset -2.5").expect(0, &["it took", "-2.5 %RH"]);
    home.run("send bus th-transmitter 2 set address 9 --yes").expect(0, &["it took", "reach it now at address 9"]);
    home.run("send bus th-transmitter 9 set baud 38400 --yes").expect(0, &["it took", "-b 38400 --line 8N1"]);
    home.run("send bus th-transmitter 9 read --timeout 200ms").expect(1, &["no reply"]);
    let moved = home
        .run("scan bus --protocol modbus --addresses 9 --bauds 9600,38400 --timeout 400ms --json --yes")
        .expect(0, &[])
        .json();
    assert_eq!(text_of(&moved, "baud"), ["38400"]);
}

#[test]
fn a_scan_only_reads_counts_an_exception_and_keeps_its_results_when_interrupted() {
    let home = Home::new();
    let line = Line::answering(&home, |request, bus| match request[0] {
        1 => bus.write_all(&rtu("01 83 02")).unwrap(),
        2 => bus.write_all(&rtu("02 83 0B")).unwrap(),
        _ => {}
    });
    let running = home.start("scan port --protocol modbus --protocol hh655 --json --save found.toml --yes");
    assert!(crate::support::eventually(|| line.received().iter().any(|request| request[0] == 4)));
    let found = running.stop().expect(0, &["left", "before the scan was stopped"]).json();
    assert_eq!(
        json!([found.len(), found[0]["protocol"], found[0]["address"], found[0]["profile"]]),
        json!([1, "modbus-rtu", 1, null])
    );
    assert!(home.read("found.toml").contains("profile = \"modbus\"\naddress = 1"));
    assert!(line.received().iter().all(|request| matches!(request[1], 0x03 | 0xF9)));
    home.run("scan port --save found.toml").expect(2, &["never overwritten"]);
}

#[test]
fn a_scan_does_not_find_a_device_at_the_address_after_a_slow_one() {
    let home = Home::new();
    let _line = Line::answering(&home, |request, bus| {
        if request == [5] {
            crate::support::pause(260);
            bus.write_all(&t26_reply(1856)).unwrap();
        }
    });
    let found = home.run("scan port --protocol t26 --addresses 5-7 --json --yes").json();
    assert!(found.iter().all(|device| device["address"] == 5), "{found:?}");
}

#[test]
fn what_was_overheard_can_be_saved() {
    let home = Home::new();
    let traffic = [ts_com().0, ts_com().1, vec![5], t26_reply(1856), rtu("09 03 00 00 00 01")].concat();
    home.run_with(&["decode", "-b", "19200", "--save", "heard.toml"], &traffic).expect(0, &["saved 2 devices"]);
    assert!(home.read("heard.toml").contains("baud = 19200"));
    assert_eq!(
        readings(&home.run_with(&["decode", "--json", "--bus", "heard.toml"], &traffic).json())[0],
        "ts-com:1 humidity 68.9 %RH"
    );
}

#[test]
fn the_simulator_replaces_no_file_and_takes_its_link_away() {
    let home = Home::new();
    home.write("mine", "precious").run("sim --link mine").expect(2, &["already exists"]);
    assert_eq!(home.read("mine"), "precious");
    home.simulate("").stop().expect(0, &[]);
    assert!(home.path("bus").symlink_metadata().is_err());
}
