//! The guest's 80x24 terminal, read through a terminal emulator.

use crate::bus::Bus;
use crate::support::pause;

pub struct Terminal<'a> {
    wire: &'a Bus,
}

impl<'a> Terminal<'a> {
    pub fn new(wire: &'a Bus) -> Self {
        wire.reset();
        Self { wire }
    }

    pub fn text(&self) -> String {
        let mut emulator = vt100::Parser::new(24.try_into().unwrap(), 80.try_into().unwrap(), 0);
        emulator.process(&self.wire.received());
        emulator.screen().rows(0, 80).collect::<Vec<_>>().join("\n")
    }

    #[track_caller]
    pub fn sees(&self, phrase: &str) -> &Self {
        let is_seen = crate::machine::in_time(|| self.text().contains(phrase));
        assert!(is_seen, "`{phrase}` is not on the screen:\n{}", self.text());
        self
    }

    /// With a pause after it, as after a person's keys.
    pub fn press(&self, keys: &str) -> &Self {
        self.wire.write(keys);
        pause(200);
        self
    }
}
