//! The doctor's word on an exchange that failed.

use crate::analysis::doctor::explain_exchange;
use crate::link::{Fault, Line};
use crate::master::Outcome;
use crate::protocol::{Address, Frame};

/// One request, with everything that came back to it.
pub struct Exchange<'a> {
    pub request: &'a Frame,
    pub heard: &'a [Frame],
    pub line: Line,
    pub outcome: &'a Outcome,
}

impl Exchange<'_> {
    /// A wrong reply and a port's failure explain themselves.
    fn needs_explaining(&self) -> bool {
        matches!(self.outcome, Outcome::NoReply | Outcome::Damaged(_) | Outcome::Exception(_))
    }

    pub fn explanation(&self) -> Option<String> {
        self.needs_explaining().then(|| explain_exchange(self.request, self.heard, self.line).to_string())
    }
}

/// For jobs that fail again and again in the same way: the causes that have been explained, by address.
#[derive(Default)]
pub struct Explained(Vec<(Option<Address>, Option<Fault>)>);

impl Explained {
    /// The explanation, unless this device's failures have had one of that cause.
    pub fn news(&mut self, exchange: &Exchange) -> Option<String> {
        if !exchange.needs_explaining() {
            return None;
        }
        let explanation = explain_exchange(exchange.request, exchange.heard, exchange.line);
        let cause = (exchange.request.own_address(), explanation.fault);
        if self.0.contains(&cause) {
            return None;
        }
        self.0.push(cause);
        Some(explanation.to_string())
    }
}
