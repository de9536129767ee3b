//! Other protocols, and faults that are on no list. Neither may be given a cause.

use fastrand::Rng;
use serde_json::json;

use super::logs::{Timed, assert_says, diagnose, faults, log, read, reply, rounds, rounds_of};
use crate::support::other_traffic::{checked_exchange, modbus_tcp, mstp};
use crate::support::traffic::{bytes, random_bytes, rtu};

/// A vendor's frame: header, length, data, the sum of the data, trailer.
fn vendor_frame(random: &mut Rng) -> Vec<u8> {
    let len = random.u8(3..12);
    let data = random_bytes(random, len.into());
    let sum = data.iter().fold(len, |sum, byte| sum.wrapping_add(*byte));
    [&[0xDD, 0xA5, len][..], &data, &[sum, 0x77]].concat()
}

#[test]
fn another_protocol_is_a_note_that_points_to_learn_alone_or_beside_modbus() {
    let mut random = Rng::with_seed(1);
    let vendor: Vec<Vec<u8>> = (0..20).map(|_| vendor_frame(&mut random)).collect();
    let text: Vec<Vec<u8>> = (0..20).map(|round| format!(">+02{round}.6\r").into()).collect();
    let too_few_to_learn: Vec<Vec<u8>> = (0..20).map(|round| vendor[round % 2].clone()).collect();
    for (frames, verdict) in [(vendor, "healthy"), (text, "healthy"), (too_few_to_learn, "unclear")] {
        let alone = log(frames.iter().map(|frame| (300, frame.clone())));
        for log in [alone, rounds_of(|round| vec![(100, frames[usize::from(round)].clone())])] {
            let diagnosis = diagnose(&log);
            assert_eq!(json!([diagnosis["verdict"], faults(&diagnosis)]), json!([verdict, []]), "{diagnosis}");
            assert_says(&json!([diagnosis["notes"], diagnosis["checks"]]), "tap485 learn");
        }
    }
}

#[test]
fn healthy_buses_of_meters_tokens_and_overlapping_tcp_get_no_finding() {
    let mut random = Rng::with_seed(2);
    let meters = (0..200).flat_map(|_| [200, 40].into_iter().zip(checked_exchange(&mut random)));
    // Two masters pass the token, and poll for a third that is not there.
    let tokens = (0..200u8)
        .flat_map(|round| [(5, mstp(0, 2, 1, &[])), (5, mstp(1, 3 + round % 100, 2, &[])), (30, mstp(0, 1, 2, &[]))]);
    let overlapping = (0..1200).flat_map(|round| {
        let frames =
            move |message: &'static str| (0..4).map(move |index| (1, modbus_tcp(round * 4 + index, &bytes(message))));
        frames("01 03 00 00 00 01").chain(frames("01 03 02 00 07"))
    });
    for log in [log(meters), log(tokens), log(overlapping)] {
        let diagnosis = diagnose(&log);
        assert_eq!(diagnosis["verdict"], "healthy", "{diagnosis}");
    }
}

#[test]
fn faults_on_no_list_are_unclear_with_what_was_seen_and_a_next_test() {
    type Fault = fn(Vec<u8>) -> Vec<u8>;
    let faults_of_a_reply: [(&str, Fault); 12] = [
        ("a CRC of zeros", |reply| [&reply[..7], &[0, 0]].concat()),
        ("an inverted CRC", |reply| [&reply[..7], &[!reply[7], !reply[8]]].concat()),
        ("no CRC", |reply| reply[..7].to_vec()),
        ("a byte lost in the middle", |reply| [&reply[..4], &reply[5..]].concat()),
        ("a byte sent twice", |reply| [&reply[..5], &reply[4..]].concat()),
        ("the same wreck each time", |_| bytes("07 03 04 00 41 02 20 90 40")),
        ("a stuck bit", |reply| reply.iter().map(|byte| byte | 0x20).collect()),
        ("its bytes in reverse", |reply| reply.into_iter().rev().collect()),
        ("only its first byte", |reply| reply[..1].to_vec()),
        ("a trailer", |reply| [&reply[..], &[0x55, 0xAA]].concat()),
        ("another address", |_| rtu("09 03 04 00 01 00 02")),
        ("too few registers", |_| rtu("07 03 02 00 01")),
    ];
    for (name, fault) in faults_of_a_reply {
        let exchange = |round| -> Vec<Timed> { vec![(300, read(7)), (20, fault(reply(7, round)))] };
        for log in [rounds_of(exchange), log((0..20).flat_map(exchange))] {
            let diagnosis = diagnose(&log);
            assert_eq!(
                json!([diagnosis["verdict"], faults(&diagnosis)]),
                json!(["unclear", []]),
                "{name}: {diagnosis}"
            );
            assert!(diagnosis["notes"][0].is_string() && diagnosis["checks"][0].is_string(), "{name}: {diagnosis}");
        }
    }
}

#[test]
fn a_few_frames_of_an_unknown_protocol_are_not_taken_for_a_wrong_speed() {
    let mostly_zeros = [&[0x71, 0x6C, 0x01, 0x10][..], &[0; 100], &[0x12]].concat();
    let negated_sums =
        ["5C 04 00 00 00 FB", "5C 03 00 00 00 FC", "B3 42 06 27 03 01 02 00 00 00 C9 58 01 36 33"].map(bytes);
    for frames in [&[mostly_zeros][..], &negated_sums] {
        let diagnosis = diagnose(&log(frames.iter().cycle().take(12).map(|frame| (400, frame.clone()))));
        assert_eq!(json!([diagnosis["verdict"], faults(&diagnosis)]), json!(["unclear", []]), "{diagnosis}");
    }
    // The same read at 19200 baud, heard at 9600, alone and with its replies.
    for bursts in
        [["8C 08 A8 FE"; 3], ["8C 08 A8 FE 8C 42 18 FC", "8C 08 A8 FE 8C 42 08 FD", "8C 08 A8 FE 8C 42 18 2A"]]
    {
        let diagnosis = diagnose(&log(bursts.iter().cycle().take(12).map(|burst| (400, bytes(burst)))));
        assert_eq!(faults(&diagnosis), json!([["wrong-baud", null]]));
    }
}

#[test]
fn random_bytes_alone_and_a_byte_after_each_reply_are_unclear() {
    let mut random = Rng::with_seed(3);
    for log in [log((0..60).map(|_| (200, random_bytes(&mut random, 20)))), rounds(&[(0, "55")])] {
        let diagnosis = diagnose(&log);
        assert_eq!(json!([diagnosis["verdict"], faults(&diagnosis)]), json!(["unclear", []]), "{diagnosis}");
    }
}
