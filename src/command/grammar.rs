//! A line's first word chooses the grammar for the rest.

use super::order::Order;
use super::{hh655, modbus, raw};
use crate::device::Library;
use crate::protocol::Protocol;
use crate::protocol::words::{Mistake, Next, Words};

pub const LONGEST_LINE: usize = 4096;

fn first_words(library: &Library) -> Vec<&'static str> {
    library.profiles().iter().map(|profile| profile.name.as_str()).chain(["hex"]).collect()
}

fn order(words: &mut Words, library: &Library) -> Result<Order, Mistake> {
    let names = first_words(library);
    let order = match library.profiles().get(words.choice("a kind of device", &names)?) {
        None => raw::parse(words),
        Some(profile) if profile.protocol == Protocol::Hh655 => hh655::parse(words),
        Some(profile) if profile.protocol.is_modbus() && profile.registers.is_empty() => modbus::parse_plain(words),
        Some(profile) => modbus::parse_profile(words, profile),
    }?;
    words.finish().map(|()| order)
}

pub fn parse(line: &str, library: &Library) -> Result<Order, Mistake> {
    if line.len() > LONGEST_LINE {
        return Err(Mistake::at(0..0, format!("the line is over {LONGEST_LINE} bytes; send one frame a line")));
    }
    order(&mut Words::new(line), library)
}

/// What could follow `line`, which must end between words.
pub fn next(line: &str, library: &Library) -> Option<Next> {
    let mut words = Words::new(line.get(..line.len().min(LONGEST_LINE))?);
    let _ = order(&mut words, library);
    words.next
}

/// Whether `line` begins with a word of the language, as opposed to bare hex or something else altogether.
pub fn starts_with_keyword(line: &str, library: &Library) -> bool {
    Words::new(line).choice("", &first_words(library)).is_ok()
}

/// A blank line or a comment.
pub fn is_empty(line: &str) -> bool {
    Words::new(line).peek().is_none()
}
