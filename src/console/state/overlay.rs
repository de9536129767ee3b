//! What takes the keys away from the panes for a moment.

use tui_textarea::TextArea;

/// What a line of text is being asked for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Prompt {
    Filter,
    Line,
    Scan,
    Sweep,
    Repeat,
    SendFile,
    Name,
    SaveBus,
    Record,
}

pub enum Question {
    /// The transmit policy's, about the line in the editor.
    SendLine,
    /// The transmit policy's, about any other job.
    Transmit,
}

pub enum Overlay {
    Help,
    Prompt(Prompt, Box<TextArea<'static>>),
    /// What could go wrong, and what waits for a yes.
    Confirm(String, Question),
}
