//! Files and pipes to [`Input`]s, and back.
//!
//! - [`input`]: what any source delivers
//! - [`detect`]: which format a source is; [`gzip`]: unpacking it first
//! - [`pcap`]: reading pcap and pcapng; [`tcp`]: the connections in them; [`text`]: reading logs
//! - [`framing`]: every question that those put to the protocols
//! - [`recording`]: our own pcapng

mod detect;
mod framing;
mod gzip;
mod input;
pub mod pcap;
pub mod recording;
pub mod tcp;
mod text;

use std::io::{BufRead, BufReader, Cursor, Read};

use anyhow::Result;

pub use detect::FileFormat;
pub use input::{Deliver, Input, Note, NoteKind, Summary, Wire};

use crate::base::encoding::utf16_of;
use crate::link::Chunk;

const READ_SIZE: usize = 64 * 1024;

/// Streams `source` into `deliver`, in the format that is `forced` or else the one detected.
pub fn read(mut source: impl Read, forced: Option<FileFormat>, deliver: Deliver) -> Result<Summary> {
    let head = detect::read_head(&mut source)?;
    if !gzip::begins(&head) {
        return read_plain(head, &mut source, forced, deliver);
    }
    let mut unpacked = gzip::Gunzipped::new(Cursor::new(head).chain(source));
    let mut summary = read_plain(detect::read_head(&mut unpacked)?, &mut unpacked, forced, deliver)?;
    summary.format.push_str(", gzip-compressed");
    summary.warnings.extend(unpacked.warning());
    Ok(summary)
}

fn read_plain(head: Vec<u8>, rest: &mut dyn Read, forced: Option<FileFormat>, deliver: Deliver) -> Result<Summary> {
    let format = forced.map_or_else(|| detect::format_of(&head), Ok)?;
    let utf16 = utf16_of(&head);
    let mut source = BufReader::with_capacity(READ_SIZE, Cursor::new(head).chain(rest));
    match (format, utf16) {
        (FileFormat::Pcap | FileFormat::Pcapng, _) => pcap::read(&mut source, deliver),
        (FileFormat::Raw, _) => read_raw(&mut source, deliver),
        (_, Some(encoding)) => {
            let decoded = encoding_rs_io::DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(source);
            text::read(&mut BufReader::new(decoded), format, deliver)
        }
        (_, None) => text::read(&mut source, format, deliver),
    }
}

fn read_raw(source: &mut dyn BufRead, deliver: Deliver) -> Result<Summary> {
    while let bytes @ [_, ..] = source.fill_buf()? {
        let chunk = Chunk::heard(bytes, None);
        source.consume(chunk.bytes.len());
        deliver(Input::Chunk(chunk))?;
    }
    Ok(Summary { format: "raw bytes".into(), warnings: Vec::new() })
}
