//! Unpacks a file in gzip.

use std::io::{self, Read};

use flate2::read::MultiGzDecoder;

use crate::error::error;

/// The bytes that a file in gzip starts with.
pub(super) const GZIP: &[u8] = b"\x1f\x8b";

pub(super) struct Gunzip<R> {
    decoder: MultiGzDecoder<R>,
    /// After an error the decoder reports the end of the file, and a second reading would pass for whole.
    fault: Option<String>,
}

impl<R: Read> Gunzip<R> {
    pub fn new(packed: R) -> Self {
        Self { decoder: MultiGzDecoder::new(packed), fault: None }
    }
}

impl<R: Read> Read for Gunzip<R> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let cause = match &self.fault {
            Some(cause) => cause,
            None => match self.decoder.read(bytes) {
                Ok(count) => return Ok(count),
                Err(cause) => self.fault.insert(cause.to_string()),
            },
        };
        Err(io::Error::other(error!(
            Invalid,
            "its gzip is damaged or cut short ({cause}): get the file again"
        )))
    }
}
