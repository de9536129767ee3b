//! Captures and recordings, against Wireshark's tools.

#[path = "../product/captures/ethernet.rs"]
mod ethernet;

use ethernet::{Link, untidy_exchanges};
use serde_json::Value;

use crate::support::program::{Home, field, text_of};
use crate::support::traffic::{bytes, pcap};

fn run(home: &Home, command_line: &str) -> String {
    let mut words = command_line.split_whitespace();
    home.spawn(home.command(words.next().unwrap()).args(words)).finish().expect(0, &[]).stdout
}

/// The records and the findings.
fn results(home: &Home, file: &str) -> (Vec<Value>, Value) {
    let report = home.run(&format!("doctor {file} --json")).json().remove(0);
    (home.run(&format!("decode {file} --json")).expect(0, &[]).json(), report["findings"].clone())
}

#[test]
fn a_recording_saved_again_by_each_tool_gives_the_same_records_and_findings() {
    let home = Home::new();
    home.write("v1.pcapng", include_bytes!("../data/recording-v1.pcapng"));
    home.write("v2.pcapng", include_bytes!("../data/recording-v2.pcapng"));
    for (original, save) in [
        ("v1.pcapng", "editcap v1.pcapng again.pcapng"),
        ("v1.pcapng", "tshark -r v1.pcapng -w again.pcapng"),
        ("v1.pcapng", "tshark -2 -r v1.pcapng -w again.pcapng"),
        ("v2.pcapng", "editcap --capture-comment checked v2.pcapng again.pcapng"),
        ("v2.pcapng", "tshark -r v2.pcapng -w again.pcapng"),
        ("v2.pcapng", "mergecap -w again.pcapng v2.pcapng"),
    ] {
        run(&home, save);
        assert_eq!(results(&home, "again.pcapng"), results(&home, original), "{save}");
    }
    run(&home, "editcap -r v2.pcapng part.pcapng 7-10");
    assert_eq!(results(&home, "part.pcapng").0, results(&home, "v2.pcapng").0[6..10]);
}

#[test]
fn mergecap_joins_a_rotated_set() {
    let home = Home::new();
    home.write("v1.pcapng", include_bytes!("../data/recording-v1.pcapng"));
    home.run("decode v1.pcapng --record set.pcapng --rotate 5kB").expect(0, &[]);
    run(&home, "mergecap -w merged.pcapng set-0002.pcapng set.pcapng");
    assert_eq!(results(&home, "merged.pcapng"), results(&home, "v1.pcapng"));
}

#[test]
fn we_find_the_modbus_tcp_messages_that_tshark_finds_and_it_finds_them_in_our_recording() {
    let transactions = |home: &Home, file: &str| {
        let options = "-o tcp.reassemble_out_of_order:TRUE -Y mbtcp -T fields -e mbtcp.trans_id";
        let listed = run(home, &format!("tshark -r {file} {options}"));
        listed.lines().flat_map(|line| line.split(',')).map(str::to_owned).collect::<Vec<_>>()
    };
    for link in Link::ALL {
        let home = Home::new();
        home.write("network.pcap", pcap(link.number(), &untidy_exchanges(link, 502)));
        let records = home.run("decode network.pcap --json --record kept.pcapng").expect(0, &[]).json();
        let ours: Vec<String> = records.iter().map(|record| field(record, "transaction").to_string()).collect();
        assert_eq!(ours, ["1", "1", "2", "3", "2", "3", "4", "4"]);
        assert_eq!(transactions(&home, "network.pcap"), ours, "link type {}", link.number());
        if link == Link::Ethernet {
            assert_eq!(transactions(&home, "kept.pcapng"), ours);
        }
    }
}

#[test]
fn we_and_tshark_agree_on_which_mstp_frames_are_sound() {
    let home = Home::new();
    home.write("mstp.pcap", pcap(165, &["55 FF 00 10 05 00 00 8C", "55 FF 00 10 05 00 00 8D"].map(bytes)));
    let records = home.run("decode mstp.pcap --json --record kept.pcapng").expect(0, &[]).json();
    assert_eq!(text_of(&records, "check").iter().map(|check| check == "ok").collect::<Vec<_>>(), [true, false]);
    assert_eq!(run(&home, "tshark -r mstp.pcap -T fields -e mstp.checksum.status"), "1\n0\n");
    assert_eq!(run(&home, "tshark -r kept.pcapng -c 1 -T fields -e mstp.src -e mstp.dst"), "5\t16\n");
}
