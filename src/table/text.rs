//! A text file, which can be read any number of times.

use std::io::{self, BufRead, BufReader, Read, Seek};

use encoding_rs::{DecoderResult, Encoding, UTF_8};
use encoding_rs_io::DecodeReaderBytesBuilder;
use memchr::{memchr, memchr_iter, memchr2, memmem, memrchr2};

use super::{foreign, format::Format};
use crate::{
    Result,
    error::{Setting, ensure, error},
};

/// A row is held in memory, at up to nine times this size.
pub(super) const MAX_ROW_BYTES: usize = 16 << 20;
/// So much of a file tells what format it has.
const START_BYTES: u64 = 4096;

pub(crate) trait Bytes: Read + Seek {}

impl<T: Read + Seek> Bytes for T {}

pub(super) struct Text<'a> {
    bytes: &'a mut dyn Bytes,
    format: &'a Format,
    encoding: &'static Encoding,
    pub has_last_line_end: bool,
}

impl<'a> Text<'a> {
    /// Checks the whole file. Its encoding is that of its byte-order mark, else the one given, else UTF-8.
    pub fn new(mut bytes: &'a mut dyn Bytes, format: &'a Format) -> Result<Self> {
        let mut start = Vec::new();
        bytes.rewind()?;
        (&mut bytes).take(START_BYTES).read_to_end(&mut start)?;
        let marked = Encoding::for_bom(&start).map(|found| found.0);
        if marked.is_none() {
            foreign::refuse_binary(&start)?;
        }
        let encoding = marked.or(format.encoding).unwrap_or(UTF_8);
        // A code page reads any UTF-8 with no fault, but as other text.
        if format.inherited.encoding && marked.is_none() && encoding != UTF_8 {
            let earlier = encoding.name();
            ensure!(
                !matches!(scan(&mut bytes, UTF_8)?, Scan::Sound { is_ascii: false, .. }),
                Invalid,
                [
                    format!("the file looks like UTF-8, and the store was read as {earlier}"),
                    ": say which it is with ",
                    Setting::Encoding
                ]
            );
        }
        let has_last_line_end = match scan(&mut bytes, encoding)? {
            Scan::Sound { has_last_line_end, .. } => has_last_line_end,
            Scan::Fault { line } => {
                let cause = format!("line {line} is not text in {}: ", encoding.name());
                return Err(match marked {
                    Some(_) => error!(Invalid, "{cause}save the whole file as UTF-8"),
                    None => error!(
                        Invalid,
                        [
                            cause,
                            "save the file as UTF-8, or name its encoding with ",
                            Setting::Encoding
                        ]
                    ),
                });
            }
        };
        let mut text = Self { bytes, format, encoding, has_last_line_end };
        foreign::refuse_stand_in(&text.start()?, format)?;
        Ok(text)
    }

    pub fn format(&self) -> &'a Format {
        self.format
    }

    /// The first few lines. The last of them may be cut.
    pub fn start(&mut self) -> Result<String> {
        let mut start = Vec::new();
        self.decoded()?.take(START_BYTES).read_to_end(&mut start)?;
        Ok(String::from_utf8_lossy(&start).into_owned())
    }

    /// Whether the text has this word. It is much quicker than reading the lines.
    pub fn has_word(&mut self, word: &str) -> Result<bool> {
        let (mut text, mut lines) = (self.decoded()?, Vec::new());
        let finder = memmem::Finder::new(word);
        // Each piece goes on to the end of its line, so that none ends within the word.
        while (&mut text).take(64 << 10).read_to_end(&mut lines)? > 0 {
            let mut rest = Vec::new();
            read_line(&mut text, &mut rest)?;
            lines.append(&mut rest);
            if finder.find(&lines).is_some() {
                return Ok(true);
            }
            lines.clear();
        }
        Ok(false)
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

enum Scan {
    Sound {
        is_ascii: bool,
        has_last_line_end: bool,
    },
    /// The first line with bytes that the encoding lacks, or with a zero, which no text has.
    Fault {
        line: usize,
    },
}

/// This is the first pass over a file, so it also refuses a line as soon as that passes the limit.
fn scan(bytes: &mut (impl Read + Seek), encoding: &'static Encoding) -> Result<Scan> {
    bytes.rewind()?;
    let mut reader = BufReader::with_capacity(64 << 10, bytes);
    let mut decoder = encoding.new_decoder_with_bom_removal();
    let mut buffer = vec![0; 32 << 10];
    // Lines may end in CR, LF or both, so whichever is commoner gives the number of the line.
    let (mut returns, mut feeds) = (0, 0);
    let (mut line_bytes, mut is_ascii) = (0, true);
    loop {
        let input = reader.fill_buf()?;
        let (outcome, read, written) =
            decoder.decode_to_utf8_without_replacement(input, &mut buffer, input.is_empty());
        let text = &buffer[..memchr(0, &buffer[..written]).unwrap_or(written)];
        line_bytes += memchr2(b'\r', b'\n', text).unwrap_or(text.len());
        check_line(1 + feeds.max(returns), line_bytes)?;
        if let Some(last_end) = memrchr2(b'\r', b'\n', text) {
            line_bytes = text.len() - last_end - 1;
        }
        returns += memchr_iter(b'\r', text).count();
        feeds += memchr_iter(b'\n', text).count();
        is_ascii &= text.is_ascii();
        if text.len() < written || matches!(outcome, DecoderResult::Malformed(..)) {
            return Ok(Scan::Fault { line: 1 + feeds.max(returns) });
        }
        if input.is_empty() {
            return Ok(Scan::Sound { is_ascii, has_last_line_end: line_bytes == 0 });
        }
        reader.consume(read);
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
