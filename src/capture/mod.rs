//! Files and pipes to [`Input`]s, and back.
//!
//! - [`detect`]: which format a source is
//! - [`pcap`]: reading pcap and pcapng; [`text`]: reading logs
//! - [`recording`]: the format of our own pcapng; [`recorder`]: writing it safely
//! - this file: what any source delivers

mod detect;
mod pcap;
pub mod recorder;
mod recording;
mod text;

use std::io::{BufRead, BufReader, Cursor, Read};

use anyhow::Result;

pub use detect::Format;

use crate::base::time::Stamp;
use crate::device::Device;
use crate::link::{Chunk, Line, LineErrors};
use crate::protocol::Frame;

/// What a port, a file or a paste delivers.
#[derive(Clone, Debug)]
pub enum Input {
    Chunk(Chunk),
    /// Bytes whose boundaries are already known: we sent them, or recorded them.
    Frame(Frame),
    Note(Note),
}

/// Something other than bytes that a replay needs in order to match the live run.
#[derive(Clone, Debug)]
pub struct Note {
    pub time: Option<Stamp>,
    pub happening: Happening,
}

#[derive(Clone, Debug)]
pub enum Happening {
    Line(Line),
    Device(Device),
    /// Bytes may be missing from here on, for this reason.
    Lost(String),
    Restored,
    Errors(LineErrors),
    /// We stopped waiting for the reply to our request.
    GaveUp,
    /// What follows was on this other bus or TCP connection.
    Wire(WireId),
}

/// Tells apart the interfaces and connections of one capture. A source starts on the default one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct WireId(pub u32);

/// What the user should be told about a source once it has been read.
#[derive(Clone, Debug, Default)]
pub struct Summary {
    pub format: String,
    pub warnings: Vec<String>,
}

const READ_SIZE: usize = 64 * 1024;

/// Streams `source` into `deliver`, which can end the reading early by returning an error.
pub fn read(
    mut source: impl Read,
    forced: Option<Format>,
    deliver: &mut dyn FnMut(Input) -> Result<()>,
) -> Result<Summary> {
    let head = detect::read_head(&mut source)?;
    let format = forced.map_or_else(|| detect::format_of(&head), Ok)?;
    let utf16 = crate::base::encoding::utf16_of(&head);
    let mut source = BufReader::with_capacity(READ_SIZE, Cursor::new(head).chain(source));
    match (format, utf16) {
        (Format::Pcap | Format::Pcapng, _) => pcap::read(&mut source, deliver),
        (Format::Raw, _) => {
            while let bytes @ [_, ..] = source.fill_buf()? {
                let chunk = Chunk::heard(bytes, None);
                source.consume(chunk.bytes.len());
                deliver(Input::Chunk(chunk))?;
            }
            Ok(Summary { format: "raw bytes".into(), warnings: Vec::new() })
        }
        (_, Some(encoding)) => {
            let decoded = encoding_rs_io::DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(source);
            text::read(&mut BufReader::new(decoded), format, deliver)
        }
        (_, None) => text::read(&mut source, format, deliver),
    }
}
