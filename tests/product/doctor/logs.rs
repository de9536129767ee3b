//! Logs to give the doctor, and its answers in a form that is easy to compare.

use serde_json::{Value, json};

use crate::support::program::Home;
use crate::support::traffic::{bytes, spaced, ts_com, with_crc16};

/// A frame, and the milliseconds since the one before.
pub type Timed = (u32, Vec<u8>);

/// It begins at 10:00:00.
pub fn log(frames: impl IntoIterator<Item = Timed>) -> String {
    let mut now = 36_000_000;
    let line = |(pause, frame): Timed| {
        now += pause;
        let seconds = now / 1000;
        format!(
            "[{:02}:{:02}:{:02}.{:03}] {}\n",
            seconds / 3600,
            seconds / 60 % 60,
            seconds % 60,
            now % 1000,
            spaced(&frame)
        )
    };
    frames.into_iter().map(line).collect()
}

pub fn diagnose(log: &str) -> Value {
    let output = Home::new().run_with(&["doctor", "--json"], log);
    let diagnosis = output.json().remove(0);
    assert_eq!(output.code, Some(i32::from(diagnosis["verdict"] != "healthy")));
    diagnosis
}

pub fn faults(diagnosis: &Value) -> Value {
    diagnosis["findings"].as_array().unwrap().iter().map(|it| json!([it["fault"], it["address"]])).collect()
}

pub fn findings(log: &str) -> Value {
    faults(&diagnose(log))
}

/// Twenty rounds of a good exchange followed by what `rest` gives for that round.
pub fn rounds_of(mut rest: impl FnMut(u8) -> Vec<Timed>) -> String {
    log((0..20).flat_map(|round| [(900, ts_com().0), (20, ts_com().1)].into_iter().chain(rest(round))))
}

pub fn rounds(rest: &[(u32, &str)]) -> String {
    rounds_of(|_| rest.iter().map(|(pause, hex)| (*pause, bytes(hex))).collect())
}

/// A read of two holding registers.
pub fn read(address: u8) -> Vec<u8> {
    with_crc16(&[address, 3, 0, 0, 0, 2])
}

/// Its reply, with values that change with `round`.
pub fn reply(address: u8, round: u8) -> Vec<u8> {
    with_crc16(&[address, 3, 4, 1, round.wrapping_mul(7), 2, round.wrapping_mul(13)])
}

pub fn assert_says(text: &Value, phrase: &str) {
    assert!(text.to_string().contains(phrase), "no `{phrase}` in {text}");
}
