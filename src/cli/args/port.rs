//! The flags of every command that can open a port. The comments here are the help text.

use std::path::PathBuf;

use anyhow::ensure;
use clap::{Args, value_parser};

use crate::capture::recording::recorder::RecordingPlan;
use crate::link::{Direction, watch};

fn size(text: &str) -> Result<u64, String> {
    const SMALLEST: f64 = 1000.0;
    let advice = || "write a size of 1 kB or more, like 500kB or 10MiB".to_owned();
    let lower = text.trim().to_lowercase();
    let digits = lower.trim_end_matches(char::is_alphabetic);
    let unit: u32 = match lower[digits.len()..].trim_end_matches('b') {
        "" => 1,
        "k" => 1000,
        "m" => 1_000_000,
        "g" => 1_000_000_000,
        "ki" => 1 << 10,
        "mi" => 1 << 20,
        "gi" => 1 << 30,
        _ => return Err(advice()),
    };
    let bytes = digits.trim().parse::<f64>().map_err(|_| advice())? * f64::from(unit);
    if bytes >= SMALLEST { Ok(bytes as u64) } else { Err(advice()) }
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
    /// Listen to the program that holds the port, without opening it or transmitting (needs root)
    #[arg(long, value_enum, value_name = "HOW", ignore_case = true, conflicts_with_all = ["share", "direction"])]
    #[arg(num_args = 0..=1, require_equals = true, default_missing_value = "auto")]
    pub watch: Option<watch::WatchRequest>,
    /// Open the port even though another program has it, at that program's settings; each then loses bytes to the other
    #[arg(long)]
    pub share: bool,
    /// Open the port even though it is the kernel's console
    #[arg(long)]
    pub allow_console: bool,
    /// Begin RFC 2217 with a server that stays silent; a raw server would put that on its bus
    #[arg(long, hide_short_help = true)]
    pub speak_first: bool,
    /// Do not first ask a tcp:// or modbus-tcp:// server what it speaks; the other kind may take a read for a write
    #[arg(long, hide_short_help = true)]
    pub no_server_check: bool,
}

impl PortArgs {
    /// For the commands and sources that `--watch` cannot go with.
    pub fn refuse_watch(&self, reason: &str) -> anyhow::Result<()> {
        ensure!(
            self.watch.is_none(),
            "{reason}, and --watch only listens to a serial port. It goes with the console, `sniff` and `doctor`"
        );
        Ok(())
    }

    pub fn recording(&self) -> Option<RecordingPlan> {
        self.record.clone().map(|path| RecordingPlan {
            path,
            rotate_at: self.rotate,
            keep: self.keep.map(|keep| keep as usize),
        })
    }
}
