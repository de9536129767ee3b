//! What everything that transmits has in common: it gives requests, and takes their outcomes.

use super::report::Report;
use crate::base::time::Moment;
use crate::device::Registry;
use crate::device::bus::bus_file::Listed;
use crate::link::Line;
use crate::master::transaction::request::{Outcome, Request, Want};
use crate::master::transaction::transactor::Transactor;
use crate::protocol::Station;

pub struct JobContext<'a> {
    pub now: Moment,
    /// The port's usual settings.
    pub line: Line,
    pub registry: &'a Registry,
    pub transactor: &'a Transactor,
}

/// What an outcome gives the user to hear.
pub enum JobNews {
    Report(Report),
    Found(Listed),
    /// A device has failed its last try at a request.
    Failed(Station),
}

pub trait Job {
    fn is_done(&self) -> bool;

    fn next(&mut self, context: &JobContext) -> Want;

    /// Takes the outcome of the request that [`next`](Self::next) gave, which went out as `sent`.
    fn finish(&mut self, sent: &Request, outcome: &Outcome, context: &JobContext) -> Option<JobNews>;
}
