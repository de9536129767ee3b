//! Delivers inputs, with a note whenever they move to another wire.

use anyhow::Result;

use crate::capture::input::{Deliver, Happening, Input, Note, WireId};

pub struct Wires<'a> {
    deliver: Deliver<'a>,
    current: WireId,
    next_unused: u32,
}

impl<'a> Wires<'a> {
    pub fn new(deliver: Deliver<'a>) -> Self {
        Self { deliver, current: WireId::default(), next_unused: 0 }
    }

    /// The first is the wire that a source starts on, so a capture of one bus needs no note.
    pub fn add(&mut self) -> WireId {
        let wire = WireId(self.next_unused);
        self.next_unused = self.next_unused.wrapping_add(1);
        wire
    }

    pub fn give(&mut self, wire: WireId, input: Input) -> Result<()> {
        if wire != self.current {
            self.current = wire;
            self.give_here(Input::Note(Note { time: None, happening: Happening::Wire(wire) }))?;
        }
        self.give_here(input)
    }

    /// Gives `input` on whichever wire the last one was.
    pub fn give_here(&mut self, input: Input) -> Result<()> {
        (self.deliver)(input)
    }
}
