//! Where an event is, and sets of the events of one block.

/// Enough to compress well and keep the index small, and few enough to unpack in well under a millisecond.
pub const BLOCK_LEN: usize = 1024;
const WORD_BITS: usize = u64::BITS as usize;

/// Counts the events of one source from zero, so that it stays valid as old events go out of reach.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Position(pub u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Heading {
    Forward,
    Backward,
}

/// Counts the blocks of one source from zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct BlockNumber(pub u64);

impl Position {
    pub fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }

    pub(super) fn block(self) -> BlockNumber {
        BlockNumber(self.0 / BLOCK_LEN as u64)
    }

    /// Its place within its block.
    pub(super) fn offset(self) -> usize {
        (self.0 % BLOCK_LEN as u64) as usize
    }
}

impl BlockNumber {
    pub fn at(self, offset: usize) -> Position {
        Position(self.0 * BLOCK_LEN as u64 + offset as u64)
    }

    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

/// A set of offsets within a block, one bit each. An empty set takes no memory.
#[derive(Clone, Debug, Default)]
pub struct RowSet(Vec<u64>);

impl RowSet {
    /// The offsets below `len` that are not in this set.
    pub fn complement(&self, len: usize) -> Self {
        let word = |index: usize| {
            let bits_in_use = (len - index * WORD_BITS).min(WORD_BITS);
            !self.word(index) & (u64::MAX >> (WORD_BITS - bits_in_use))
        };
        Self((0..len.div_ceil(WORD_BITS)).map(word).collect())
    }

    pub fn intersection(&self, other: &Self) -> Self {
        Self(self.0.iter().zip(&other.0).map(|(ours, theirs)| ours & theirs).collect())
    }

    fn word(&self, index: usize) -> u64 {
        self.0.get(index).copied().unwrap_or(0)
    }

    pub fn insert(&mut self, offset: usize) {
        self.0.resize(BLOCK_LEN / WORD_BITS, 0);
        self.0[offset / WORD_BITS] |= 1 << (offset % WORD_BITS);
    }

    pub fn contains(&self, offset: usize) -> bool {
        self.word(offset / WORD_BITS) & (1 << (offset % WORD_BITS)) != 0
    }

    pub fn is_empty(&self) -> bool {
        self.0.iter().all(|&word| word == 0)
    }

    pub fn count(&self) -> u64 {
        self.0.iter().map(|word| u64::from(word.count_ones())).sum()
    }

    /// The first member at or after `from`, or the last one before it.
    pub fn nearest(&self, from: usize, direction: Heading) -> Option<usize> {
        if self.is_empty() {
            return None;
        }
        match direction {
            Heading::Forward => (from..BLOCK_LEN).find(|&offset| self.contains(offset)),
            Heading::Backward => (0..from).rfind(|&offset| self.contains(offset)),
        }
    }
}
