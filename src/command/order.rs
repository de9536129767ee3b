//! What one line asks for.

use crate::device::Register;
use crate::protocol::{Address, Frame, identify};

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
    pub(super) fn of(bytes: &[u8]) -> Self {
        Self { frames: vec![identify(bytes)], setting: None, device: None }
    }
}
