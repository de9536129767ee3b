//! Timed chunks from, and bytes to, a serial port or a serial server.
//!
//! - [`line`]: baud, parity and the time a character takes; [`uart`]: what a receiver makes of a waveform
//! - [`serial`], [`socket`], [`telnet`]: the transports
//! - [`holders`], [`ports`]: who has a port open, and which ports there are
//! - [`fault`]: the names of what can be wrong with a line
//! - [`sys`]: the only `unsafe`
//! - this file: the [`Link`] and its reader thread

mod fault;
mod holders;
pub mod line;
pub mod ports;
mod serial;
mod socket;
pub mod sys;
mod telnet;
pub mod uart;

use std::fs::File;
use std::io::{self, ErrorKind, PipeReader, PipeWriter, Read};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::thread::{self, JoinHandle};

use anyhow::{Result, bail};
use rustix::event::{PollFd, PollFlags, poll};

pub use fault::Fault;
pub use line::{Format, Line, Parity};

use crate::base::bytes::Bytes;
use crate::base::time::Stamp;
use crate::protocol::Origin;

/// The bytes of one read or write.
#[derive(Clone, Debug, PartialEq)]
pub struct Chunk {
    pub bytes: Bytes,
    pub time: Option<Stamp>,
    pub origin: Origin,
}

impl Chunk {
    pub fn heard(bytes: &[u8], time: Option<Stamp>) -> Self {
        Self { bytes: bytes.into(), time, origin: Origin::Heard }
    }
}

/// The driver's error counts since the port was opened.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct LineErrors {
    pub framing: u32,
    pub parity: u32,
    pub overrun: u32,
}

impl LineErrors {
    pub fn since(self, start: Self) -> Self {
        Self {
            framing: self.framing.saturating_sub(start.framing),
            parity: self.parity.saturating_sub(start.parity),
            overrun: self.overrun.saturating_sub(start.overrun),
        }
    }

    /// The bytes whose bits were not as the line settings say.
    pub fn misshapen(self) -> u32 {
        self.framing.saturating_add(self.parity)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PortName {
    Serial(PathBuf),
    Tcp(String),
    Rfc2217(String),
    /// A server that takes Modbus TCP. Its bytes pass unchanged: the master frames them.
    ModbusTcp(String),
}

impl PortName {
    pub fn parse(text: &Path) -> Result<Self> {
        let Some((scheme, host)) = text.to_str().and_then(|text| text.split_once("://")) else {
            return Ok(Self::Serial(text.into()));
        };
        let mut host = host.trim_end_matches('/').to_owned();
        if scheme.eq_ignore_ascii_case("modbus-tcp") && (!host.contains(':') || host.ends_with(']')) {
            host += ":502";
        }
        if host.rsplit_once(':').is_none_or(|(name, port)| name.is_empty() || port.parse::<u16>().is_err()) {
            bail!("{} needs a host and a port number, like tcp://gateway:4001", text.display());
        }
        match scheme.to_lowercase().as_str() {
            "tcp" => Ok(Self::Tcp(host)),
            "rfc2217" => Ok(Self::Rfc2217(host)),
            "modbus-tcp" => Ok(Self::ModbusTcp(host)),
            _ => bail!("{scheme}:// is not a kind of port; use tcp://host:port or rfc2217://host:port"),
        }
    }

    /// Whether `source` names a port rather than a file. A missing path under /dev is a port that is unplugged.
    pub fn is_port(source: &Path) -> bool {
        let is_device = |kind: std::fs::FileType| kind.is_char_device();
        let is_stream =
            ["/dev/null", "/dev/zero", "/dev/urandom", "/dev/stdin"].iter().any(|it| source == Path::new(it));
        source.to_string_lossy().contains("://")
            || (!is_stream
                && source.metadata().map_or(source.starts_with("/dev"), |found| is_device(found.file_type())))
    }
}

impl std::fmt::Display for PortName {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Serial(path) => path.display().fmt(out),
            Self::Tcp(host) => write!(out, "tcp://{host}"),
            Self::Rfc2217(host) => write!(out, "rfc2217://{host}"),
            Self::ModbusTcp(host) => write!(out, "modbus-tcp://{host}"),
        }
    }
}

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
    pub line: Line,
    pub direction: Direction,
    pub share: bool,
}

impl Default for PortOptions {
    fn default() -> Self {
        Self { name: PortName::Serial(PathBuf::new()), line: Line::default(), direction: Direction::Auto, share: false }
    }
}

pub enum LinkEvent {
    Bytes(Chunk),
    Lost(String),
}

trait Transport: Send {
    fn send(&mut self, bytes: &[u8]) -> io::Result<()>;
    fn set_line(&mut self, line: Line) -> Result<()>;
    fn errors(&self) -> Option<LineErrors> {
        None
    }
}

/// Strips a transport's in-band marks from what was read.
type Unescape = Box<dyn FnMut(&[u8]) -> Vec<u8> + Send>;

struct Opened {
    transport: Box<dyn Transport>,
    input: File,
    unescape: Unescape,
    /// Bytes that arrived before the port was opened, at times unknown.
    waiting: Vec<u8>,
}

/// An open port. Dropping it stops the reader and puts the port's settings back.
pub struct Link {
    transport: Box<dyn Transport>,
    reader: Option<(PipeWriter, JoinHandle<()>)>,
}

impl Link {
    /// `deliver` runs on the reader thread, and nothing is read until it returns.
    pub fn open(options: &PortOptions, deliver: impl Fn(LinkEvent) + Send + 'static) -> Result<Self> {
        let Opened { transport, input, unescape, waiting } = match &options.name {
            PortName::Serial(path) => serial::open(path, options)?,
            PortName::Tcp(host) | PortName::Rfc2217(host) | PortName::ModbusTcp(host) => socket::open(host, options)?,
        };
        if !waiting.is_empty() {
            deliver(LinkEvent::Bytes(Chunk::heard(&waiting, None)));
        }
        let (stopped, stop) = io::pipe()?;
        let reader = thread::spawn(move || {
            if let Err(error) = read_until_stopped(input, &stopped, unescape, &deliver) {
                deliver(LinkEvent::Lost(error.to_string()));
            }
        });
        Ok(Self { transport, reader: Some((stop, reader)) })
    }

    pub fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.transport.send(bytes)
    }

    pub fn set_line(&mut self, line: Line) -> Result<()> {
        self.transport.set_line(line)
    }

    /// `None` where the driver does not count errors.
    pub fn errors(&self) -> Option<LineErrors> {
        self.transport.errors()
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        if let Some((stop, reader)) = self.reader.take() {
            drop(stop);
            let _ = reader.join();
        }
    }
}

fn read_until_stopped(
    mut input: File,
    stop: &PipeReader,
    mut unescape: Unescape,
    deliver: &impl Fn(LinkEvent),
) -> io::Result<()> {
    let mut buffer = [0; 4096];
    loop {
        let mut watched = [PollFd::new(&input, PollFlags::IN), PollFd::new(stop, PollFlags::IN)];
        rustix::io::retry_on_intr(|| poll(&mut watched, None))?;
        if !watched[1].revents().is_empty() {
            return Ok(());
        }
        let hung_up = watched[0].revents().intersects(PollFlags::HUP | PollFlags::ERR);
        // Read even after a hang-up: bytes may still be waiting.
        match input.read(&mut buffer) {
            Ok(0) => return Err(io::Error::other("the other end closed")),
            Ok(count) => {
                let (time, bytes) = (Stamp::now(), unescape(&buffer[..count]));
                if !bytes.is_empty() {
                    deliver(LinkEvent::Bytes(Chunk::heard(&bytes, Some(time))));
                }
            }
            Err(error) if !hung_up && matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
            Err(error) => return Err(error),
        }
    }
}
