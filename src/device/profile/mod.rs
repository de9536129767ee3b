//! A kind of device.
//!
//! - [`definition`]: a profile, which lists [`register`]s
//! - [`profile_file`], [`writer`]: its TOML; [`library`]: all the profiles at hand

pub mod definition;
pub mod library;
pub mod profile_file;
pub mod register;
pub mod writer;
