//! Files that are compressed, or are no text at all. Those with gzip are unpacked, and the rest refused.

use std::io::{self, Read};

use flate2::read::MultiGzDecoder;

use crate::{Result, error::error};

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

/// Refuses a file that starts with these bytes, if they are those of some other format than text.
pub(super) fn expect_text(start: &[u8]) -> Result<()> {
    let (format, program) = match start {
        [0xFD, b'7', b'z', b'X', b'Z', 0, ..] => ("xz", "xz"),
        [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => ("zstd", "zstd"),
        [b'B', b'Z', b'h', b'1'..=b'9', rest @ ..]
            if rest.starts_with(b"1AY&SY") || rest.starts_with(b"\x17rE8P\x90") =>
        {
            ("bzip2", "bzip2")
        }
        _ if start.starts_with(GZIP) => ("gzip twice", "gzip"),
        [b'P', b'K', 3, 4, ..]
        | [b'7', b'z', 0xBC, 0xAF, 0x27, 0x1C, ..]
        | [0xD0, 0xCF, 0x11, 0xE0, ..]
        | [0xFF, 0xFE, 0, 0, ..]
        | [0, 0, 0xFE, 0xFF, ..] => {
            return Err(error!(
                Invalid,
                "this is a workbook, an archive or UTF-32: unpack it, or save it as CSV in UTF-8"
            ));
        }
        _ if start.get(257..263).is_some_and(|magic| matches!(magic, b"ustar\0" | b"ustar "))
            && start.contains(&0) =>
        {
            return Err(error!(Invalid, "this is a tar archive: unpack it, and give the one file"));
        }
        _ => return Ok(()),
    };
    Err(error!(
        Invalid,
        "this is compressed with {format}: unpack it, or pipe it in with `{program} -dc FILE |` and give - as the file"
    ))
}
