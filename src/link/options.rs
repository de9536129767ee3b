//! How a port is to be opened.

use std::path::PathBuf;

use super::line::settings::{Expected, Line};
use super::name::PortName;
use super::watch;

/// What switches the transceiver between listening and driving.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Direction {
    /// The adapter does it itself
    #[default]
    Auto,
    /// The kernel's RS-485 mode
    Kernel,
    /// RTS is raised while sending
    Rts,
    /// RTS is lowered while sending
    RtsInverted,
}

#[derive(Clone, Debug)]
pub struct PortOptions {
    pub name: PortName,
    /// The settings to use, unless the port's holder or server has its own.
    pub line: Line,
    /// The part of `line` that is not merely a default.
    pub expected: Expected,
    pub direction: Direction,
    pub share: bool,
    pub allows_console: bool,
    /// Begin RFC 2217 with a server that has not shown that it speaks it.
    pub speaks_first: bool,
    /// Find out what a server speaks before anything is sent that it could mistake.
    pub checks_server: bool,
    /// See the holder's traffic, and do not open the port at all.
    pub watch: Option<watch::WatchOptions>,
}

impl Default for PortOptions {
    fn default() -> Self {
        Self {
            name: PortName::Serial(PathBuf::new()),
            line: Line::default(),
            expected: Expected::default(),
            direction: Direction::Auto,
            share: false,
            allows_console: false,
            speaks_first: false,
            checks_server: true,
            watch: None,
        }
    }
}
