//! One file a fault, and the table that orders them.
//!
//! A rule claims the incidents that it explains, and the rules after it see only what is left, and their [`context`].
//! [`unreadable`] and [`misreading`] serve the three faults that leave nothing readable: swapped wires, [`wrong_baud`]
//! and [`wrong_parity`]. [`outage`] is judged on the whole capture, and so is not in the table.

mod broadcast_read;
mod console_on_bus;
pub mod context;
mod driver_off_early;
mod driver_off_late;
mod duplicate_address;
mod echo;
mod late_reply;
pub mod misreading;
mod no_bias;
pub mod no_reply;
mod noise;
pub mod outage;
mod poll_too_fast;
mod refused;
mod swapped_crc;
mod text_mode;
mod two_masters;
mod unreadable;
mod wrong_baud;
mod wrong_framing;
mod wrong_parity;

use crate::doctor::survey::stretch::Survey;
use crate::doctor::suspicion::Suspicion;
use crate::link::Fault;
use context::RuleContext;

type Rule = fn(&Survey, &mut RuleContext) -> Vec<Suspicion>;

/// The surer a rule's evidence, the earlier it comes.
pub const RULES: [Rule; 20] = [
    // The bytes prove these.
    console_on_bus::check,
    swapped_crc::check,
    text_mode::check,
    unreadable::check,
    echo::check,
    wrong_framing::check,
    broadcast_read::check,
    refused::check,
    // One sender's trouble, which has a shape or a rhythm of its own.
    no_reply::check_dropouts,
    driver_off_early::check,
    driver_off_late::check,
    poll_too_fast::check,
    late_reply::check,
    no_reply::check_dead,
    duplicate_address::check,
    // Trouble that can fall on anyone.
    two_masters::check,
    no_bias::check,
    noise::check,
    wrong_parity::check,
    // Silence is a symptom of most other faults, so it is named only where none of them explains it.
    no_reply::check,
];

/// The order of the report: causes come before their symptoms, and within a rank the weightier comes first.
pub fn rank(suspicion: &Suspicion) -> (u8, std::cmp::Reverse<usize>) {
    let rank = match suspicion.fault {
        Fault::SwappedCrc | Fault::TextMode | Fault::ConsoleOnBus => 0,
        Fault::WrongFraming | Fault::BroadcastRead | Fault::Refused => 2,
        Fault::Outage => 3,
        Fault::NoReply => 4,
        _ => 1,
    };
    (rank, std::cmp::Reverse(suspicion.weight))
}
