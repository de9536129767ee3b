//! Counts over time, in a row of bins that can be made coarser so that it stays short.

use std::collections::VecDeque;
use std::ops::Range;

pub trait Count: Copy + Default {
    fn followed_by(self, later: Self) -> Self;
}

#[derive(Clone, Default)]
pub struct Bins<T> {
    bins: VecDeque<T>,
    /// The number of the first bin that is kept.
    first: usize,
}

impl<T: Count> Bins<T> {
    /// The number after that of the last bin.
    pub fn end(&self) -> usize {
        self.first + self.bins.len()
    }

    /// What belongs in a bin that was dropped goes into the oldest.
    pub fn add(&mut self, number: usize, count: T) {
        let index = number.saturating_sub(self.first);
        self.bins.resize(self.bins.len().max(index + 1), T::default());
        self.bins[index] = self.bins[index].followed_by(count);
    }

    pub fn sum(&self, numbers: Range<usize>) -> T {
        let kept = self.bins.iter().take(numbers.end.saturating_sub(self.first));
        kept.skip(numbers.start.saturating_sub(self.first)).copied().fold(T::default(), T::followed_by)
    }

    /// Makes one bin of each `count`.
    pub fn merge_each(&mut self, count: usize) {
        self.bins = (self.first..self.end()).step_by(count).map(|start| self.sum(start..start + count)).collect();
        self.first /= count;
    }

    pub fn drop_before(&mut self, number: usize) {
        self.bins.drain(..number.saturating_sub(self.first).min(self.bins.len()));
        self.first = self.first.max(number);
    }
}
