//! What the command line asked for.

use std::fs::File;

use crate::analysis::filter::Filter;
use crate::capture::{Format, recorder};
use crate::console::theme::Themes;
use crate::device::{Device, Library};
use crate::link::ports::PortInfo;
use crate::link::{Fault, Line, PortName, PortOptions};

pub struct Options {
    pub library: Library,
    pub devices: Vec<Device>,
    pub line: Line,
    pub finds_baud: bool,
    /// How to open a port. Its name and line are filled in when one is chosen.
    pub port: PortOptions,
    pub recording: Option<recorder::Plan>,
    pub starts_unlocked: bool,
    /// `--yes`: risky frames are sent without a question.
    pub agrees: bool,
    pub themes: Themes,
    /// As typed, and parsed.
    pub filter: Option<(String, Filter)>,
    pub is_ascii: bool,
}

/// What to open first.
pub enum Start {
    Picker(Vec<PortInfo>),
    Port(PortName),
    Demo(Option<Fault>),
    File { name: String, file: File, format: Option<Format> },
}
