//! A text file in any usual encoding, which can be read any number of times.

use std::io::{self, BufRead, BufReader, Read, Seek};

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use memchr::{memchr_iter, memchr2, memrchr2};

use super::{
    format::Format,
    packed::expect_text,
    remedy::{Attempt, Flag, Refusal},
};
use crate::{
    Result,
    error::{Setting, ensure, error},
};

/// A row is held in memory, at up to nine times this size.
pub(super) const MAX_ROW_BYTES: usize = 16 << 20;

pub(crate) trait Bytes: Read + Seek {}

impl<T: Read + Seek> Bytes for T {}

pub(super) struct Text<'a> {
    bytes: &'a mut dyn Bytes,
    format: &'a Format,
    encoding: &'static Encoding,
}

impl<'a> Text<'a> {
    pub fn new(bytes: &'a mut dyn Bytes, format: &'a Format) -> Attempt<Self> {
        let encoding = Self::detect_encoding(bytes, format)?;
        Ok(Self::with_encoding(bytes, format, encoding))
    }

    /// The encoding must be one that [`Text::detect_encoding`] gave for these bytes.
    pub fn with_encoding(
        bytes: &'a mut dyn Bytes,
        format: &'a Format,
        encoding: &'static Encoding,
    ) -> Self {
        Self { bytes, format, encoding }
    }

    /// Works out the encoding unless it is given, and checks the whole file against it.
    pub fn detect_encoding(
        mut bytes: &mut dyn Bytes,
        format: &Format,
    ) -> Attempt<&'static Encoding> {
        let mut start = Vec::new();
        bytes.rewind()?;
        (&mut bytes).take(4096).read_to_end(&mut start)?;
        expect_text(&start)?;
        let zeros =
            |parity| start.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
        let unmarked = [(1, UTF_16LE), (0, UTF_16BE)]
            .into_iter()
            .find(|&(parity, _)| zeros(parity) > start.len() / 8);
        let stated = Encoding::for_bom(&start)
            .map(|found| found.0)
            .or(format.encoding)
            .or(unmarked.map(|found| found.1));
        let first = stated.unwrap_or(UTF_8);
        // A code page reads any UTF-8 with no fault, but as other text.
        if format.is_encoding_inherited
            && first != UTF_8
            && Encoding::for_bom(&start).is_none()
            && has_utf8(bytes)?
            && first_fault(&mut bytes, UTF_8)?.is_none()
        {
            let earlier = first.name();
            let cause = format!(
                "the file looks like UTF-8, and the last dump was {earlier}: say which it is with "
            );
            return Err(error!(Invalid, [cause, Setting::Encoding]).into());
        }
        Ok(match (first_fault(&mut bytes, first)?, stated) {
            (None, _) => first,
            (Some(Fault { after_accents: false, .. }), None) => {
                // Every byte is valid in this code page, but the rest of the lines must be measured.
                first_fault(&mut bytes, WINDOWS_1252)?;
                WINDOWS_1252
            }
            (Some(Fault { line, .. }), _) => {
                let cause = error!(Invalid, "line {line} is not valid {}", first.name());
                return Err(Refusal::from(cause)
                    .offer([Flag::Encoding(WINDOWS_1252)], "if that is its code page"));
            }
        })
    }

    pub fn format(&self) -> &'a Format {
        self.format
    }

    pub fn encoding(&self) -> &'static Encoding {
        self.encoding
    }

    pub fn has_utf8(&mut self) -> Result<bool> {
        has_utf8(self.bytes)
    }

    /// The whole text, in UTF-8.
    pub fn decoded(&mut self) -> Result<BufReader<Box<dyn Read + '_>>> {
        self.bytes.rewind()?;
        // The text has been checked, so UTF-8 needs no second look.
        let decoded = DecodeReaderBytesBuilder::new()
            .encoding(Some(self.encoding).filter(|&encoding| encoding != UTF_8))
            .utf8_passthru(true)
            .strip_bom(true)
            .build(&mut self.bytes);
        Ok(BufReader::with_capacity(64 << 10, Box::new(decoded)))
    }
}

/// Whether a file has a character of several bytes that is valid UTF-8, whatever else it has.
fn has_utf8(file: &mut dyn Bytes) -> Result<bool> {
    file.rewind()?;
    let mut reader = BufReader::with_capacity(64 << 10, file);
    loop {
        let bytes = reader.fill_buf()?;
        let count = bytes.len();
        if count == 0 || bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii()) {
            return Ok(count > 0);
        }
        reader.consume(count);
    }
}

struct Fault {
    line: usize,
    /// Whether valid non-ASCII text came before the fault, which rules out a legacy code page.
    after_accents: bool,
}

/// Finds the first bytes that are not valid in an encoding. This is the first pass over a file, so it
/// also refuses a line that is too long, as soon as the line passes the limit.
fn first_fault(
    bytes: &mut (impl Read + Seek),
    encoding: &'static Encoding,
) -> Result<Option<Fault>> {
    bytes.rewind()?;
    let mut reader = BufReader::with_capacity(64 << 10, bytes);
    let mut decoder = encoding.new_decoder_with_bom_removal();
    let mut buffer = vec![0; 32 << 10];
    // Lines may end in CR, LF or both, so whichever is commoner gives the number of the line.
    let (mut returns, mut feeds) = (0, 0);
    let mut line_bytes = 0;
    let mut after_accents = false;
    loop {
        let input = reader.fill_buf()?;
        let (outcome, read, written) =
            decoder.decode_to_utf8_without_replacement(input, &mut buffer, input.is_empty());
        let text = &buffer[..written];
        line_bytes += memchr2(b'\r', b'\n', text).unwrap_or(written);
        check_line(1 + feeds.max(returns), line_bytes)?;
        if let Some(last_end) = memrchr2(b'\r', b'\n', text) {
            line_bytes = written - last_end - 1;
        }
        returns += memchr_iter(b'\r', text).count();
        feeds += memchr_iter(b'\n', text).count();
        after_accents |= !text.is_ascii();
        match outcome {
            DecoderResult::Malformed(..) => {
                return Ok(Some(Fault { line: 1 + feeds.max(returns), after_accents }));
            }
            _ if input.is_empty() => return Ok(None),
            _ => reader.consume(read),
        }
    }
}

/// Replaces `line` by the bytes up to the next CR or LF, and gives that end. The last line has none. It
/// stops early once the line is past the limit.
pub(super) fn read_line(text: &mut impl BufRead, line: &mut Vec<u8>) -> io::Result<Option<u8>> {
    line.clear();
    loop {
        let bytes = text.fill_buf()?;
        let length = memchr2(b'\r', b'\n', bytes).unwrap_or(bytes.len());
        let end = bytes.get(length).copied();
        line.extend_from_slice(&bytes[..length]);
        text.consume(length + usize::from(end.is_some()));
        if end.is_some() || length == 0 || line.len() > MAX_ROW_BYTES {
            return Ok(end);
        }
    }
}

/// Refuses the line with this number if so many bytes are too many.
pub(super) fn check_line(number: usize, bytes: usize) -> Result<()> {
    ensure!(bytes <= MAX_ROW_BYTES, Limit, "line {number} is past the limit of 16 MiB");
    Ok(())
}
