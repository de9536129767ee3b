//! From a picture to the user's terminal, which may be at the far end of a slow link.
//!
//! - [`screen`]: the terminal itself, taken over and given back
//! - [`paint`]: the changed cells as bytes
//! - [`redraw_limit`]: how often a picture is sent

pub mod paint;
pub mod redraw_limit;
pub mod screen;
