//! Captures of more than one bus.

use serde_json::{Value, json};

use super::ethernet::{CLIENT, Connection, Link, SERVER, reply, request};
use super::pcapng;
use crate::support::program::{Home, decode, text_of};
use crate::support::screen::Console;
use crate::support::traffic::{pcap, ts_com};

/// Address 1 is polled on two interfaces, and answers only on the first.
fn two_interfaces() -> Vec<u8> {
    let mut file = [pcapng::section(""), pcapng::interface(147, ""), pcapng::interface(147, "")].concat();
    for round in 0..20 {
        for (interface, offset, frame) in [(0, 0, ts_com().0), (1, 10, ts_com().0), (0, 30, ts_com().1)] {
            file.extend(pcapng::packet(interface, (1_700_000_000_000 + round * 1000 + offset) * 1000, &frame, ""));
        }
    }
    file
}

fn rows(report: &Value, list: &str, keys: &[&str]) -> Value {
    report[list]
        .as_array()
        .unwrap()
        .iter()
        .map(|row| Value::from_iter(keys.iter().map(|key| row[key].clone())))
        .collect()
}

#[test]
fn one_address_on_two_interfaces_is_two_devices_in_a_file_a_pipe_and_a_recording() {
    let home = Home::new();
    let records =
        home.write("two.pcapng", two_interfaces()).run("decode two.pcapng --json --record again.pcapng").json();
    assert_eq!(text_of(&records[..3], "bus"), ["if0", "if1", "if0"]);
    assert_eq!(decode(two_interfaces(), &[]), records);
    assert_eq!(home.run("decode again.pcapng --json").json(), records);
    for file in ["two.pcapng", "again.pcapng"] {
        let report = home.run(&format!("doctor {file} --json")).json().remove(0);
        let devices = rows(&report, "devices", &["station", "bus", "replies"]);
        assert_eq!(devices, json!([["modbus:1", "if0", 20], ["modbus:1", "if1", 0]]));
        assert_eq!(rows(&report, "findings", &["fault", "bus"]), json!([["no-reply", "if1"]]), "{report}");
    }
    home.run("doctor two.pcapng").expect(1, &["modbus:1@if1 does not answer"]);
    for filter in ["bus if1", "modbus:1@if1"] {
        assert_eq!(text_of(&decode(two_interfaces(), &["--filter", filter]), "bus"), ["if1"; 20]);
    }
    Console::start(&home, "two.pcapng --device ts-com:1").sees("2 devices, 1 in trouble").sees("ts-com:1@if1");
    home.run("decode two.pcapng --device ts-com:1 --save site.toml").expect(0, &[]);
    home.run("decode two.pcapng --bus site.toml").expect(0, &["68.9"]);
}

#[test]
fn each_server_is_a_bus_however_many_connections_it_has_and_one_alone_has_no_name() {
    let buses = |ports: [(u16, u16); 3]| {
        let exchange = |(client, server)| {
            let mut connection = Connection::new(Link::Ethernet, client, server);
            [connection.send(CLIENT, &request(1)), connection.send(SERVER, &reply(1))]
        };
        let records = decode(pcap(1, &ports.map(exchange).concat()), &["--filter", "reply"]);
        Vec::from_iter(
            records.iter().map(|it| it["bus"].as_str().map(|bus| bus.rsplit(':').next().unwrap().to_owned())),
        )
    };
    assert_eq!(buses([(40_000, 502), (40_001, 502), (40_002, 502)]), [None, None, None]);
    assert_eq!(buses([(40_000, 502), (40_001, 503), (40_002, 502)]), ["502", "503", "502"].map(|it| Some(it.into())));
}
