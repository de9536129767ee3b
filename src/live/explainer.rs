//! The doctor's word on an exchange that failed.

use crate::analysis::Record;
use crate::doctor::{Explanation, explain_exchange};
use crate::link::{Fault, Line};
use crate::master::Outcome;
use crate::protocol::Address;

/// One request, with everything that came back to it.
pub struct OwnExchange<'a> {
    pub records: &'a [Record],
    pub line: Line,
    pub outcome: &'a Outcome,
}

impl OwnExchange<'_> {
    /// `None` for a success, and for a wrong reply or a port's failure, which explain themselves.
    fn explain(&self) -> Option<Explanation> {
        match self.outcome {
            Outcome::NoReply | Outcome::Damaged(_) | Outcome::Exception(_) => explain_exchange(self.records, self.line),
            _ => None,
        }
    }

    pub fn explanation(&self) -> Option<String> {
        Some(self.explain()?.to_string().trim_end().to_owned())
    }
}

/// For jobs that fail again and again in the same way: the causes that have been explained, by address.
#[derive(Default)]
pub struct Explained(Vec<(Option<Address>, Option<Fault>)>);

impl Explained {
    /// The explanation, unless this device's failures have had one of that cause.
    pub fn news(&mut self, exchange: &OwnExchange) -> Option<String> {
        let explanation = exchange.explain()?;
        let cause = (exchange.records.first()?.address, explanation.fault);
        if self.0.contains(&cause) {
            return None;
        }
        self.0.push(cause);
        Some(explanation.to_string())
    }
}
