//! The bytes of one read or one frame.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Deref;

use tinyvec::{ArrayVec, TinyVec};

const IN_PLACE: usize = 32;

/// Most frames are short, and held in place: allocating for each would cost as much as checking it.
#[derive(Clone, Default, Eq)]
pub struct Bytes(TinyVec<[u8; IN_PLACE]>);

impl Bytes {
    /// The first `len` of `bytes`. Quicker when there are more, as a fixed number can then be copied.
    #[inline]
    pub fn prefix(len: usize, bytes: &[u8]) -> Self {
        match bytes.first_chunk() {
            Some(chunk) if len <= IN_PLACE => Self(ArrayVec::from_array_len(*chunk, len).into()),
            _ => bytes[..len].into(),
        }
    }

    /// The memory held besides that of the value itself.
    pub fn allocated(&self) -> usize {
        if self.0.is_heap() { self.0.capacity() } else { 0 }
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
        Self(bytes.try_into().map_or_else(|_| TinyVec::Heap(bytes.to_vec()), TinyVec::Inline))
    }
}

impl PartialEq for Bytes {
    /// Frames end in a checksum, so the last byte tells nearly all unequal ones apart.
    #[inline(always)]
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
