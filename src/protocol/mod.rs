//! Bytes to frames and back, one module a protocol.
//!
//! - [`table`]: the list of protocols
//! - [`rules`], [`speaker`]: what each must answer, for listening and for transmitting
//! - [`dispatch`]: puts those questions to a frame's protocol
//! - [`frame`], [`address`], [`field`], [`measurement`]: the types in the answers
//! - [`words`]: the cursor with which each reads its part of the frame language
//! - [`checksum`], [`bcd`], [`meter_envelope`]: what several protocols share

pub mod address;
pub mod bcd;
pub mod checksum;
mod dispatch;
pub mod field;
pub mod frame;
pub mod measurement;
pub mod meter_envelope;
pub mod rules;
pub mod speaker;
mod table;
pub mod words;

mod bacnet_mstp;
mod cjt188;
pub mod custom;
pub mod dlt645;
pub mod hh655;
pub mod m5000;
pub mod modbus;
pub mod t26;
pub mod text;
mod ydt1363;

pub use address::Address;
pub use dispatch::{field_names, identify, passes_check};
pub use field::{Field, Value};
pub use frame::{Check, Frame, Kind, Origin, Probe, Protocol, Purpose, Request, Shape, Station, is_idle_glitch};
pub use measurement::{HUMIDITY, TEMPERATURE};
