//! What a serial driver counts.

/// The driver's error counts since the port was opened.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct LineErrors {
    pub framing: u32,
    pub parity: u32,
    pub overrun: u32,
    /// Times that the line stayed low for longer than a character. Older recordings do not have this.
    #[serde(default)]
    pub breaks: u32,
}

impl LineErrors {
    pub fn since(self, start: Self) -> Self {
        Self {
            framing: self.framing.saturating_sub(start.framing),
            parity: self.parity.saturating_sub(start.parity),
            overrun: self.overrun.saturating_sub(start.overrun),
            breaks: self.breaks.saturating_sub(start.breaks),
        }
    }

    /// The bytes whose bits were not as the line settings say.
    pub fn misshapen(self) -> u32 {
        self.framing.saturating_add(self.parity)
    }
}
