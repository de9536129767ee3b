//! Delivers inputs, with a note whenever they move to another wire.

use std::collections::HashMap;

use anyhow::Result;

use crate::base::text::printable;
use crate::capture::input::{Deliver, Input, Note, NoteKind, Wire};
use crate::protocol::Bus;

/// A scan of a network can reach any number of servers. Past this many, the rest count as one.
const MOST_BUSES: usize = 4096;
/// An IPv6 address with its port is the longest name that we give.
const LONGEST_NAME: usize = 64;

pub struct Wires<'a> {
    deliver: Deliver<'a>,
    current: Wire,
    next_unused: u32,
    buses: HashMap<String, Bus>,
}

impl<'a> Wires<'a> {
    pub fn new(deliver: Deliver<'a>) -> Self {
        Self { deliver, current: Wire::default(), next_unused: 0, buses: HashMap::new() }
    }

    pub fn bus(&mut self, name: &str) -> Bus {
        if let Some(bus) = self.buses.get(name) {
            return *bus;
        }
        let name = if self.buses.len() < MOST_BUSES && name.len() <= LONGEST_NAME { name } else { "others" };
        *self.buses.entry(name.to_owned()).or_insert_with(|| Bus::named(printable(name).into_owned()))
    }

    pub fn add(&mut self, bus: &str) -> Wire {
        let wire = Wire { number: self.next_unused, bus: self.bus(bus) };
        self.next_unused = self.next_unused.wrapping_add(1);
        wire
    }

    pub fn give(&mut self, wire: Wire, input: Input) -> Result<()> {
        if wire != self.current {
            self.current = wire;
            self.give_here(Input::Note(Note { time: None, kind: NoteKind::Wire(wire) }))?;
        }
        self.give_here(input)
    }

    /// Gives `input` on whichever wire the last one was.
    pub fn give_here(&mut self, input: Input) -> Result<()> {
        (self.deliver)(input)
    }
}
