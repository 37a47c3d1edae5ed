//! A text file in any usual encoding, read as CSV records any number of times.

use std::{
    fs::File,
    io::{self, BufRead, BufReader, Read, Seek},
    path::Path,
};

use csv::StringRecord;
use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::{
    Result,
    error::{ensure, error},
};

/// A row is held in memory, at up to nine times this size.
const MAX_ROW_BYTES: usize = 16 << 20;

trait Bytes: Read + Seek {}

impl<T: Read + Seek> Bytes for T {}

pub(crate) struct Text {
    bytes: Box<dyn Bytes>,
    encoding: &'static Encoding,
}

impl Text {
    /// Opens a file, or copies a pipe to one.
    pub fn open(path: &Path, encoding: Option<&'static Encoding>) -> Result<Self> {
        let mut file = File::open(path)?;
        if !file.metadata()?.is_file() {
            let mut copy = tempfile::tempfile()?;
            io::copy(&mut file, &mut copy)?;
            file = copy;
        }
        Self::new(file, encoding)
    }

    pub fn new(
        mut bytes: impl Read + Seek + 'static,
        encoding: Option<&'static Encoding>,
    ) -> Result<Self> {
        let mut start = Vec::new();
        bytes.rewind()?;
        bytes.by_ref().take(4096).read_to_end(&mut start)?;
        let foreign: [&[u8]; 5] =
            [b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\xff\xfe\0\0", b"\0\0\xfe\xff"];
        ensure!(
            !foreign.iter().any(|magic| start.starts_with(magic)),
            Invalid,
            "this is a workbook, an archive or UTF-32: save it as CSV in UTF-8"
        );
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
            (Some(Fault { after_accents: false, .. }), None) => WINDOWS_1252,
            (Some(Fault { line, .. }), _) => {
                let name = first.name();
                return Err(error!(
                    Invalid,
                    "line {line} is not valid {name}: mend it, or name the --encoding"
                ));
            }
        };
        Ok(Self { bytes: Box::new(bytes), encoding })
    }

    pub fn encoding(&self) -> &'static Encoding {
        self.encoding
    }

    pub(super) fn rows(&mut self, delimiter: u8) -> Result<Rows<'_>> {
        self.bytes.rewind()?;
        let decoded = DecodeReaderBytesBuilder::new()
            .encoding(Some(self.encoding))
            .strip_bom(true)
            .build(&mut self.bytes);
        let source: Box<dyn Read> = Box::new(decoded);
        let tidy = Tidy {
            source: BufReader::new(source),
            delimiter,
            place: Place::RowStart,
            after_return: false,
            line: 1,
            row_lines: Default::default(),
            row_bytes: 0,
        };
        let mut builder = csv::ReaderBuilder::new();
        let reader =
            builder.delimiter(delimiter).has_headers(false).flexible(true).from_reader(tidy);
        Ok(Rows { reader, row: Row::default() })
    }
}

struct Fault {
    line: usize,
    /// Whether sound text beyond ASCII came first, which rules out a code page.
    after_accents: bool,
}

fn first_fault(
    bytes: &mut (impl Read + Seek),
    encoding: &'static Encoding,
) -> Result<Option<Fault>> {
    bytes.rewind()?;
    let (mut reader, mut decoder) =
        (BufReader::new(bytes), encoding.new_decoder_with_bom_removal());
    let (mut fault, mut text) = (Fault { line: 1, after_accents: false }, vec![0; 32 << 10]);
    loop {
        let input = reader.fill_buf()?;
        let (outcome, read, written) =
            decoder.decode_to_utf8_without_replacement(input, &mut text, input.is_empty());
        fault.line += text[..written].iter().filter(|&&byte| byte == b'\n').count();
        fault.after_accents |= !text[..written].is_ascii();
        match outcome {
            DecoderResult::Malformed(..) => return Ok(Some(fault)),
            _ if input.is_empty() => return Ok(None),
            _ => reader.consume(read),
        }
    }
}

/// Drops the spaces that cannot be seen, around a cell or a name.
pub(super) fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| {
        c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}' | '\u{1a}')
    })
}

#[derive(Clone, Default)]
pub(super) struct Row {
    pub line: usize,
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
    reader: csv::Reader<Tidy<'a>>,
    row: Row,
}

impl Rows<'_> {
    /// The next row that is not empty.
    pub fn next(&mut self) -> Result<Option<&Row>> {
        while self
            .reader
            .read_record(&mut self.row.record)
            .map_err(|cause| error!(Invalid, "{cause}"))?
        {
            self.row.line = self.reader.get_mut().row_lines.pop_front().unwrap_or_default();
            if self.row.width() > 0 {
                return Ok(Some(&self.row));
            }
        }
        Ok(None)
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
}

/// Does for the CSV reader what it does not: it drops spaces before a quote, counts lines of any
/// ending, bounds a row, and refuses a quote that is never closed.
struct Tidy<'a> {
    source: BufReader<Box<dyn Read + 'a>>,
    delimiter: u8,
    place: Place,
    after_return: bool,
    line: usize,
    /// The lines on which the rows that were passed on start.
    row_lines: std::collections::VecDeque<usize>,
    row_bytes: usize,
}

impl Tidy<'_> {
    /// What to pass on of a byte.
    fn step(&mut self, byte: u8) -> Option<u8> {
        if std::mem::replace(&mut self.after_return, byte == b'\r') && byte == b'\n' {
            return None;
        }
        let (byte, before) = (if byte == b'\r' { b'\n' } else { byte }, self.place);
        self.line += usize::from(byte == b'\n');
        self.place = match (before, byte) {
            (Place::Quoted, b'"') => Place::AfterQuote,
            (Place::Quoted, _) | (Place::RowStart | Place::CellStart | Place::AfterQuote, b'"') => {
                Place::Quoted
            }
            (Place::RowStart, b'\n') => return None,
            (_, b'\n') => Place::RowStart,
            _ if byte == self.delimiter => Place::CellStart,
            (Place::RowStart | Place::CellStart, b' ' | b'\t') => return None,
            _ => Place::Plain,
        };
        if before == Place::RowStart {
            self.row_lines.push_back(self.line);
            self.row_bytes = 0;
        }
        self.row_bytes += 1;
        Some(byte)
    }
}

impl Read for Tidy<'_> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        loop {
            let (count, mut kept) = (self.source.read(bytes)?, 0);
            for index in 0..count {
                if let Some(byte) = self.step(bytes[index]) {
                    bytes[kept] = byte;
                    kept += 1;
                }
            }
            let fault = if count == 0 && self.place == Place::Quoted {
                "has a quote that is never closed"
            } else if self.row_bytes > MAX_ROW_BYTES {
                "is past the limit of 16 MiB, or has a quote that is never closed"
            } else if kept > 0 || count == 0 {
                return Ok(kept);
            } else {
                continue;
            };
            let line = self.row_lines.back().unwrap_or(&self.line);
            return Err(io::Error::other(format!("the row on line {line} {fault}")));
        }
    }
}
