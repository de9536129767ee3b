//! The frame language: a line of text to the frames it means.
//!
//! - [`words`]: the cursor that makes errors point at a word and knows what could come next
//! - [`modbus`], [`hh655`], [`raw`]: one grammar each
//! - [`compose`]: a captured frame back to text
//! - [`risk`]: which bytes could strand a device

mod compose;
mod hh655;
mod modbus;
mod raw;
pub mod risk;
mod words;

pub use compose::compose;
pub use words::{Mistake, Next};

use crate::device::{Library, Register};
use crate::protocol::{Address, Frame, Protocol, identify};
use words::Words;

pub const LONGEST_LINE: usize = 4096;

/// A setting that can be read back to see whether it took.
#[derive(Clone, Debug)]
pub enum Setting {
    Register { address: Address, register: &'static Register, words: Vec<u16> },
    Display { address: Address, command: crate::protocol::hh655::Command },
}

/// What one line asks for: one frame, or several where a profile's registers are far apart.
#[derive(Clone, Debug)]
pub struct Order {
    pub frames: Vec<Frame>,
    pub setting: Option<Setting>,
    /// The profile that the line named, which is the user's word on what the device is.
    pub device: Option<crate::device::Device>,
}

impl Order {
    fn of(bytes: &[u8]) -> Self {
        Self { frames: vec![identify(bytes)], setting: None, device: None }
    }
}

fn order(words: &mut Words, library: &Library) -> Result<Order, Mistake> {
    let names: Vec<&str> = library.profiles().iter().map(|profile| profile.name.as_str()).chain(["hex"]).collect();
    let order = match library.profiles().get(words.choice("a kind of device", &names)?) {
        None => raw::parse(words),
        Some(profile) if profile.protocol == Protocol::Hh655 => hh655::parse(words),
        Some(profile) if profile.protocol.is_modbus() && profile.registers.is_empty() => modbus::parse_plain(words),
        Some(profile) => modbus::parse_profile(words, profile),
    }?;
    words.finish().map(|()| order)
}

pub fn parse(line: &str, library: &Library) -> Result<Order, Mistake> {
    if line.len() > LONGEST_LINE {
        return Err(Mistake::at(0..0, format!("the line is over {LONGEST_LINE} bytes; send one frame a line")));
    }
    order(&mut Words::new(line), library)
}

/// What could follow `line`, which must end between words.
pub fn next(line: &str, library: &Library) -> Option<Next> {
    let mut words = Words::new(line.get(..line.len().min(LONGEST_LINE))?);
    let _ = order(&mut words, library);
    words.next
}

/// A blank line or a comment.
pub fn is_empty(line: &str) -> bool {
    Words::new(line).peek().is_none()
}
