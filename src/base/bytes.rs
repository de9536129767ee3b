//! The bytes of one read or one frame.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Deref;

use smallvec::SmallVec;

/// Most frames are short, and held in place: allocating for each would cost as much as checking it.
#[derive(Default, Eq)]
pub struct Bytes(SmallVec<[u8; 32]>);

impl Bytes {
    /// The memory held besides that of the value itself.
    pub fn allocated(&self) -> usize {
        if self.0.spilled() { self.0.capacity() } else { 0 }
    }
}

impl Deref for Bytes {
    type Target = [u8];
    #[inline]
    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl From<&[u8]> for Bytes {
    #[inline]
    fn from(bytes: &[u8]) -> Self {
        Self(SmallVec::from_slice(bytes))
    }
}

// A derived clone would copy byte by byte.
impl Clone for Bytes {
    #[inline]
    fn clone(&self) -> Self {
        self[..].into()
    }
}

impl PartialEq for Bytes {
    /// Frames end in a checksum, so the last byte tells nearly all unequal ones apart.
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.last() == other.last() && self[..] == other[..]
    }
}

impl Hash for Bytes {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self[..].hash(state);
    }
}

impl fmt::Debug for Bytes {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self[..].fmt(out)
    }
}
