//! Finds the mark that says which way a line's bytes went.

use std::sync::LazyLock;

use regex::Regex;

use super::pattern;
use crate::protocol::Origin;

#[derive(Clone, Copy, PartialEq)]
pub struct Mark {
    pub origin: Origin,
    /// Where in the line the mark ends.
    pub end: usize,
    /// The word also turns up in lines about other things, as `read` does.
    pub is_weak: bool,
}

/// Sent and received, most telling first: `[RTU]>Rx >` is received, and `read request` is sent.
const TIERS: [(&str, &str, bool); 4] = [
    (
        "txd?|send|sent|sending|snd|transmit|transmitted|transmitting",
        "rxd?|recv|rcvd?|recvd|receive|received|receiving",
        false,
    ),
    ("request|req|query", "response|resp|rsp|reply|answer", true),
    ("", "", false),
    ("write|writing|wrote|written|out|w|t", "read|got|in|r", true),
];
const SENT_SIGNS: &str = r"发送|发|發|→|>>|-+>|=>|^[\[\]\s]*>";
const RECEIVED_SIGNS: &str = r"接收|收|←|<<|<-|<=|^[\[\]\s]*<(?:\s|$)";

static PATTERNS: LazyLock<Vec<Regex>> = LazyLock::new(|| {
    let tier = |(sent, received, _): &(&str, &str, bool)| match *sent {
        "" => pattern(&format!("(?<sent>{SENT_SIGNS})|(?<received>{RECEIVED_SIGNS})")),
        _ => pattern(&format!("(?:^|[^A-Za-z])(?i-u:(?<sent>{sent})|(?<received>{received}))(?:$|[^A-Za-z])")),
    };
    TIERS.iter().map(tier).collect()
});

pub fn find(line: &str) -> Option<Mark> {
    PATTERNS.iter().zip(TIERS).find_map(|(pattern, (.., is_weak))| {
        let captures = pattern.captures(line)?;
        let sent = captures.name("sent").map(|found| (Origin::Sent, found));
        let (origin, found) = sent.or(captures.name("received").map(|found| (Origin::Heard, found)))?;
        Some(Mark { origin, end: found.end(), is_weak })
    })
}
