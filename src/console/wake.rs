//! Everything that the event loop sleeps on.

use crate::analysis::learn::LearnResult;
use crate::live::Notice;
use crate::live::signals::Stop;

pub enum Wake {
    Notice(Notice),
    Terminal(crossterm::event::Event),
    /// The loader has read more of the file.
    Loaded,
    Learned(Box<LearnResult>),
    /// The terminal has taken the last picture.
    Drawn,
    Stop(Stop),
}

pub type Waker = std::sync::mpsc::Sender<Wake>;
