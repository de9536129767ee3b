//! The doctor's word on an exchange that failed.

use crate::analysis::doctor::{Explanation, explain_exchange};
use crate::link::{Fault, Line};
use crate::master::Outcome;
use crate::protocol::{Address, Frame};

/// One request, with everything that came back to it.
pub struct Exchange<'a> {
    pub request: &'a Frame,
    pub heard: &'a [Frame],
    pub line: Line,
    pub outcome: &'a Outcome,
    /// It went to a Modbus TCP server, and not over a wire.
    pub is_carried: bool,
}

impl Exchange<'_> {
    /// `None` for a success, and for a wrong reply or a port's failure, which explain themselves.
    fn explain(&self) -> Option<Explanation> {
        match self.outcome {
            Outcome::NoReply if self.is_carried => Some(Explanation {
                fault: Some(Fault::NoReply),
                seen: "The server took the request and did not answer it.".into(),
                action: "Check the unit number: a server that is itself the device often wants 1, 255 or 0.".into(),
            }),
            Outcome::NoReply | Outcome::Damaged(_) | Outcome::Exception(_) => {
                Some(explain_exchange(self.request, self.heard, self.line))
            }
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
    pub fn news(&mut self, exchange: &Exchange) -> Option<String> {
        let explanation = exchange.explain()?;
        let cause = (exchange.request.own_address(), explanation.fault);
        if self.0.contains(&cause) {
            return None;
        }
        self.0.push(cause);
        Some(explanation.to_string())
    }
}
