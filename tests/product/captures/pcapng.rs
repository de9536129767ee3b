//! pcapng as other programs write it, and recordings that they have saved again.

use super::{FRAMES, RECORDING_V1, RECORDING_V2};
use crate::support::program::{Home, decode, text_of};
use crate::support::traffic::bytes;

/// Big-endian, unlike what we write.
pub fn block(kind: u32, mut body: Vec<u8>) -> Vec<u8> {
    body.resize(body.len().next_multiple_of(4), 0);
    let len = (body.len() as u32 + 12).to_be_bytes();
    [&kind.to_be_bytes()[..], &len, &body, &len].concat()
}

pub fn section(options: &str) -> Vec<u8> {
    block(0x0A0D_0D0A, bytes(&format!("1A2B3C4D 0001 0000 FFFFFFFFFFFFFFFF {options}")))
}

pub fn interface(link_type: u16, options: &str) -> Vec<u8> {
    block(1, bytes(&format!("{link_type:04X} 0000 00000000 {options}")))
}

pub fn packet(interface: u32, ticks: u64, data: &[u8], options: &str) -> Vec<u8> {
    let len = (data.len() as u32).to_be_bytes();
    let padding = vec![0; data.len().next_multiple_of(4) - data.len()];
    block(6, [&interface.to_be_bytes()[..], &ticks.to_be_bytes(), &len, &len, data, &padding, &bytes(options)].concat())
}

#[test]
fn two_interfaces_are_two_buses() {
    let [request, reply] = FRAMES.map(bytes);
    let file = [
        section(""),
        interface(147, ""),
        interface(147, ""),
        packet(0, 0, &request, ""),
        packet(1, 10_000, &reply[..4], ""),
        packet(0, 30_000, &reply, ""),
        packet(1, 31_000, &reply[4..], ""),
    ];
    let records = decode(file.concat(), &[]);
    assert_eq!(text_of(&records, "hex"), [FRAMES[0], FRAMES[1], FRAMES[1]]);
    assert_eq!(records.iter().filter_map(|record| record["latency_ms"].as_f64()).collect::<Vec<_>>(), [30.0]);
}

#[test]
fn an_interface_of_another_kind_costs_only_its_own_packets() {
    let head = [section(""), interface(1, ""), interface(220, ""), interface(147, "")].concat();
    let serial = [packet(2, 0, &bytes(FRAMES[0]), ""), packet(2, 1, &bytes(FRAMES[1]), "")].concat();
    assert_eq!(text_of(&decode([&head[..], &serial].concat(), &[]), "hex"), FRAMES);
    let with_usb = [head, packet(1, 0, &[0; 64], ""), serial].concat();
    let output =
        Home::new().run_with(&["decode", "--json"], with_usb).expect(0, &["link type 147", "skipped 1 packet"]);
    assert_eq!(text_of(&output.json(), "hex"), FRAMES);
}

#[test]
fn obsolete_and_simple_packets_are_packets_and_other_blocks_are_passed_over() {
    let obsolete = block(2, bytes(&format!("0000 0007 00000000 000F4240 00000008 00000008 {}", FRAMES[0])));
    let simple = block(3, bytes(&format!("00000009 {}", FRAMES[1])));
    let others = [4, 9, 10, 0xBAD, 0x8000_0001].map(|kind| block(kind, vec![0xFF; 20])).concat();
    let records = decode([section(""), interface(147, ""), obsolete, others, simple].concat(), &[]);
    assert_eq!(text_of(&records, "hex"), FRAMES);
    assert_eq!(text_of(&records, "time"), ["1970-01-01T00:00:01.000+00:00", "null"]);
}

#[test]
fn options_that_we_do_not_need_may_hold_anything() {
    let gbk_comment_and_short_option = "0001 0004 C0E4BFE2 0004 0001 FF000000";
    let [head, port] = [section(gbk_comment_and_short_option), interface(147, gbk_comment_and_short_option)];
    let file = [head, port, packet(0, 0, &bytes(FRAMES[0]), gbk_comment_and_short_option)].concat();
    assert_eq!(text_of(&decode(file, &[]), "hex"), FRAMES[..1]);
}

#[test]
fn times_come_in_any_resolution_and_with_any_offset() {
    let offset = "000E 0008 000000006553F100";
    for (resolution, ticks) in
        [("0C", 1_500_000_000_000), ("03", 1500), ("8A", 1536), ("12", 1_500_000_000_000_000_000)]
    {
        let port = interface(147, &format!("0009 0001 {resolution}000000 {offset}"));
        let file = [section(""), port, packet(0, ticks, &bytes(FRAMES[0]), "")].concat();
        assert_eq!(text_of(&decode(file, &[]), "time"), ["2023-11-14T22:13:21.500+00:00"], "{resolution}");
    }
}

/// Each block of a recording, with its type.
fn blocks_of(mut file: &[u8]) -> Vec<(u32, &[u8])> {
    let number = if file[8] == 0x1A { u32::from_be_bytes } else { u32::from_le_bytes };
    let mut blocks = Vec::new();
    while let Some((kind, rest)) = file.split_first_chunk() {
        let (block, rest) = file.split_at(number(*rest.first_chunk().unwrap()) as usize);
        blocks.push((number(*kind), block));
        file = rest;
    }
    blocks
}

/// As Wireshark's tools save it: the statistics blocks go to the end, and only the first `kept` of them.
fn saved_again(file: &[u8], kept: usize) -> Vec<u8> {
    let (statistics, others): (Vec<_>, Vec<_>) = blocks_of(file).into_iter().partition(|(kind, _)| *kind == 5);
    others.iter().chain(statistics.iter().take(kept)).flat_map(|(_, block)| *block).copied().collect()
}

#[test]
fn a_recording_saved_again_keeps_its_devices_and_its_diagnosis() {
    const BEFORE_THE_FIRST_PACKET: usize = 6;
    let home = Home::new();
    let results = |file: &[u8]| ["decode", "doctor"].map(|command| home.run_with(&[command, "--json"], file).json());
    for (original, kept) in [(RECORDING_V1, usize::MAX), (RECORDING_V1, BEFORE_THE_FIRST_PACKET), (RECORDING_V2, 0)] {
        assert_eq!(results(&saved_again(original, kept)), results(original));
    }
    let twice = saved_again(RECORDING_V1, usize::MAX).repeat(2);
    assert_eq!(decode(twice, &[]), decode(RECORDING_V1.repeat(2), &[]));
    home.run_with(&["decode"], saved_again(RECORDING_V1, 0)).expect(0, &["dropped its line settings and devices"]);
}
