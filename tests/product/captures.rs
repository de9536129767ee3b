//! pcap and pcapng from other tools, and recordings from every release of this one.

use crate::support::program::{Home, decode, json_lines, readings, text_of};
use crate::support::traffic::{bytes, pcap};

const FRAMES: [&str; 2] = ["01 03 00 00 00 02 C4 0B", "01 03 04 02 B1 01 00 AA 3C"];
const RECORDING_V1: &[u8] = include_bytes!("../data/recording-v1.pcapng");

fn with_header(header: &str) -> Vec<Vec<u8>> {
    FRAMES.iter().map(|frame| bytes(&format!("{header}{frame}"))).collect()
}

/// Big-endian and in nanoseconds, unlike what we write.
fn pcapng(link_type: u16, packets: &[Vec<u8>]) -> Vec<u8> {
    let block = |kind: u32, mut body: Vec<u8>| {
        body.resize(body.len().next_multiple_of(4), 0);
        let len = (body.len() as u32 + 12).to_be_bytes();
        [&kind.to_be_bytes()[..], &len, &body, &len].concat()
    };
    let packet = |(data, index): (&Vec<u8>, u64)| {
        let (nanos, len) = (1_700_000_000_000_000_000 + index * 30_000_000, (data.len() as u32).to_be_bytes());
        block(6, [&[0; 4][..], &nanos.to_be_bytes(), &len, &len, data].concat())
    };
    let head = [
        block(0x0A0D_0D0A, bytes("1A2B3C4D 0001 0000 FFFFFFFFFFFFFFFF")),
        block(1, bytes(&format!("{link_type:04X} 0000 00000000 0009 0001 09000000 00000000"))),
    ];
    head.into_iter().chain(packets.iter().zip(0..).map(packet)).flatten().collect()
}

#[test]
fn each_serial_link_type_is_read_from_both_containers() {
    for (link_type, header) in
        [(147, ""), (250, "00000000 00000000 02 00 0000"), (252, "000C 0008 6D62727475000000 0000 0000")]
    {
        for file in [pcap(link_type.into(), &with_header(header)), pcapng(link_type, &with_header(header))] {
            let records = Home::new()
                .run_with(&["decode", "--json"], file)
                .expect(0, &[&format!("link type {link_type}")])
                .json();
            assert_eq!(text_of(&records, "hex"), FRAMES);
            assert_eq!(text_of(&records, "time"), ["2023-11-14T22:13:20.000+00:00", "2023-11-14T22:13:20.030+00:00"]);
        }
    }
}

#[test]
fn another_link_type_and_an_absurd_block_are_refused() {
    let home = Home::new();
    home.run_with(&["decode"], pcap(1, &with_header(""))).expect(2, &["link type 1", "147, 250 and 252"]);
    home.run_with(&["decode"], pcapng(1, &with_header(""))).expect(2, &["link type 1"]);
    home.run_with(&["decode"], [pcap(147, &[]), bytes("00000000 00000000 F0FFFF7F F0FFFF7F")].concat())
        .expect(2, &["4 MiB limit"]);
}

#[test]
fn a_cut_off_tail_gives_what_is_whole_and_a_warning() {
    for file in [pcap(147, &with_header("")), pcapng(147, &with_header(""))] {
        let output = Home::new()
            .run_with(&["decode", "--json"], &file[..file.len() - 3])
            .expect(0, &["cut off", "1 whole packet"]);
        assert_eq!(text_of(&output.json(), "hex"), FRAMES[..1]);
    }
    let zero_filled = [RECORDING_V1, &[0; 4096]].concat();
    assert_eq!(
        Home::new().run_with(&["decode", "--json"], zero_filled).expect(0, &["cut off"]).json(),
        decode(RECORDING_V1, &[])
    );
}

#[test]
fn a_version_1_recording_opens_whole() {
    let home = Home::new();
    let records = home.run_with(&["decode", "--json"], RECORDING_V1).expect(0, &["tap485 recording, version 1"]).json();
    let live = json_lines(include_str!("../data/recording-v1.jsonl"));
    // Later releases may add keys and reword summaries.
    for key in ["time", "hex", "protocol", "kind", "address", "check", "latency_ms", "direction"] {
        assert_eq!(text_of(&records, key), text_of(&live, key), "{key}");
    }
    assert_eq!(readings(&records), readings(&live));
    assert_eq!(home.run_with(&["doctor", "--json"], RECORDING_V1).json()[0]["baud"], 19200);
}

#[test]
fn a_recording_from_a_later_format_is_refused() {
    let mut newer = RECORDING_V1.to_vec();
    let at = newer.windows(9).position(|window| window == b"version 1").unwrap();
    newer[at + 8] = b'9';
    Home::new().run_with(&["decode"], newer).expect(2, &["upgrade tap485"]);
}
