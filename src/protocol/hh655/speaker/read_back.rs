//! Whether a display's status shows a command carried out.

use chrono::{NaiveTime, Timelike};

use crate::protocol::hh655::command::Command;
use crate::protocol::hh655::status::{Alarms, Status};
use crate::protocol::hh655::values::Limits;
use crate::protocol::speaker::Shown;

const HALF_A_DAY: u32 = 12 * 3600;
/// How many seconds the clock may have run on between being set and being read.
const MOST_SECONDS_AHEAD: u32 = 10;
/// Where a reply holds the temperature limits, a byte each.
const TEMPERATURE_LIMITS: std::ops::Range<usize> = 13..15;

/// The manual says that 14:00 is shown as 02:00, and not whether the reply holds it so too.
fn time(wanted: NaiveTime, status: &Status) -> Shown {
    let text = status.clock.map_or("an impossible date".to_owned(), |clock| clock.to_string());
    let Some(clock) = status.clock else { return Shown { has_taken: false, text } };
    let is_just_ahead = |period: u32| {
        (2 * HALF_A_DAY + clock.num_seconds_from_midnight() - wanted.num_seconds_from_midnight()) % period
            <= MOST_SECONDS_AHEAD
    };
    if is_just_ahead(2 * HALF_A_DAY) {
        Shown { has_taken: true, text }
    } else if clock.hour() <= 12 && is_just_ahead(HALF_A_DAY) {
        Shown { has_taken: true, text: text + " on its 12-hour clock" }
    } else {
        Shown { has_taken: false, text }
    }
}

/// The reply has whole units up to 99.
fn is_near(wanted: f64, shown: f64) -> bool {
    (wanted.min(99.0) - shown).abs() < 1.0
}

/// The top bit of a temperature limit is both its sign and part of 80 to 99, so 85 is also -5.
fn temperature_limit(wanted: f64, byte: u8) -> Option<f64> {
    let digits = |byte: u8| f64::from((byte >> 4) * 10 + (byte & 15));
    let negative = (byte & 0x80 != 0).then(|| 0.0 - digits(byte & 0x7F));
    negative.into_iter().chain([digits(byte)]).find(|shown| is_near(wanted, *shown))
}

fn limits(has_taken: bool, Limits { low, high }: Limits) -> Shown {
    Shown { has_taken, text: format!("limits {low} to {high} (it reports whole units)") }
}

fn temperature_limits(wanted: Limits, status: &Status, bytes: &[u8]) -> Shown {
    match (temperature_limit(wanted.low, bytes[0]), temperature_limit(wanted.high, bytes[1])) {
        (Some(low), Some(high)) => limits(true, Limits { low, high }),
        _ => limits(false, status.temperature_limits),
    }
}

pub fn shown(command: Command, status: &Status, reply: &[u8]) -> Shown {
    match command {
        Command::Date(date) => Shown {
            has_taken: status.clock.is_some_and(|clock| clock.date() == date),
            text: status.clock.map_or("an impossible date".to_owned(), |clock| clock.to_string()),
        },
        Command::Time(wanted) => time(wanted, status),
        Command::TemperatureAlarm(wanted) => temperature_limits(wanted, status, &reply[TEMPERATURE_LIMITS]),
        Command::HumidityAlarm(wanted) => {
            let shown = status.humidity_limits;
            limits(is_near(wanted.low, shown.low) && is_near(wanted.high, shown.high), shown)
        }
        Command::Emergency(is_raised) => Shown {
            has_taken: is_raised == (status.alarms.0 & Alarms::COMPUTER != 0),
            text: format!("alarms: {}", status.alarms),
        },
        Command::SetAddress(new) => {
            Shown { has_taken: status.address == new, text: format!("address {}", status.address) }
        }
        Command::Blink(_) | Command::Identify | Command::Read => {
            Shown { has_taken: false, text: "nothing of it".into() }
        }
    }
}
