//! Names what is wrong with the bus, from listening alone.
//!
//! A capture is judged a stretch at a time. Rules decide on the stretch, and quote their numbers from the whole.
//!
//! The way through:
//! - [`stream`]: the [`Doctor`], which cuts the events into stretches; [`explain`]: the same for one exchange
//! - [`examination`]: the order of the rules; [`conclusion`]: all stretches together; [`finding`]: the result
//! - [`suspicion`], [`remark`]: what a rule says, with a cause and without
//!
//! What the rules look at:
//! - [`other_traffic`], [`text`]: other protocols and consoles, set aside first; [`retry`] limits the search
//! - [`lone_bytes`]: requests to T26s and M5000s that have never answered
//! - [`sorting`]: one pass over the rest, which gives a [`survey`] of [`exchange`]s, strays and [`incident`]s
//! - [`repair`]: damage that can be undone; [`regular_damage`]: damage too regular to be noise
//! - [`tally`]: the whole capture's counts, with a [`track`] of [`episode`]s for each [`symptom`]
//!
//! The rules, with the [`thresholds`] that they share:
//! - [`unreadable`]: nothing can be read; [`misread`] and [`unscramble`] prove why, and [`bursts`] guesses
//! - [`changed_bytes`], [`drivers`], [`wiring`]: some frames are damaged
//! - [`timing`], [`collisions`], [`late_reply`], [`outage`]: frames come at the wrong time
//! - [`refusals`], [`misdirected`], [`no_reply`]: requests are refused or ignored
//! - [`unclear`]: what was seen, where none of those has evidence

#[cfg(test)]
mod accuracy;
mod bursts;
mod changed_bytes;
mod collisions;
mod conclusion;
mod drivers;
mod episode;
mod examination;
mod exchange;
mod explain;
mod finding;
mod health;
mod incident;
mod late_reply;
mod lone_bytes;
mod misdirected;
mod misread;
mod no_reply;
mod other_traffic;
mod outage;
mod refusals;
mod regular_damage;
mod remark;
mod repair;
mod retry;
mod sorting;
mod stream;
mod survey;
mod suspicion;
mod symptom;
mod tally;
mod text;
mod thresholds;
mod timing;
mod track;
mod unclear;
mod unreadable;
mod unscramble;
mod wiring;

pub use episode::{Episode, clock_seconds};
pub use explain::{Explanation, explain_exchange};
pub use finding::{Diagnosis, Verdict};
pub use health::Health;
