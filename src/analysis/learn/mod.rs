//! Works out an unknown protocol's header, trailer, length field and checksum from its frames.
//!
//! - [`samples`]: the traffic, and the ways of cutting it into frames; [`known`]: leaving out what needs no learning
//! - [`search`]: the checksum; [`evidence`]: whether it could be chance
//! - [`layouts`]: the header, trailer and length of the frames that pass it, less the [`flukes`]
//! - [`learner`]: runs those, and keeps the framing that explains the most
//! - [`lesson`]: the result; [`words`]: the result for people

mod evidence;
mod flukes;
mod known;
mod layouts;
mod learner;
mod lesson;
mod samples;
mod search;
mod words;

pub use learner::{Effort, learn};
pub use lesson::{Changes, Learned, Lesson};
pub use samples::Samples;
