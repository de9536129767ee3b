//! The parts of one protocol, as the table lists them.

use super::facts::Facts;
use super::speaker::{Dialect, Guard};
use super::traits::{Conversation, Describer, Finder};

pub struct Definition {
    pub facts: Facts,
    pub finder: &'static dyn Finder,
    pub conversation: &'static dyn Conversation,
    pub describer: &'static dyn Describer,
    pub guard: Option<&'static dyn Guard>,
    /// Empty if it is only listened to.
    pub dialects: &'static [Dialect],
}

impl Definition {
    pub const fn listened_to(facts: Facts, rules: &'static (impl Finder + Conversation + Describer)) -> Self {
        Self { facts, finder: rules, conversation: rules, describer: rules, guard: None, dialects: &[] }
    }
}
