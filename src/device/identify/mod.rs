//! Help with a device that is not known.
//!
//! - [`guess`]: the profile that its traffic fits; [`fitting`]: profiles to offer
//! - [`likeliest`], [`naming`]: a type and a name for one of its registers

pub mod fitting;
pub mod guess;
pub mod likeliest;
pub mod naming;
