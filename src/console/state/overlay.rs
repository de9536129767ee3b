//! What takes the keys away from the panes for a moment.

use tui_textarea::TextArea;

use crate::master::scan_plan::Plan;

/// What a line of text is being asked for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Prompt {
    Filter,
    Line,
    Scan,
    Name,
    SaveBus,
    Record,
}

pub enum TransmitJob {
    Send(String),
    Poll,
    Scan(Plan),
}

pub enum Overlay {
    Help,
    Prompt(Prompt, Box<TextArea<'static>>),
    /// What could go wrong, and the job that waits for a yes.
    Confirm(String, TransmitJob),
}
