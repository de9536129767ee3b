//! Measuring a running console, and printing Markdown tables.

use std::fs;
use std::time::{Duration, Instant};

use crate::support::screen::Console;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Size {
    Full,
    Quick,
}

impl Size {
    pub fn of(self, full: usize) -> usize {
        if self == Self::Quick { full / 100 } else { full }
    }
}

pub fn row(cells: &[&str]) {
    println!("| {} |", cells.join(" | "));
}

pub fn table(headings: &[&str]) {
    println!();
    row(headings);
    println!("|{}", "---|".repeat(headings.len()));
}

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// The milliseconds from `began` until the screen `is_ready`.
#[track_caller]
pub fn milliseconds_until(began: Instant, console: &Console, is_ready: impl Fn(&str) -> bool) -> f64 {
    const PATIENCE: Duration = Duration::from_secs(180);
    while !is_ready(&console.text()) {
        assert!(began.elapsed() < PATIENCE, "it never came:\n{}", console.text());
        // Looking costs processor time too, so a long wait looks less often.
        std::thread::sleep((began.elapsed() / 100).clamp(Duration::from_micros(200), Duration::from_millis(50)));
    }
    began.elapsed().as_secs_f64() * 1000.0
}

/// Of the threads that are still running.
pub fn processor_seconds(console: &Console) -> f64 {
    let threads = fs::read_dir(format!("/proc/{}/task", console.pid())).unwrap();
    let statistics = threads.filter_map(|thread| fs::read_to_string(thread.ok()?.path().join("schedstat")).ok());
    statistics.map(|line| line.split(' ').next().unwrap().parse::<f64>().unwrap()).sum::<f64>() / 1e9
}

pub fn peak_memory(console: &Console) -> String {
    let status = fs::read_to_string(format!("/proc/{}/status", console.pid())).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    let kibibytes: f64 = line.split_whitespace().next().unwrap().parse().unwrap();
    format!("{:.1} MiB at its peak", kibibytes / 1024.0)
}
