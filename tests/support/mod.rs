//! What the product tests, the peer tests and the benchmark share. Each uses only part of it.
#![allow(dead_code)]

pub mod line;
pub mod other_traffic;
pub mod program;
pub mod screen;
pub mod traffic;

use std::time::{Duration, Instant};

/// Far longer than anything should take, so that a busy machine fails no test.
const PATIENCE: Duration = Duration::from_secs(20);

pub fn pause(milliseconds: u64) {
    std::thread::sleep(Duration::from_millis(milliseconds));
}

/// Whether `condition` comes true in time.
pub fn eventually(mut condition: impl FnMut() -> bool) -> bool {
    let began = Instant::now();
    while !condition() {
        if began.elapsed() > PATIENCE {
            return false;
        }
        pause(10);
    }
    true
}
