//! Follows a system-call trace, where only the reads and writes of the port's descriptor are the bus.

use std::collections::HashMap;
use std::sync::LazyLock;

use regex::Regex;

use super::direction;
use super::found::{Completeness, Printed, pattern};
use super::label::is_shortened;
use super::strings::{self, Quoted};
use crate::base::time::Stamp;

static CALL: LazyLock<Regex> = LazyLock::new(|| {
    pattern(r"\b(?<name>[a-z_0-9]+)\((?<fd>[0-9]+|AT_FDCWD)?(?:<(?<path>[^>]*)>)?[^=]*.*\) += (?<result>-?[0-9]+)")
});

/// Descriptors up to this one are the program's own input and output.
const STANDARD_ERROR: u16 = 2;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TracedCall {
    OnTheBus,
    Other,
}

#[derive(Default)]
pub struct Trace {
    is_port: HashMap<u16, bool>,
}

fn names_port(path: &str) -> bool {
    ["tty", "pts/", "pty", "serial", "rs485"].iter().any(|part| path.contains(part))
}

impl Trace {
    /// `None` if the line is no system call.
    pub fn follow(&mut self, line: &str) -> Option<TracedCall> {
        if !line.contains(" = ") {
            return None;
        }
        let call = CALL.captures(line)?;
        let number = |name| call.name(name).and_then(|digits| digits.as_str().parse::<u16>().ok());
        match (&call["name"], number("fd"), number("result")) {
            ("open" | "openat", _, Some(fd)) => {
                let path = strings::find(line).next().map(|string| string.characters()).unwrap_or_default();
                self.is_port.insert(fd, names_port(&String::from_utf8_lossy(&path)));
            }
            ("close", Some(fd), _) => drop(self.is_port.remove(&fd)),
            ("read" | "write" | "readv" | "writev", Some(fd), Some(_)) => {
                let is_port = match (self.is_port.get(&fd), call.name("path")) {
                    (Some(is_port), _) => *is_port,
                    (None, Some(path)) => fd > STANDARD_ERROR && names_port(path.as_str()),
                    // A trace that began after the port was opened does not say which descriptor it is.
                    (None, None) => fd > STANDARD_ERROR && !self.is_port.values().any(|is_port| *is_port),
                };
                if is_port {
                    return Some(TracedCall::OnTheBus);
                }
            }
            _ => {}
        }
        Some(TracedCall::Other)
    }
}

/// The strings of a call on the port. `readv` and `writev` have several.
pub fn messages_in(line: &str, time: Option<Stamp>) -> Vec<Printed> {
    let call = line.split('"').next().unwrap_or_default();
    let origin = direction::find(&call.replace("v(", "(")).map(|mark| mark.origin);
    let message = |string: Quoted| {
        let extent = if is_shortened(&line[string.span.end..]) { Completeness::Head } else { Completeness::Entry };
        Printed { bytes: string.characters(), time, origin, form: "strace".into(), extent, ..Printed::default() }
    };
    strings::find(line).map(message).collect()
}
