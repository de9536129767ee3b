//! A bus has a name only where there are several. That must be settled before its first record is given out, so it goes
//! by the first batch of inputs: a bus that is alone there stays without a name.

use crate::capture::{Input, Note, NoteKind, Wire};
use crate::protocol::Bus;

#[derive(Default)]
pub struct BusNames {
    /// Once it is settled: the bus that has no name, if there is one.
    unnamed: Option<Option<Bus>>,
    current: Wire,
}

/// `None` if `inputs` name no wire.
fn only_bus(inputs: &[Input]) -> Option<Option<Bus>> {
    let (mut current, mut in_use) = (None, None);
    for input in inputs {
        match input {
            Input::Note(Note { kind: NoteKind::Wire(wire), .. }) => current = Some(wire.bus),
            Input::Note(_) => {}
            _ if in_use.is_some_and(|bus| Some(bus) != current) => return Some(None),
            _ => in_use = current,
        }
    }
    in_use.or(current).map(Some)
}

impl BusNames {
    pub fn apply(&mut self, inputs: &mut Vec<Input>) {
        self.unnamed = self.unnamed.or_else(|| only_bus(inputs));
        inputs.retain_mut(|input| {
            let Input::Note(Note { kind: NoteKind::Wire(wire), .. }) = input else { return true };
            if self.unnamed == Some(Some(wire.bus)) {
                wire.bus = Bus::default();
            }
            std::mem::replace(&mut self.current, *wire) != *wire
        });
    }
}
