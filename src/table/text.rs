//! A text file in any usual encoding, read as CSV records any number of times.

use std::{
    collections::VecDeque,
    io::{self, BufRead, BufReader, Read, Seek},
};

use csv::StringRecord;
use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use memchr::{memchr_iter, memchr2, memchr3, memrchr2};

use super::remedy::{Attempt, Flag, Refusal};
use crate::{
    Result,
    error::{ensure, error},
    manifest::names::trim,
};

/// A row is held in memory, at up to nine times this size.
const MAX_ROW_BYTES: usize = 16 << 20;

pub(crate) trait Bytes: Read + Seek {}

impl<T: Read + Seek> Bytes for T {}

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Delimiter {
    pub byte: u8,
    /// Whether a run of delimiters counts as one, as the spaces between aligned columns do.
    pub is_padding: bool,
}

/// How exactly cells of text are read. The default is lenient, which suits a table: a misread
/// number fails to parse.
#[derive(Clone, Copy, Default)]
pub(super) struct Exactness {
    /// Whether spaces around a cell, and the form of line ends within quotes, are part of the cell.
    pub keeps_spaces: bool,
    pub quotes: Quotes,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Quotes {
    /// Text after a closing quote joins the cell.
    #[default]
    Lenient,
    /// Such text is an error.
    Strict,
    /// A quote is a character like any other.
    Plain,
}

pub(super) struct Text<'a> {
    bytes: &'a mut dyn Bytes,
    encoding: &'static Encoding,
}

impl<'a> Text<'a> {
    pub fn new(mut bytes: &'a mut dyn Bytes, encoding: Option<&'static Encoding>) -> Attempt<Self> {
        let mut start = Vec::new();
        bytes.rewind()?;
        (&mut bytes).take(4096).read_to_end(&mut start)?;
        let foreign: [&[u8]; 5] =
            [b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\xff\xfe\0\0", b"\0\0\xfe\xff"];
        if foreign.iter().any(|magic| start.starts_with(magic)) {
            return Err(error!(
                Invalid,
                "this is a workbook, an archive or UTF-32: unpack it, or save it as CSV in UTF-8"
            )
            .into());
        }
        let zeros =
            |parity| start.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
        let unmarked = [(1, UTF_16LE), (0, UTF_16BE)]
            .into_iter()
            .find(|&(parity, _)| zeros(parity) > start.len() / 8);
        let stated = Encoding::for_bom(&start)
            .map(|found| found.0)
            .or(encoding)
            .or(unmarked.map(|found| found.1));
        let first = stated.unwrap_or(UTF_8);
        let encoding = match (first_fault(&mut bytes, first)?, stated) {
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
        };
        Ok(Self { bytes, encoding })
    }

    pub fn encoding(&self) -> &'static Encoding {
        self.encoding
    }

    /// Whether the file has a character of several bytes that is valid UTF-8, whatever else it has.
    pub fn has_utf8(&mut self) -> Result<bool> {
        self.bytes.rewind()?;
        let mut reader = BufReader::with_capacity(64 << 10, &mut self.bytes);
        loop {
            let bytes = reader.fill_buf()?;
            let count = bytes.len();
            if count == 0 || bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii()) {
                return Ok(count > 0);
            }
            reader.consume(count);
        }
    }

    /// The whole text, in UTF-8.
    pub fn decoded(&mut self) -> Result<BufReader<Box<dyn Read + '_>>> {
        self.bytes.rewind()?;
        // `new` has checked the text, so UTF-8 needs no second look.
        let decoded = DecodeReaderBytesBuilder::new()
            .encoding(Some(self.encoding).filter(|&encoding| encoding != UTF_8))
            .utf8_passthru(true)
            .strip_bom(true)
            .build(&mut self.bytes);
        Ok(BufReader::with_capacity(64 << 10, Box::new(decoded)))
    }

    pub fn rows(&mut self, delimiter: Delimiter) -> Result<Rows<'_>> {
        self.rows_with(delimiter, Exactness::default())
    }

    pub fn rows_with(&mut self, delimiter: Delimiter, exactness: Exactness) -> Result<Rows<'_>> {
        let prefilter = Prefilter {
            source: self.decoded()?,
            exactness,
            stray_quote: None,
            delimiter,
            place: Place::RowStart,
            after_return: false,
            line: 1,
            starts: VecDeque::new(),
            row_bytes: 0,
        };
        let mut builder = csv::ReaderBuilder::new();
        builder.quoting(exactness.quotes != Quotes::Plain);
        let reader = builder
            .delimiter(delimiter.byte)
            .has_headers(false)
            .flexible(true)
            .from_reader(prefilter);
        Ok(Rows { reader, keeps_spaces: exactness.keeps_spaces, row: Row::default() })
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

/// Refuses the line with this number if so many bytes are too many.
pub(super) fn check_line(number: usize, bytes: usize) -> Result<()> {
    ensure!(bytes <= MAX_ROW_BYTES, Limit, "line {number} is past the limit of 16 MiB");
    Ok(())
}

#[derive(Clone, Default)]
pub(super) struct Row {
    pub line: usize,
    pub starts_with_quote: bool,
    /// The line numbers of the rows just above this one that have only empty cells, such as `,,`.
    pub empty_above: Vec<usize>,
    record: StringRecord,
}

impl Row {
    pub fn cells(&self) -> impl DoubleEndedIterator<Item = &str> + Clone {
        self.record.iter().map(trim)
    }

    /// A cell, which is empty past the end of the row.
    pub fn cell(&self, column: usize) -> &str {
        self.record.get(column).map_or("", trim)
    }

    /// The cells, with any surrounding spaces that the reader kept.
    pub fn untrimmed(&self) -> &StringRecord {
        &self.record
    }

    /// The number of cells, up to the last that is not empty.
    pub fn width(&self) -> usize {
        self.record.len() - self.cells().rev().take_while(|cell| cell.is_empty()).count()
    }

    /// The number of cells that were written, empty or not.
    pub fn written(&self) -> usize {
        self.record.len()
    }
}

pub(super) struct Rows<'a> {
    reader: csv::Reader<Prefilter<'a>>,
    keeps_spaces: bool,
    row: Row,
}

impl Rows<'_> {
    /// The next row that is not empty.
    pub fn next(&mut self) -> Result<Option<&Row>> {
        self.row.empty_above.clear();
        while self
            .reader
            .read_record(&mut self.row.record)
            .map_err(|cause| error!(Invalid, "{cause}").caused_by(cause))?
        {
            let start = self.reader.get_mut().starts.pop_front().unwrap_or_default();
            self.row.line = start.line;
            self.row.starts_with_quote = start.is_quote;
            // A line of nothing but spaces is empty even where spaces are kept.
            let is_exact = self.keeps_spaces && (start.is_quote || self.row.written() > 1);
            if self.row.width() > 0 || (is_exact && !self.row.record.as_slice().is_empty()) {
                return Ok(Some(&self.row));
            }
            if start.is_quote || self.row.written() > 1 {
                self.row.empty_above.push(start.line);
            }
        }
        Ok(None)
    }

    /// How many rows at the end of the file have only empty cells. Call it after the last row.
    pub fn empty_at_end(&self) -> usize {
        self.row.empty_above.len()
    }

    /// The bytes of text read so far.
    pub fn position(&self) -> u64 {
        self.reader.position().byte()
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Place {
    RowStart,
    CellStart,
    Plain,
    Quoted,
    AfterQuote,
    /// In the spaces after a closing quote.
    Closed,
}

#[derive(Default)]
struct RowStart {
    line: usize,
    is_quote: bool,
}

/// Filters the text on its way to the CSV reader, to do what that reader does not: it drops spaces
/// before a quote, counts lines with any line ending, limits a row's length, and refuses a quote
/// that is never closed.
struct Prefilter<'a> {
    source: BufReader<Box<dyn Read + 'a>>,
    delimiter: Delimiter,
    exactness: Exactness,
    /// The first line of a row that has text after a closing quote, if that is an error.
    stray_quote: Option<usize>,
    place: Place,
    after_return: bool,
    line: usize,
    /// The start of each row that was passed to the CSV reader and has not yet come out of it.
    starts: VecDeque<RowStart>,
    row_bytes: usize,
}

impl Prefilter<'_> {
    /// The byte to pass on in place of this one, if any.
    fn step(&mut self, written: u8) -> Option<u8> {
        let Exactness { keeps_spaces, quotes } = self.exactness;
        let keeps_line_ends = keeps_spaces && self.place == Place::Quoted;
        if std::mem::replace(&mut self.after_return, written == b'\r') && written == b'\n' {
            return keeps_line_ends.then_some(written);
        }
        let byte = if written == b'\r' { b'\n' } else { written };
        let before = self.place;
        self.line += usize::from(byte == b'\n');
        self.place = match (before, byte) {
            (Place::Quoted, b'"') => Place::AfterQuote,
            (Place::Quoted, _) => Place::Quoted,
            (Place::RowStart | Place::CellStart | Place::AfterQuote, b'"')
                if quotes != Quotes::Plain =>
            {
                Place::Quoted
            }
            (Place::RowStart, b'\n') => return None,
            (_, b'\n') => Place::RowStart,
            (Place::RowStart | Place::CellStart, b' ') if self.delimiter.is_padding => return None,
            _ if byte == self.delimiter.byte => Place::CellStart,
            (Place::RowStart | Place::CellStart, b' ' | b'\t') if !keeps_spaces => {
                return None;
            }
            (Place::AfterQuote | Place::Closed, _) if quotes == Quotes::Strict => {
                if !matches!(byte, b' ' | b'\t' | 0x1a) {
                    self.stray_quote
                        .get_or_insert(self.starts.back().map_or(self.line, |start| start.line));
                }
                self.place = Place::Closed;
                return None;
            }
            _ => Place::Plain,
        };
        if before == Place::RowStart {
            self.starts.push_back(RowStart { line: self.line, is_quote: byte == b'"' });
            self.row_bytes = 0;
        }
        self.row_bytes += 1;
        Some(if keeps_line_ends { written } else { byte })
    }

    /// How many of the next bytes lie inside the current cell, and so would pass `step` unchanged.
    fn plain_run(&self, bytes: &[u8]) -> usize {
        let stop = match self.place {
            _ if self.after_return => return 0,
            Place::Plain => self.delimiter.byte,
            Place::Quoted => b'"',
            _ => return 0,
        };
        memchr3(stop, b'\r', b'\n', bytes).unwrap_or(bytes.len())
    }
}

impl Read for Prefilter<'_> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.source.read(bytes)?;
            let mut kept = 0;
            let mut index = 0;
            while index < count {
                let run = self.plain_run(&bytes[index..count]);
                if kept < index {
                    bytes.copy_within(index..index + run, kept);
                }
                self.row_bytes += run;
                (kept, index) = (kept + run, index + run);
                if let Some(byte) = bytes[..count].get(index).and_then(|&byte| self.step(byte)) {
                    bytes[kept] = byte;
                    kept += 1;
                }
                index += 1;
            }
            let fault = if self.stray_quote.is_some() {
                "has text after a closing quote: put quotes around the whole cell, and double those inside it"
            } else if count == 0 && self.place == Place::Quoted {
                "has a quote that is never closed"
            } else if self.row_bytes > MAX_ROW_BYTES {
                "is past the limit of 16 MiB, or has a quote that is never closed"
            } else if kept > 0 || count == 0 {
                return Ok(kept);
            } else {
                continue;
            };
            let line = self.starts.back().map_or(self.line, |start| start.line);
            let line = self.stray_quote.unwrap_or(line);
            return Err(io::Error::other(format!("the row on line {line} {fault}")));
        }
    }
}
