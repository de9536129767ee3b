//! Keeps a costly search from being run on every stretch of a long capture.

/// The first few failures may be for want of data, so they are all tried again.
const FREE_TRIES: u32 = 8;
/// After that, one stretch in this many is searched, which keeps the cost below that of reading them.
const TRY_EVERY: u32 = 64;

/// The result of a search, once it has found something.
#[derive(Clone)]
pub struct Cached<T> {
    found: Option<T>,
    calls: u32,
}

impl<T> Default for Cached<T> {
    fn default() -> Self {
        Self { found: None, calls: 0 }
    }
}

impl<T: Clone> Cached<T> {
    pub fn known(&self) -> Option<&T> {
        self.found.as_ref()
    }

    /// The result of `search` if it is due, or else of the last one.
    pub fn get(&mut self, search: impl FnOnce() -> Option<T>) -> Option<T> {
        if self.calls < FREE_TRIES || self.calls.is_multiple_of(TRY_EVERY) {
            self.found = search();
        }
        self.calls += 1;
        self.found.clone()
    }
}
