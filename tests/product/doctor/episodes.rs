//! Brief faults in long captures: found, timed, and counted as the table counts them.

use serde_json::{Value, json};

use super::logs::{assert_says, diagnose, faults, log, read, reply};
use crate::support::program::Home;
use crate::support::traffic::{rtu, spaced};

#[derive(Clone, Copy, PartialEq)]
enum Turn {
    Answered,
    Unanswered,
    NotAsked,
    AnsweredAfterAWrite,
}

/// Four devices, each polled once a second from 10:00:00. `turn` is given the second and the address.
fn polled(seconds: u32, turn: impl Fn(u32, u8) -> Turn) -> String {
    let mut frames = Vec::new();
    for (second, address) in (0..seconds).flat_map(|second| (1..=4).map(move |address| (second, address))) {
        let (at, turn) = (second * 1000 + u32::from(address - 1) * 250, turn(second, address));
        if turn != Turn::NotAsked {
            frames.push((at, read(address)));
        }
        if matches!(turn, Turn::Answered | Turn::AnsweredAfterAWrite) {
            frames.push((at + 20, reply(address, second as u8)));
        }
        if turn == Turn::AnsweredAfterAWrite {
            frames.extend([at + 100, at + 120].map(|at| (at, rtu("04 06 00 09 00 01"))));
        }
    }
    let mut before = 0;
    log(frames.into_iter().map(|(at, frame)| (at - std::mem::replace(&mut before, at), frame)))
}

fn spans(finding: &Value) -> Value {
    finding["episodes"].as_array().unwrap().iter().map(|it| json!([it["from"], it["to"]])).collect()
}

#[test]
fn one_dropout_is_timed_wherever_it_falls_and_counted_as_in_the_table() {
    // The doctor examines 3000 frames at a time, and the first 3000 end at second 375.
    for (start, from, to) in [(365, "10:06:05.250", "10:06:24.250"), (900, "10:15:00.250", "10:15:19.250")] {
        let is_down = |second, address| address == 2 && (start..start + 20).contains(&second);
        let diagnosis =
            diagnose(&polled(
                1200,
                |second, address| if is_down(second, address) { Turn::Unanswered } else { Turn::Answered },
            ));
        let (finding, row) = (&diagnosis["findings"][0], &diagnosis["devices"][1]);
        assert_eq!(faults(&diagnosis), json!([["no-reply", 2]]));
        assert_eq!(spans(finding), json!([[from, to]]));
        assert_eq!(json!([finding["count"], row["timeouts"], row["requests"]]), json!([20, 20, 1200]));
        assert_says(&finding["evidence"], "20 of 1200 requests");
    }
}

#[test]
fn a_silent_bus_is_an_outage_and_a_master_that_polls_in_bursts_is_not() {
    let outage =
        diagnose(&polled(900, |second, _| if (400..420).contains(&second) { Turn::NotAsked } else { Turn::Answered }));
    assert_eq!(faults(&outage), json!([["outage", null]]));
    assert_eq!(spans(&outage["findings"][0]), json!([["10:06:39.770", "10:07:00.000"]]));
    for burst in [1, 8] {
        let bursts = polled(600, |second, _| if second % 60 < burst { Turn::Answered } else { Turn::NotAsked });
        assert_eq!(diagnose(&bursts)["verdict"], "healthy", "{burst}");
    }
}

#[test]
fn episodes_give_their_period_their_company_and_the_write_before() {
    let log = polled(1200, |second, address| match (second % 300, address) {
        (98, 4) => Turn::AnsweredAfterAWrite,
        (100..110, 2 | 3) => Turn::Unanswered,
        _ => Turn::Answered,
    });
    let diagnosis = diagnose(&log);
    let finding = &diagnosis["findings"][0];
    let last = &finding["episodes"][3];
    assert_eq!(faults(&diagnosis), json!([["no-reply", 2], ["no-reply", 3]]));
    assert_eq!(json!([finding["count"], finding["period_s"], last["with"]]), json!([40, 300.0, ["modbus:3"]]));
    assert_eq!(json!([last["last_write"]["time"], last["last_write"]["station"]]), json!(["10:16:38.850", "modbus:4"]));
    let phrases = ["4 episodes, recurring every 5 min", "10:01:40 to 10:01:49 (9.0 s)", "From   10:00:00"];
    Home::new().run_with(&["doctor"], log).expect(1, &phrases);
}

#[test]
fn stray_misses_do_not_hide_the_period_of_the_dropouts() {
    let is_missed = |second: u32| (100..110).contains(&(second % 300)) || [17, 230, 251, 590, 833].contains(&second);
    let log = polled(
        1200,
        |second, address| if address == 2 && is_missed(second) { Turn::Unanswered } else { Turn::Answered },
    );
    assert_eq!(diagnose(&log)["findings"][0]["period_s"], 300.0);
}

#[test]
fn a_source_with_no_times_has_no_episodes() {
    let finding = &diagnose(&format!("{}\n", spaced(&read(1))).repeat(9))["findings"][0];
    assert_eq!(json!([finding["fault"], finding["episodes"]]), json!(["no-reply", []]));
}
