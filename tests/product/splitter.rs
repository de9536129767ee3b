//! The splitter's bar, through the public library.

use std::collections::HashSet;
use std::ops::Range;

use fastrand::Rng;
use proptest::prelude::*;
use tap485::{Check, DecodedFrame, Decoder, Kind};

use crate::support::other_traffic::{checked_exchange, unchecked_exchange};
use crate::support::traffic::{Stream, bus_of, bytes, exchange, mixed_bus, random_bytes, rtu, spaced};

fn decode(stream: &[u8], mut size: impl FnMut() -> usize) -> Vec<DecodedFrame> {
    let (mut decoder, mut frames, mut rest) = (Decoder::new(), Vec::new(), stream);
    while !rest.is_empty() {
        let (read, later) = rest.split_at(size().min(rest.len()));
        frames.extend(decoder.feed(read));
        rest = later;
    }
    frames.extend(decoder.finish());
    assert!(frames.iter().flat_map(DecodedFrame::bytes).eq(stream), "bytes were lost or reordered");
    frames
}

/// Where the frames that are neither damaged nor noise lie.
fn intact(frames: &[DecodedFrame]) -> Vec<Range<usize>> {
    let ranges = frames.iter().scan(0, |end, frame| {
        *end += frame.bytes().len();
        Some((*end - frame.bytes().len()..*end, frame))
    });
    ranges
        .filter(|(_, frame)| frame.kind() != Kind::Noise && frame.check() != Check::Bad)
        .map(|(range, _)| range)
        .collect()
}

fn missed(stream: &Stream, found: &[Range<usize>]) -> Vec<String> {
    let found: HashSet<_> = found.iter().collect();
    let context = |range: &Range<usize>| {
        let (before, after) =
            (range.start.saturating_sub(10)..range.start, range.end..stream.bytes.len().min(range.end + 10));
        [before, range.clone(), after].map(|part| spaced(&stream.bytes[part])).join(" | ")
    };
    stream.frames.iter().filter(|range| !found.contains(range)).map(context).collect()
}

fn scale() -> u64 {
    std::env::var("TAP485_SEEDS").map_or(4, |count| count.parse().unwrap())
}

#[test]
fn every_frame_of_a_clean_mixed_bus_is_found_however_it_is_batched() {
    let mut total = 0;
    for seed in 0..scale() {
        let (stream, mut random) = (mixed_bus(seed, 2500, false), Rng::with_seed(seed));
        for most in [1, 7, 64, usize::MAX] {
            let found = intact(&decode(&stream.bytes, || random.usize(1..=most)));
            assert_eq!(missed(&stream, &found), [""; 0], "seed {seed}, reads of up to {most}");
        }
        total += stream.frames.len();
    }
    println!("clean bus: all {total} frames found");
}

#[test]
fn a_rough_bus_loses_under_one_intact_frame_in_a_thousand() {
    let (mut total, mut lost) = (0, Vec::new());
    for seed in 0..scale() {
        let stream = mixed_bus(seed, 5000, true);
        total += stream.frames.len();
        lost.extend(missed(&stream, &intact(&decode(&stream.bytes, || 16))));
    }
    println!("rough bus: {} of {total} intact frames lost", lost.len());
    assert!(lost.len() * 1000 <= total, "{} of {total}: {lost:#?}", lost.len());
}

#[test]
fn every_frame_is_still_found_with_meters_text_and_the_rest_mixed_in() {
    let any = |random: &mut Rng| [exchange, exchange, checked_exchange, unchecked_exchange][random.usize(..4)](random);
    let mut total = 0;
    for seed in 0..scale() {
        let (stream, mut random) = (bus_of(any, seed, 2500, false), Rng::with_seed(seed));
        for most in [1, 64, usize::MAX] {
            let found = intact(&decode(&stream.bytes, || random.usize(1..=most)));
            assert_eq!(missed(&stream, &found), [""; 0], "seed {seed}, reads of up to {most}");
        }
        total += stream.frames.len();
    }
    println!("clean bus of every protocol: all {total} frames found");
}

#[test]
fn a_rough_bus_of_every_protocol_with_a_checksum_loses_under_one_in_a_thousand() {
    let any = |random: &mut Rng| if random.bool() { exchange(random) } else { checked_exchange(random) };
    let (mut total, mut lost) = (0, Vec::new());
    for seed in 0..scale() {
        let stream = bus_of(any, seed, 5000, true);
        let mut found = intact(&decode(&stream.bytes, || 16));
        // A stray FE before a meter's frame is a wake-up byte, and a stray FF after an MS/TP frame is its pad.
        for Range { start, end } in found.clone() {
            let wake_ups = stream.bytes[start..end].iter().take_while(|&&byte| byte == 0xFE).count();
            found.extend((1..=wake_ups).map(|skipped| start + skipped..end));
            if stream.bytes[start..].starts_with(&[0x55, 0xFF]) && stream.bytes[end - 1] == 0xFF {
                found.push(start..end - 1);
            }
        }
        total += stream.frames.len();
        lost.extend(missed(&stream, &found));
    }
    println!("rough bus of every checked protocol: {} of {total} intact frames lost", lost.len());
    assert!(lost.len() * 1000 <= total, "{} of {total}: {lost:#?}", lost.len());
}

#[test]
fn a_mebibyte_of_random_bytes_holds_at_most_five_good_frames() {
    let good = |seed| {
        decode(&random_bytes(&mut Rng::with_seed(seed), 1 << 20), || 4096)
            .iter()
            .filter(|it| it.protocol().is_some() && it.check() != Check::Bad && it.bytes().len() > 1)
            .count()
    };
    let counts: Vec<usize> = (0..scale()).map(good).collect();
    println!(
        "random bytes: {} good frames in {} MiB, at most {:?} in one",
        counts.iter().sum::<usize>(),
        counts.len(),
        counts.iter().max()
    );
    assert!(counts.iter().all(|&count| count <= 5), "{counts:?}");
}

#[test]
fn one_repeated_byte_is_never_a_frame() {
    for byte in [0x00, 0xAA, 0xFF, 0x42, b':', 0x01, 0x03, 0x68, 0xFE, b'~', 0x55] {
        assert!(decode(&vec![byte; 20_000], || 100).iter().all(|frame| frame.check() != Check::Ok), "{byte:02X}");
    }
}

fn pieces(stream: &[Vec<u8>]) -> Vec<(Vec<u8>, Kind, Check)> {
    decode(&stream.concat(), || 3).iter().map(|frame| (frame.bytes().to_vec(), frame.kind(), frame.check())).collect()
}

/// The first frame of this form, with a counter for `{}`, that `is_wanted`.
fn find(form: &str, is_wanted: impl Fn(&[u8]) -> bool) -> Vec<u8> {
    (0..=u16::MAX)
        .map(|counter| rtu(&form.replace("{}", &format!("{counter:04X}"))))
        .find(|frame| is_wanted(frame))
        .unwrap()
}

#[test]
fn the_pending_request_decides_whether_a_zero_belongs_to_the_crc() {
    // Its first eight bytes are also a valid request.
    let reply = find("01 03 04 00 00 {}", |frame| frame[8] == 0 && (1..=125).contains(&frame[5]));
    let request = rtu("01 03 00 00 00 02");
    assert_eq!(
        pieces(&[request.clone(), reply.clone()]),
        [(request, Kind::Request, Check::Ok), (reply.clone(), Kind::Reply, Check::Ok)]
    );
    assert_eq!(
        pieces(std::slice::from_ref(&reply)),
        [(reply[..8].to_vec(), Kind::Request, Check::Ok), (vec![0], Kind::Noise, Check::None)]
    );
}

#[test]
fn a_broadcast_keeps_its_leading_zero() {
    let frames = [
        rtu("01 03 02 00 00 01"),
        rtu("01 03 02 00 00"),
        rtu("00 06 00 01 00 03"),
        rtu("01 03 04 00 00 02"),
        rtu("00 06 00 01 00 04"),
    ];
    assert_eq!(pieces(&frames).into_iter().map(|(bytes, ..)| bytes).collect::<Vec<_>>(), frames);
}

#[test]
fn a_frame_without_its_last_byte_does_not_take_the_first_of_the_next() {
    let mut cut = find("02 03 {} 00 01", |frame| frame[7] == 1);
    cut.pop();
    let next = rtu("01 03 00 00 00 02");
    assert_eq!(
        pieces(&[cut.clone(), next.clone()]),
        [(cut, Kind::Request, Check::Bad), (next, Kind::Request, Check::Ok)]
    );
}

#[test]
fn a_frame_inside_another_frames_data_stays_there() {
    let outer = rtu("09 10 00 00 00 08 10 01 03 00 00 00 02 C4 0B AA 40 07 00 00 00 00 82");
    assert_eq!(pieces(std::slice::from_ref(&outer)), [(outer, Kind::Request, Check::Ok)]);
}

#[test]
fn a_lone_byte_is_a_request_only_with_a_reply_or_a_known_device() {
    let kinds = |hex| pieces(&[bytes(hex)]).into_iter().map(|(_, kind, _)| kind).collect::<Vec<_>>();
    assert_eq!(kinds("05"), [Kind::Noise]);
    assert_eq!(kinds("05 00 AA 40 07 00 00 00 00 82 05"), [Kind::Request, Kind::Noise, Kind::Reply, Kind::Request]);
    assert_eq!(kinds("05 AA 40 07 00 00 00 00 82 09"), [Kind::Request, Kind::Reply, Kind::Noise]);
    assert_eq!(
        kinds("FF AA 40 07 00 00 00 00 82 AA AA 40 07 00 00 00 00 82"),
        [Kind::Request, Kind::Reply, Kind::Request, Kind::Reply]
    );
}

pub fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: proptest::test_runner::RngSeed::Fixed(485),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn batching_never_changes_the_checked_frames_of_a_rough_bus(seed: u64, size in 1usize..40) {
        let stream = mixed_bus(seed, 25, true);
        let checked = |frames: Vec<DecodedFrame>| frames.iter().filter(|it| it.check() == Check::Ok).map(|it| it.bytes().to_vec()).collect::<Vec<_>>();
        prop_assert_eq!(checked(decode(&stream.bytes, || size)), checked(decode(&stream.bytes, || usize::MAX)));
    }

    #[test]
    fn any_bytes_decode_and_every_field_lies_inside_its_frame(seed: u64, edits in prop::collection::vec(any::<(u16, u8)>(), 0..30)) {
        let any = |random: &mut Rng| [exchange, checked_exchange, unchecked_exchange][random.usize(..3)](random);
        let mut stream = bus_of(any, seed, 8, true).bytes;
        for (at, byte) in edits {
            let at = usize::from(at) % stream.len();
            stream[at] = byte;
        }
        for frame in decode(&stream, || 5) {
            let record: serde_json::Value = serde_json::from_str(&frame.to_json()).unwrap();
            for field in record["fields"].as_array().unwrap() {
                prop_assert!(field["start"].as_u64().unwrap() + field["len"].as_u64().unwrap() <= frame.bytes().len() as u64, "{record}");
            }
            prop_assert!(frame.check() == Check::Ok || frame.protocol() == Some(tap485::Protocol::ModbusTcp) || record["readings"].as_array().unwrap().is_empty());
        }
    }
}
