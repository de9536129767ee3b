//! Unpacks gzip as it is read.

use std::io::{self, ErrorKind, Read};

use flate2::read::MultiGzDecoder;

/// Whether a source that begins with `head` is gzip. Bus bytes can begin with its three marks, but do not unpack.
pub fn begins(head: &[u8]) -> bool {
    head.starts_with(b"\x1F\x8B\x08")
        && match MultiGzDecoder::new(head).read(&mut [0]) {
            Ok(_) => true,
            Err(error) => error.kind() == ErrorKind::UnexpectedEof,
        }
}

pub struct Gunzipped<R> {
    decoder: MultiGzDecoder<R>,
    is_cut_off: bool,
}

impl<R: Read> Gunzipped<R> {
    pub fn new(source: R) -> Self {
        Self { decoder: MultiGzDecoder::new(source), is_cut_off: false }
    }

    pub fn warning(&self) -> Option<String> {
        self.is_cut_off.then(|| "the gzip file is cut off (truncated); what came before that was read".into())
    }
}

impl<R: Read> Read for Gunzipped<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.is_cut_off {
            return Ok(0);
        }
        match self.decoder.read(buffer) {
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => {
                self.is_cut_off = true;
                Ok(0)
            }
            Err(error) if matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::InvalidData) => {
                Err(io::Error::other(format!("the gzip file is damaged ({error}); copy it again")))
            }
            result => result,
        }
    }
}
