//! The bytes of one read or one frame.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Deref;

const IN_PLACE: usize = 32;

/// Most frames are short, and held in place: allocating for each would cost as much as checking it.
///
/// Frames are cloned and moved often. `smallvec` and `tinyvec` are slower at that than these plain fields.
#[derive(Clone, Default, Eq)]
pub struct Bytes {
    len: usize,
    short: [u8; IN_PLACE],
    /// All the bytes, if there are too many for `short`. The second box keeps this field to one word.
    long: Option<Box<Box<[u8]>>>,
}

impl Bytes {
    /// The first `len` of `bytes`. Quicker when there are more, as a fixed number can then be copied.
    #[inline]
    pub fn prefix(len: usize, bytes: &[u8]) -> Self {
        match bytes.first_chunk() {
            Some(&short) if len <= IN_PLACE => Self { len, short, long: None },
            _ => bytes[..len].into(),
        }
    }

    /// The memory held besides that of the value itself.
    pub fn allocated(&self) -> usize {
        self.long.as_ref().map_or(0, |long| long.len() + 2 * size_of_val(&**long))
    }
}

impl Deref for Bytes {
    type Target = [u8];
    #[inline]
    fn deref(&self) -> &[u8] {
        self.short.get(..self.len).unwrap_or_else(|| self.long.as_deref().map_or(&[], |long| long))
    }
}

impl From<&[u8]> for Bytes {
    #[inline]
    fn from(bytes: &[u8]) -> Self {
        let mut copy = Self { len: bytes.len(), ..Self::default() };
        match copy.short.get_mut(..bytes.len()) {
            Some(short) => short.copy_from_slice(bytes),
            None => copy.long = Some(Box::new(bytes.into())),
        }
        copy
    }
}

impl PartialEq for Bytes {
    /// Frames end in a checksum, so the last byte tells nearly all unequal ones apart.
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        let last = self.len.wrapping_sub(1);
        self.len == other.len && self.short.get(last) == other.short.get(last) && self[..] == other[..]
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_length_is_kept_and_compared_by_its_own_bytes_alone() {
        let source: Vec<u8> = (0..=99).collect();
        for len in 0..=source.len() {
            let (cut, copied) = (Bytes::prefix(len, &source), Bytes::from(&source[..len]));
            assert_eq!((&cut[..], &copied.clone()[..]), (&source[..len], &source[..len]));
            assert_eq!(cut, copied);
        }
        assert_ne!(Bytes::from(&[1, 3][..]), Bytes::from(&[2, 3][..]));
    }
}
