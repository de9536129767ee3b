//! What kinds of device there are, which are on this bus, and what their frames measure.
//!
//! - [`amount`]: a value; [`number`]: how registers hold one; [`spelling`]: the names of types and orders
//! - [`register`], [`profile`]: a named value, and a kind of device
//! - [`profile_file`], [`profile_writer`]: a profile's TOML; [`library`]: all the profiles at hand
//! - [`import`]: a profile from a register list
//! - [`named`], [`bus_file`]: a device that the user has named, and the list of them
//! - [`registry`]: which device is at each address, by name or by [`guess`], and the [`reading`]s in its frames
//! - [`fitting`], [`likeliest`], [`naming`]: help with an unknown device: a profile, a type, and a name for a register

pub mod amount;
pub mod bus_file;
pub mod fitting;
mod guess;
pub mod import;
pub mod library;
pub mod likeliest;
mod named;
pub mod naming;
pub mod number;
pub mod profile;
mod profile_file;
mod profile_writer;
mod reading;
pub mod register;
pub mod registry;
pub mod spelling;

pub use amount::Amount;
pub use library::Library;
pub use named::Device;
pub use profile::Profile;
pub use reading::{Misfit, Reading, Values};
pub use register::{Register, RegisterRole};
pub use registry::Registry;
