//! Bytes, with when they came and from whom.

use crate::base::bytes::Bytes;
use crate::base::time::Stamp;
use crate::protocol::Origin;

/// The bytes of one read or write.
#[derive(Clone, Debug, PartialEq)]
pub struct Chunk {
    pub bytes: Bytes,
    pub time: Option<Stamp>,
    pub origin: Origin,
}

impl Chunk {
    pub fn heard(bytes: &[u8], time: Option<Stamp>) -> Self {
        Self { bytes: bytes.into(), time, origin: Origin::Heard }
    }
}
