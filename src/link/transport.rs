//! What every kind of port gives the link that runs on it.

use std::fs::File;
use std::io;

use anyhow::Result;

use super::chunk::Chunk;
use super::line::errors::LineErrors;
use super::line::settings::Line;
use super::watch::News;

pub enum LinkEvent {
    Bytes(Chunk),
    Lost(String),
    /// Something about the port that the user must not miss.
    Warning(String),
    Info(String),
    Watch(News),
}

pub trait Transport: Send {
    fn send(&mut self, bytes: &[u8]) -> io::Result<()>;

    /// Whether the other end has asked not to be sent anything for now.
    fn is_paused(&self) -> bool {
        false
    }

    /// Fails, with the reason, if the line settings are not ours to change.
    fn can_retune(&self) -> Result<()>;

    /// Fails, with the settings as they were, unless the port really runs at `line` afterwards.
    fn set_line(&mut self, _line: Line) -> Result<()> {
        self.can_retune()
    }

    /// The settings in use now, where the port can tell.
    fn line(&self) -> Option<Line> {
        None
    }

    fn errors(&self) -> Option<LineErrors> {
        None
    }

    /// Whether another program is known or taken to be reading the port too.
    fn is_shared(&self) -> bool {
        false
    }

    /// Called once the reader has stopped, to leave the port as it should be left.
    fn close(&mut self) {}
}

/// Gives the bus's bytes out of what was read, without the transport's own marks. An error ends the link.
pub type Unescape = Box<dyn FnMut(&[u8]) -> io::Result<Vec<u8>> + Send>;

pub struct OpenedLink {
    pub transport: Box<dyn Transport>,
    pub input: File,
    pub unescape: Unescape,
    /// Bytes that arrived before the port was ready, at times unknown.
    pub waiting: Vec<u8>,
    /// What the user should be told at the start.
    pub remarks: Vec<LinkEvent>,
}
