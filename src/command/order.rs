//! What one line asks for.

use super::typed::Typed;
use crate::device::{Device, Register};
use crate::protocol::speaker::{Dialect, Sequel};
use crate::protocol::{Address, Frame};

/// A profile's register that a line sets.
#[derive(Clone, Debug)]
pub enum Setting {
    Register { address: Address, register: &'static Register, words: Vec<u16> },
}

/// One frame, or several where a device's values are far apart.
#[derive(Clone, Debug, Default)]
pub struct Order {
    pub frames: Vec<Frame>,
    pub sequel: Sequel,
    pub setting: Option<Setting>,
    /// The profile that the line named, which is the user's word on what the device is.
    pub device: Option<Device>,
    /// How to read the registers in the reply.
    pub typed: Option<Typed>,
    /// The user gave the bytes themselves, so they are not to be changed to suit the device.
    pub is_verbatim: bool,
}

/// What the user should know about sending `frame`, though it needs no agreement.
pub fn caution(frame: &Frame) -> Option<String> {
    Dialect::of_frame(frame)?.speaker.caution(&frame.bytes)
}

impl Order {
    pub(super) fn of(frames: Vec<Frame>) -> Self {
        Self { frames, ..Self::default() }
    }

    pub fn caution(&self) -> Option<String> {
        self.frames.iter().find_map(caution)
    }

    /// What it does in the profile's terms, where those say more than the frame's own.
    pub fn meaning(&self) -> Option<String> {
        let Setting::Register { register, words, .. } = self.setting.as_ref()?;
        Some(format!("set {} to {}", register.name, register.text(register.decode(words))))
    }
}
