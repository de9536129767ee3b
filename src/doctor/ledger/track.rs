//! One symptom of one device over a capture of any length, in bounded memory.

use std::time::Duration;

use super::episode::Episode;
use crate::analysis::RecordId;

#[derive(Clone, Default)]
pub struct Track {
    pub count: usize,
    /// The first records that show it.
    pub records: Vec<RecordId>,
    /// In order of time.
    pub episodes: Vec<Episode>,
    /// How many episodes were too brief to keep.
    pub dropped: usize,
}

impl Track {
    /// Adds `next` to the last episode if it comes within `longest_lull` of it, and says whether it did.
    pub fn extend_episode(&mut self, next: &Episode, longest_lull: Duration) -> bool {
        let Some(last) = self.episodes.last_mut() else { return false };
        let is_same = next.from.at >= last.from.at && next.from.at.since(last.to.at) <= longest_lull;
        if is_same {
            last.join(next);
        }
        is_same
    }

    pub fn absorb(&mut self, other: Track) {
        self.count += other.count;
        self.dropped += other.dropped;
        self.records.extend(other.records);
        self.episodes.extend(other.episodes);
        self.episodes.sort_by_key(|episode| episode.first);
    }

    /// Drops the slightest episodes until `most` are left. Merging neighbours would blur the one that matters.
    pub fn trim(&mut self, most: usize) {
        self.records.truncate(most);
        // Waiting for twice as many makes the sorting rare.
        if self.episodes.len() <= 2 * most {
            return;
        }
        let still_growing = self.episodes.pop();
        self.episodes.sort_by_key(|episode| std::cmp::Reverse((episode.count, episode.length())));
        self.dropped += self.episodes.len() - most;
        self.episodes.truncate(most);
        self.episodes.sort_by_key(|episode| episode.first);
        self.episodes.extend(still_growing);
        self.episodes.shrink_to_fit();
        self.records.shrink_to_fit();
    }
}
