//! A value is a reading only if its length, its unit and its request are the expected ones.

use std::io::Write;

use crate::support::line::Line;
use crate::support::other_traffic::{cjt188, dlt645};
use crate::support::program::{Home, decode, readings, text_of};
use crate::support::traffic::{rtu, spaced, with_crc16};

fn values(bytes: Vec<u8>, flags: &[&str]) -> Vec<String> {
    let readings = readings(&decode(spaced(&bytes), flags));
    readings.iter().map(|reading| reading.split_once(' ').unwrap().1.to_owned()).collect()
}

#[test]
fn a_meters_block_with_values_of_another_width_gives_none() {
    let block = |values: &[&str]| self::values(dlt645(0, "000000000042", 0x91, values), &[]);
    assert_eq!(block(&["0202FF00", "005000", "005000", "005000"])[2], "current-c 5.0 A");
    assert_eq!(block(&["0202FF00", "00050000", "00050000", "00050000"]), [""; 0]);
    assert_eq!(block(&["0203FF00", "000000010000", "000000010000", "000000000000", "000000000000"]), [""; 0]);
    // There may be more tariffs than we name, but then they add up to the total.
    let tariffs = ["00001000", "00002000", "00003000", "00000500", "00003500"];
    assert_eq!(block(&[&["0001FF00", "00010000"][..], &tariffs].concat())[0], "forward-active-energy 100.0 kWh");
    assert_eq!(block(&["0001FF00", "000001000000", "000000200000", "000000300000", "000000500000"]), [""; 0]);
}

#[test]
fn a_water_meters_volume_needs_a_unit_of_volume() {
    let with_unit = |unit: &str| {
        let data = format!("1F 90 00 34 12 00 00 {unit} 00 00 00 00 FF 00 00 00 00 00 00 00 00 00");
        values(cjt188(0, 0x10, "00000000004711", 0x81, &data), &[])
    };
    assert_eq!(with_unit("2C"), ["volume 12.34 m³"]);
    assert_eq!(with_unit("29"), ["volume 12.34 L"]);
    assert_eq!([with_unit("05"), with_unit("35")], [[""; 0]; 2]);
}

/// The floats from 2000 on of a DDSU666, and of a DDSU666-H.
const PLAIN: [f32; 17] = [231.5, 2.0, 0.45, 0.1, 0.46, 0.97, 0.0, 50.0, 0., 0., 0., 0., 0., 0., 0., 0., 0.];
const MODEL_H: [f32; 17] = [231.5, 2.0, 0.0, 0.45, 0.45, 0.0, 0.1, 0.1, 0., 0.46, 0., 0., 0.97, 0., 0., 0., 50.0];

fn meter_reply(request: &[u8], floats: &[f32]) -> Vec<u8> {
    let all = floats.iter().flat_map(|float| float.to_be_bytes()).chain([0; 40]);
    let data = all.skip(usize::from(request[3]) * 2).take(usize::from(request[5]) * 2);
    with_crc16(&[request[0], request[1], request[5] * 2].into_iter().chain(data).collect::<Vec<u8>>())
}

#[test]
fn a_ddsu666_is_read_by_either_function_and_another_model_is_not_read_as_one() {
    let exchange = |function: &str, floats| {
        let request = rtu(&format!("0B {function} 20 00 00 22"));
        [request.clone(), meter_reply(&request, floats)].concat()
    };
    for function in ["03", "04"] {
        assert_eq!(values(exchange(function, &PLAIN), &["--device", "ddsu666:11"])[2], "power 0.45 kW");
    }
    assert_eq!(values(exchange("03", &MODEL_H), &["--device", "ddsu666-h:11"])[2], "power 0.45 kW");
    for (floats, device) in [(&MODEL_H, "ddsu666"), (&PLAIN, "ddsu666-h")] {
        let records = decode(spaced(&exchange("03", floats)), &["--device", &format!("{device}:11")]);
        assert_eq!(readings(&records), [""; 0]);
        assert!(text_of(&records, "summary")[1].contains(&format!("not a {device}, so no readings: its frequency")));
    }

    let home = Home::new();
    let _line = Line::answering(&home, |request, bus| bus.write_all(&meter_reply(request, &MODEL_H)).unwrap());
    let polled = home.run("poll port --device ddsu666:11 --count 1 --yes --json").expect(0, &["not a ddsu666"]);
    assert_eq!(readings(&polled.json()), [""; 0]);
}

#[test]
fn a_late_reply_is_not_read_as_the_answer_to_the_next_request() {
    let (voltage, current) = (rtu("01 04 04 43 66 00 00"), rtu("01 04 04 40 90 00 00"));
    let asked = [rtu("01 04 00 00 00 02"), rtu("01 04 00 06 00 02")].concat();
    let read = |replies: &[Vec<u8>]| values([asked.clone(), replies.concat()].concat(), &["--device", "sdm120:1"]);
    assert_eq!(read(&[voltage, current.clone()]), ["voltage 230.0 V", "current 4.5 A"]);
    assert_eq!(read(&[current]), ["current 4.5 A"]);
}

#[test]
fn a_filter_on_a_register_finds_every_way_of_writing_it() {
    let writes = [
        rtu("01 06 00 64 03 B6"),
        rtu("01 06 00 64 03 B6"),
        rtu("01 10 00 63 00 02 04 00 01 03 B6"),
        rtu("01 10 00 63 00 02"),
        rtu("01 06 00 65 03 B6"),
    ];
    for (filter, count) in [("register[100] = 950", 3), ("register[100]", 3), ("register = 950", 4)] {
        assert_eq!(decode(spaced(&writes.concat()), &["--filter", filter]).len(), count, "{filter}");
    }
}
