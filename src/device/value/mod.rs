//! A value, and how registers hold one.
//!
//! - [`amount`]: a value; [`reading`]: one with its device and unit
//! - [`number`]: types and orders; [`spelling`]: their names; [`scale`]: factors as people write them

pub mod amount;
pub mod number;
pub mod reading;
pub mod scale;
pub mod spelling;
