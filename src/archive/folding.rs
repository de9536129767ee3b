//! Tells which polls only repeat the last one, so that the Bus pane can show changes alone.

use std::collections::HashMap;

use super::rows::Position;
use crate::analysis::Record;
use crate::base::bytes::Bytes;
use crate::protocol::Kind;

/// More different requests than this are no polling cycle, and are forgotten to bound the memory.
const MOST_POLLS: usize = 1024;

/// The last exchange of one request that was not a repeat.
struct Poll {
    /// Empty if there was none.
    reply: Bytes,
    request_row: Position,
    outcome_row: Position,
}

#[derive(Default)]
pub struct Folding {
    /// By the bytes of the request.
    polls: HashMap<Bytes, Poll>,
    /// A known request, kept out of view until its outcome shows whether it is a repeat.
    pub deferred: Option<Position>,
}

/// A request with its reply or its time-out.
pub struct FoldedExchange<'a> {
    pub request: &'a Record,
    pub request_row: Position,
    pub reply: Option<&'a Record>,
    pub outcome_row: Position,
}

impl Folding {
    pub fn is_known_request(&self, record: &Record) -> bool {
        record.frame.kind == Kind::Request && self.polls.contains_key(&record.frame.bytes)
    }

    /// If `exchange` is a read that went as it did the last time, the row of that time's outcome.
    /// Rows before `oldest` are out of reach, so nothing is folded into them.
    pub fn repeated(&mut self, exchange: FoldedExchange, oldest: Position) -> Option<Position> {
        let FoldedExchange { request, request_row, reply, outcome_row } = exchange;
        if !request.frame.as_request().is_read() {
            return None;
        }
        let reply = reply.map_or(&[][..], |reply| &reply.frame.bytes);
        if let Some(last) = self.polls.get(&request.frame.bytes)
            && last.reply[..] == *reply
            && last.request_row >= oldest
            && last.request_row != request_row
        {
            self.deferred.take_if(|deferred| *deferred == request_row);
            return Some(last.outcome_row);
        }
        if self.polls.len() >= MOST_POLLS {
            self.polls.clear();
        }
        self.polls.insert(request.frame.bytes.clone(), Poll { reply: reply.into(), request_row, outcome_row });
        None
    }
}
