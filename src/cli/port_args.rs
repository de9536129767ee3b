//! The flags of every command that can open a port. The comments here are the help text.

use std::path::PathBuf;

use clap::{Args, value_parser};

use crate::capture::recorder::Plan;
use crate::link::Direction;

fn size(text: &str) -> Result<u64, String> {
    let lower = text.trim().to_lowercase();
    let digits = lower.trim_end_matches(char::is_alphabetic);
    let unit = lower[digits.len()..].trim_end_matches('b');
    let units = [
        ("", 1u64),
        ("k", 1000),
        ("m", 1_000_000),
        ("g", 1_000_000_000),
        ("ki", 1 << 10),
        ("mi", 1 << 20),
        ("gi", 1 << 30),
    ];
    let bytes = digits
        .trim()
        .parse::<f64>()
        .ok()
        .zip(units.iter().find(|(name, _)| *name == unit))
        .map(|(count, (_, size))| count * *size as f64);
    bytes
        .filter(|bytes| *bytes >= 1000.0)
        .map(|bytes| bytes as u64)
        .ok_or_else(|| "write a size of 1 kB or more, like 500kB or 10MiB".to_owned())
}

/// How to use a port.
#[derive(Args, Default)]
#[command(next_help_heading = "The port")]
pub struct PortArgs {
    /// Write everything to a new pcapng file
    #[arg(long, value_name = "FILE")]
    pub record: Option<PathBuf>,
    /// Start another recording file at this size, like 10MB
    #[arg(long, value_name = "SIZE", value_parser = size, requires = "record")]
    pub rotate: Option<u64>,
    /// Keep only the newest N recording files
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..), requires = "rotate")]
    pub keep: Option<u32>,
    /// What switches the transceiver between listening and sending
    #[arg(long, value_enum, default_value_t, ignore_case = true)]
    pub direction: Direction,
    /// Open the port even though another program has it
    #[arg(long)]
    pub share: bool,
}

impl PortArgs {
    pub fn recording(&self) -> Option<Plan> {
        self.record.clone().map(|path| Plan { path, rotate_at: self.rotate, keep: self.keep.map(|keep| keep as usize) })
    }
}
