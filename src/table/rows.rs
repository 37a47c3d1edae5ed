//! Reads text as rows of CSV.

use std::{
    collections::VecDeque,
    io::{self, BufReader, Read},
};

use csv::StringRecord;
use memchr::memchr3;

use super::{
    format::Format,
    text::{MAX_ROW_BYTES, Text, read_line},
};
use crate::{
    Result,
    error::{ErrorExt, error},
    manifest::names::trim,
};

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

impl Text<'_> {
    pub fn rows(&mut self, delimiter: Delimiter) -> Result<Rows<'_>> {
        self.rows_with(delimiter, Exactness::default())
    }

    pub fn rows_with(&mut self, delimiter: Delimiter, exactness: Exactness) -> Result<Rows<'_>> {
        let prefilter = Prefilter {
            format: self.format(),
            source: self.decoded()?,
            line_left: VecDeque::new(),
            comments: 0,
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

#[derive(Clone, Default)]
pub(super) struct Row {
    pub line: usize,
    pub starts_with_quote: bool,
    /// The line numbers of the rows just above this one that have only empty cells, such as `,,`.
    pub empty_above: Vec<usize>,
    record: StringRecord,
}

impl<'a> FromIterator<&'a str> for Row {
    fn from_iter<I: IntoIterator<Item = &'a str>>(cells: I) -> Self {
        Self { record: cells.into_iter().collect(), ..Self::default() }
    }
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

    /// How many comments the file has. Call it after the last row.
    pub fn comments(&self) -> usize {
        self.reader.get_ref().comments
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

/// Filters the text on its way to the CSV reader, to do what that reader does not: it drops comments and
/// spaces before a quote, counts lines with any line ending, limits a row's length, and refuses a quote
/// that is never closed.
struct Prefilter<'a> {
    source: BufReader<Box<dyn Read + 'a>>,
    format: &'a Format,
    /// If the file may have comments it is read by lines, and this is what is left of the latest.
    line_left: VecDeque<u8>,
    comments: usize,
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
    /// Reads on, and leaves out comments. A line in a quoted cell is never one.
    fn read_source(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        if self.format.comment_marks.is_empty() {
            return self.source.read(bytes);
        }
        if self.line_left.is_empty() {
            let mut line = Vec::from(std::mem::take(&mut self.line_left));
            let end = read_line(&mut self.source, &mut line)?;
            match self.format.comment(&line).filter(|_| self.place == Place::RowStart) {
                Some(header) if self.format.header_line == Some(self.line) => {
                    line = header.trim_ascii_start().to_vec();
                }
                Some(_) => {
                    line.clear();
                    (self.comments, self.after_return) = (self.comments + 1, false);
                }
                None => {}
            }
            line.extend(end);
            self.line_left = line.into();
        }
        self.line_left.read(bytes)
    }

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

    /// Goes past the next bytes that would pass `step` unchanged, and says how many they are.
    fn skip_plain(&mut self, bytes: &[u8]) -> usize {
        let delimiter = self.delimiter.byte;
        let until = |stop| memchr3(stop, b'\r', b'\n', bytes).unwrap_or(bytes.len());
        match self.place {
            _ if self.after_return => 0,
            Place::Quoted => until(b'"'),
            Place::Plain => {
                // Later cells pass too, as far as a quote, white space or a control character.
                let is_plain = |&&byte: &&u8| byte > b'"' || (byte == b'\t' && byte == delimiter);
                let cell = until(delimiter);
                let run = cell + bytes[cell..].iter().take_while(is_plain).count();
                if bytes[..run].last() == Some(&delimiter) {
                    self.place = Place::CellStart;
                }
                run
            }
            _ => 0,
        }
    }
}

impl Read for Prefilter<'_> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.read_source(bytes)?;
            let mut kept = 0;
            let mut index = 0;
            while index < count {
                let run = self.skip_plain(&bytes[index..count]);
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
