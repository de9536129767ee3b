//! The filter language, shared by the console and `decode --filter`, and choosing a stretch of a source by its times.
//!
//! - [`expression`]: the [`Filter`] itself; [`condition`]: the tests that it is made of; [`matching`]: running them
//! - [`tokens`], [`vocabulary`], [`parse`], [`parse_time`]: text to tests
//! - [`contradiction`]: refusing what can never match
//! - [`time`]: times as people type them; [`window`]: `--from` and `--to`
//! - [`chooser`]: a filter over a stream of events, with `--context`

mod chooser;
mod condition;
mod contradiction;
mod expression;
mod matching;
mod parse;
mod parse_time;
mod time;
mod tokens;
mod vocabulary;
mod window;

pub use chooser::{Chooser, Chosen};
pub use expression::{EventSummary, Filter};
pub use time::{ClockTime, Extent, Period};
pub use window::Window;
