//! Working out an unknown protocol, and using its framing.

use std::collections::BTreeSet;

use crc::Crc;
use fastrand::Rng;
use serde_json::{Value, json};

use crate::support::line::Line;
use crate::support::pause;
use crate::support::program::{Home, field, text_of};
use crate::support::traffic::{bytes, random_bytes, rtu, spaced};

const FRAMING_V1: &str = include_str!("../data/framing-v1.toml");

fn seeds(default: u64) -> std::ops::Range<u64> {
    0..std::env::var("TAP485_SEEDS").map_or(default, |count| count.parse().unwrap())
}

fn log_of(frames: &[Vec<u8>]) -> String {
    frames.iter().map(|frame| spaced(frame) + "\n").collect()
}

fn sum(bytes: &[u8]) -> u32 {
    bytes.iter().copied().map(u32::from).sum()
}

/// `7B`, a length, an address, a reading, CRC-16/XMODEM from the length on with its low byte first, and `7D`.
fn sensor_frame(number: u8) -> Vec<u8> {
    let data: Vec<u8> = (0..3 + number % 3).map(|index| number.wrapping_mul(37).wrapping_add(index)).collect();
    let body = [&[data.len() as u8 + 1, 0x05][..], &data].concat();
    let crc = Crc::<u16>::new(&crc::CRC_16_XMODEM).checksum(&body);
    [&[0x7B][..], &body, &crc.to_le_bytes(), &[0x7D]].concat()
}

fn sensor_frames() -> Vec<Vec<u8>> {
    (0..14).map(sensor_frame).collect()
}

fn custom_frames(records: &[Value], check: &str) -> Vec<Vec<u8>> {
    let custom = records.iter().filter(|record| record["protocol"] == "custom" && record["check"] == check);
    custom.map(|record| bytes(record["hex"].as_str().unwrap())).collect()
}

/// The bytes of a checksum, and how to work it out.
type Check = (usize, fn(&[u8]) -> u32);

const CHECKS: [Check; 16] = [
    (1, sum),
    (1, |bytes| sum(bytes).wrapping_neg()),
    (1, |bytes| !sum(bytes)),
    (1, |bytes| sum(bytes) + 0x55),
    (1, |bytes| bytes.iter().fold(0, |all, byte| all ^ byte).into()),
    (1, |bytes| bytes.iter().fold(0xFF, |all, byte| all ^ byte).into()),
    (2, sum),
    (2, |bytes| sum(bytes).wrapping_neg()),
    (1, |bytes| Crc::<u8>::new(&crc::CRC_8_MAXIM_DOW).checksum(bytes).into()),
    (1, |bytes| Crc::<u8>::new(&crc::CRC_8_SAE_J1850).checksum(bytes).into()),
    (2, |bytes| Crc::<u16>::new(&crc::CRC_16_IBM_3740).checksum(bytes).into()),
    (2, |bytes| Crc::<u16>::new(&crc::CRC_16_KERMIT).checksum(bytes).into()),
    (2, |bytes| Crc::<u16>::new(&crc::CRC_16_DNP).checksum(bytes).into()),
    (2, |bytes| Crc::<u16>::new(&crc::CRC_16_ARC).checksum(bytes).into()),
    (3, |bytes| Crc::<u32>::new(&crc::CRC_24_OPENPGP).checksum(bytes)),
    (4, |bytes| Crc::<u32>::new(&crc::CRC_32_ISO_HDLC).checksum(bytes)),
];

/// A protocol made up at random, without the product's code.
#[derive(Debug)]
struct Invented {
    headers: Vec<Vec<u8>>,
    trailer: Vec<u8>,
    length_bytes: usize,
    data_lengths: Vec<usize>,
    check: usize,
    skips_header: bool,
    low_byte_first: bool,
    is_hex: bool,
    /// Its data is like readings, which change little.
    is_steady: bool,
}

impl Invented {
    fn new(random: &mut Rng) -> Self {
        let header = |random: &mut Rng| (0..random.usize(1..=3)).map(|_| random.u8(0x10..0xF0)).collect();
        let length_bytes = random.usize(0..=2);
        let kinds_of_length = if length_bytes > 0 { 5 } else { random.usize(1..=3) };
        Self {
            headers: (0..random.usize(1..=2)).map(|_| header(random)).collect(),
            trailer: [&[][..], &[], &[0x16], &[0x0D, 0x0A]][random.usize(..4)].to_vec(),
            length_bytes,
            data_lengths: (0..kinds_of_length).map(|_| random.usize(3..40)).collect(),
            check: random.usize(..CHECKS.len()),
            skips_header: random.bool(),
            low_byte_first: random.bool(),
            is_hex: random.u8(..5) == 0,
            is_steady: random.bool(),
        }
    }

    fn number(&self, value: u32, size: usize) -> Vec<u8> {
        if self.low_byte_first {
            value.to_le_bytes()[..size].to_vec()
        } else {
            value.to_be_bytes()[4 - size..].to_vec()
        }
    }

    /// Headers take turns, as requests and replies do, and each goes through every length.
    fn frame(&self, index: usize, random: &mut Rng) -> Vec<u8> {
        let header = &self.headers[index % self.headers.len()];
        let len = self.data_lengths[index / self.headers.len() % self.data_lengths.len()];
        let data: Vec<u8> = match self.is_steady {
            true => (0..len).map(|at| if at % 2 == 0 { 0x40 + random.u8(..24) } else { at as u8 }).collect(),
            false => random_bytes(random, len),
        };
        let frame = [header.clone(), self.number(len as u32, self.length_bytes), data].concat();
        let (size, check) = CHECKS[self.check];
        let checksum = self.number(check(&frame[if self.skips_header { header.len() } else { 0 }..]), size);
        let checksum = if self.is_hex { spaced(&checksum).replace(' ', "").into_bytes() } else { checksum };
        [frame, checksum, self.trailer.clone()].concat()
    }
}

/// Whether what is learned from a rough log of 30 frames finds 60 others in a stream with no boundaries.
fn is_learned(seed: u64) -> bool {
    let (home, random) = (Home::new(), &mut Rng::with_seed(seed));
    let protocol = Invented::new(random);
    let mut heard: Vec<Vec<u8>> = (0..30).map(|index| protocol.frame(index, random)).collect();
    for _ in 0..seed % 3 {
        let mut damaged = heard[random.usize(..heard.len())].clone();
        let at = random.usize(..damaged.len());
        damaged[at] ^= 1 << random.u8(..8);
        heard.push(damaged);
    }
    for frame in heard.iter_mut().filter(|_| seed % 4 == 3).step_by(3) {
        frame.insert(if random.bool() { 0 } else { frame.len() }, [0x00, 0xFF][random.usize(..2)]);
    }
    let fresh: Vec<Vec<u8>> = (0..60).map(|index| protocol.frame(index, random)).collect();
    home.write("heard.log", log_of(&heard)).write("fresh.bin", fresh.concat());
    let learned = home.run("learn heard.log --save f.toml");
    let found = custom_frames(&home.run("decode fresh.bin --format raw --framing f.toml --json").json(), "ok");
    if found != fresh {
        println!("seed {seed}: {} of 60 found in {protocol:02X?}\n{}", found.len(), learned.stdout);
    }
    found == fresh
}

#[test]
fn made_up_protocols_are_learned_well_enough_to_decode_frames_not_yet_seen() {
    let missed: Vec<u64> = seeds(40).filter(|&seed| !is_learned(seed)).collect();
    println!("{} of {} missed", missed.len(), seeds(40).end);
    assert!(missed.len() as u64 <= seeds(40).end / 40, "{missed:?}");
}

#[test]
fn nothing_is_found_in_frames_that_have_no_checksum() {
    for seed in 0..8 {
        let random = &mut Rng::with_seed(seed);
        let (mut level, start) = (random.u8(40..200), random.u8(..));
        let mut frame = |index: u8| {
            level = level.wrapping_add(random.u8(..5)).wrapping_sub(2);
            let len = random.usize(4..30);
            match seed % 4 {
                0 => random_bytes(random, len),
                1 => [vec![0xAA, 0x55, len as u8], random_bytes(random, len), vec![0x16]].concat(),
                2 => vec![0xA5, 0x01, index, 0x00, level, 0x02, 0x30 + random.u8(..12)],
                _ => vec![0xA5, 0x31, 0x17, index, 0x22, index.wrapping_add(start)],
            }
        };
        let frames: Vec<Vec<u8>> = (0..12 + seed as u8 % 5 * 20).map(&mut frame).collect();
        let home = Home::new();
        home.write("log", log_of(&frames)).run("learn log --save f.toml").expect(1, &["none found"]);
        assert!(!home.path("f.toml").exists());
    }
}

#[test]
fn damage_that_repeats_or_that_the_checksum_cannot_see_is_not_learned() {
    let random = &mut Rng::with_seed(3);
    let frame = |data: Vec<u8>| [vec![0xA6], data.clone(), vec![sum(&data) as u8, 0x16]].concat();
    let sound: Vec<Vec<u8>> = (0..40).map(|_| frame(random_bytes(random, 5))).collect();
    let flipped = |index: usize, at: usize| {
        let mut frame = sound[index].clone();
        frame[at] ^= 0x80;
        frame
    };
    let damaged: Vec<Vec<u8>> = (0..12).map(|index| flipped(index, 3)).chain([flipped(0, 0), flipped(1, 7)]).collect();
    let home = Home::new();
    let learned = home.write("log", log_of(&[sound, damaged].concat())).run("learn log --json").json().remove(0);
    assert_eq!((&learned["agreeing"], learned["layouts"].as_array().unwrap().len()), (&json!(40), 1));
    assert_eq!([&learned["layouts"][0]["header"], &learned["layouts"][0]["trailer"]], ["A6", "16"]);
}

#[test]
fn known_frames_are_left_out_even_where_several_came_in_one_read() {
    let exchange = |value: u8| [rtu("01 03 00 00 00 01"), rtu(&format!("01 03 02 00 {value:02X}"))].concat();
    let known: Vec<Vec<u8>> = (0..30).map(exchange).collect();
    let mixed: Vec<Vec<u8>> = (0..14).map(|number| [exchange(number), sensor_frame(number)].concat()).collect();
    let home = Home::new();
    home.write("known", log_of(&known) + &"5A 01 02 03 04\n".repeat(30)).write("mixed", log_of(&mixed));
    home.run("learn known").expect(1, &["only 1 different frame", "60"]);
    home.run("learn mixed").expect(0, &["14 of 14 frames agree", "Left out: 28"]);
    let vendors: Vec<Vec<u8>> = (0..14).map(|value| rtu(&format!("01 78 10 00 {value:02X} A0"))).collect();
    home.write("vendor", log_of(&vendors)).run("learn vendor").expect(0, &["CRC-16/MODBUS", "pass as modbus-rtu"]);
}

#[test]
fn a_copy_of_a_counter_is_no_checksum() {
    let frames: Vec<Vec<u8>> = (0..92).map(|count| vec![0xA5, 0x31, 0x17, count, 0x22, count]).collect();
    Home::new().write("log", log_of(&frames)).run("learn log").expect(1, &["none found"]);
}

#[test]
fn a_few_frames_or_one_repeated_could_be_chance() {
    let home = Home::new();
    home.write("few", log_of(&sensor_frames()[..4]))
        .write("same", log_of(&vec![sensor_frame(1); 50]))
        .write("empty", "");
    home.run("learn few").expect(1, &["none found", "only 4 different frames"]);
    assert_eq!(home.run("learn same --json").expect(1, &[]).json()[0]["found"], false);
    home.run("learn empty").expect(1, &["there are no frames"]);
}

#[test]
fn what_was_found_is_said_in_words_and_in_json() {
    let (home, mut frames) = (Home::new(), sensor_frames());
    frames.extend([bytes("7B 04 05 01 02 03 00 00 7D"), rtu("01 03 00 00 00 02"), sensor_frame(0)]);
    home.write("log", log_of(&frames));
    let said = home.run("learn log").expect(0, &[]).stdout.split_whitespace().collect::<Vec<_>>().join(" ");
    for phrase in [
        "15 of 16 frames agree (14 different",
        "Left out: 1 frame that tap485 already decodes",
        "Header 7B Length a field at offset 1: the frame has that many bytes plus 5",
        "CRC-16/XMODEM of the bytes from offset 1 up to the checksum; before the trailer, low byte first",
        "Trailer 7D Changing bytes 1, 3-5",
        "2 = 05",
        "does not agree: 7B 04 05 01 02 03 00 00 7D",
    ] {
        assert!(said.contains(phrase), "`{phrase}` is not in: {said}");
    }
    let layout = home.run("learn log --json").json()[0]["layouts"][0].clone();
    assert_eq!(
        [&layout["header"], &layout["checksum"]["order"], &layout["changing"]],
        [&json!("7B"), &json!("little"), &json!([1, 3, 4, 5])]
    );
    home.write("taken.toml", "mine").run("learn log --save taken.toml").expect(2, &["never overwritten"]);
    assert_eq!(home.read("taken.toml"), "mine");
}

#[test]
fn frames_are_cut_by_silences_or_by_their_header_when_lines_do_not_show_them() {
    let mut halves = String::new();
    for (second, frame) in sensor_frames().iter().enumerate() {
        let (first, rest) = frame.split_at(4);
        halves += &format!("10:00:{second:02}.100 {}\n10:00:{second:02}.116 {}\n", spaced(first), spaced(rest));
    }
    let pairs: Vec<Vec<u8>> = sensor_frames().chunks(2).map(<[_]>::concat).collect();
    let home = Home::new();
    home.write("halves", halves).write("pairs", log_of(&pairs)).write("raw", sensor_frames().concat());
    home.run("learn halves").expect(0, &["14 of 14 frames agree", "cut by silences"]);
    home.run("learn pairs").expect(0, &["14 of 14 frames agree", "cut at their header"]);
    home.run("learn raw --format raw").expect(0, &["14 of 14 frames agree"]);
}

#[test]
fn a_port_is_only_listened_to() {
    let home = Home::new();
    let line = Line::silent(&home);
    let running = home.start("learn port --for 600s");
    line.wait_until_open();
    for frame in (0..24).map(sensor_frame) {
        pause(40);
        line.write(frame);
    }
    pause(1000);
    running.stop().expect(0, &["CRC-16/XMODEM"]);
    line.assert_nothing_was_sent();
}

#[test]
fn a_framing_finds_verifies_and_completes_frames_among_modbus_and_survives_a_recording() {
    let home = Home::new();
    home.write("log", log_of(&sensor_frames())).write("site/bus.toml", "framing = \"f.toml\"\n");
    home.run("learn log --save site/f.toml").expect(0, &[]);
    let mut damaged = sensor_frame(21);
    damaged[3] ^= 0x10;
    let stream = [sensor_frame(20), rtu("01 03 00 00 00 01"), rtu("01 03 02 00 07"), damaged.clone(), sensor_frame(22)];
    home.write("stream", stream.concat());
    let records =
        home.run("decode stream --format raw --bus site/bus.toml --json --record r.pcapng --save b.toml").json();
    assert_eq!(text_of(&records, "protocol"), ["custom", "modbus-rtu", "modbus-rtu", "custom", "custom"]);
    assert_eq!(custom_frames(&records, "bad"), [damaged]);
    assert_eq!((field(&records[0], "length"), field(&records[0], "trailer")), (&json!(6), &json!("7D")));
    assert_eq!(text_of(&home.run("decode r.pcapng --json").json(), "fields"), text_of(&records, "fields"));
    home.run("decode stream --format raw --bus b.toml").expect(0, &["CRC-16/XMODEM is ", "should be"]);

    let frame = sensor_frame(20);
    let start = spaced(&frame[..frame.len() - 3]);
    for ending in ["+check", "+check 7D"] {
        home.run(&format!("build --framing site/f.toml hex {start} {ending}")).expect(0, &[&spaced(&frame)]);
    }
    home.run("build hex 7B 00 +check").expect(2, &["--framing"]);
    home.run("build --framing site/f.toml hex 7C 00 +check").expect(2, &["start with 7B"]);
}

#[test]
fn what_comes_back_to_a_custom_frame_is_its_reply() {
    let home = Home::new();
    let _line = Line::scripted(&home, vec![(sensor_frame(1), sensor_frame(2))]);
    home.write("log", log_of(&sensor_frames())).run("learn log --save f.toml").expect(0, &[]);
    let command = format!("send port --framing f.toml --json --yes --timeout 5s hex {}", spaced(&sensor_frame(1)));
    let records = home.run(&command).expect(0, &[]).json();
    assert_eq!(text_of(&records, "kind"), ["request", "reply"]);
    assert_eq!(custom_frames(&records, "ok"), [sensor_frame(1), sensor_frame(2)]);
}

#[test]
fn the_version_1_framing_file_opens_whole() {
    let reply = bytes("02 00 11 22 33 44");
    let crc = Crc::<u16>::new(&crc::CRC_16_XMODEM).checksum(&reply).to_le_bytes();
    let frames = [
        bytes("7B 01 02 03 06 7D"),
        [&[0xA5, 0x5A][..], &reply, &crc, &[0x99]].concat(),
        b"$AB,1*1e\r\n".to_vec(),
        b"%041020CB\r".to_vec(),
    ];
    let home = Home::new();
    home.write("f.toml", FRAMING_V1).write("stream", frames.concat());
    let records = home.run("decode stream --format raw --framing f.toml --json").expect(0, &[]).json();
    assert_eq!(custom_frames(&records, "ok"), frames);
    assert_eq!(text_of(&records, "kind")[..2], ["request", "reply"]);
}

#[test]
fn a_framing_leaves_modbus_alone_and_finds_next_to_nothing_in_noise() {
    let home = Home::new();
    home.write("log", log_of(&sensor_frames())).run("learn log --save f.toml").expect(0, &[]);
    home.write("noise", random_bytes(&mut Rng::with_seed(1), 1 << 16));
    let records = home.run("decode noise --format raw --framing f.toml --json").json();
    assert_eq!(custom_frames(&records, "ok").len(), 0);
    let modbus: BTreeSet<Vec<u8>> = (0..20).map(|number| rtu(&format!("7B 03 00 {number:02X} 00 02"))).collect();
    home.write("modbus", modbus.into_iter().flatten().collect::<Vec<u8>>());
    assert_eq!(
        text_of(&home.run("decode modbus --format raw --framing f.toml --json").json(), "protocol"),
        ["modbus-rtu"; 20]
    );
}
