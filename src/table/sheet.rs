//! Rows of a label and numbers: what tables, weights files and catalogues all are.

use encoding_rs::{Encoding, WINDOWS_1252};

use super::{
    Decimal, Mark, Text,
    decimal::NotDecimal,
    sniff::{self, is_missing},
    text::Row,
};
use crate::{
    Result,
    error::{Context, ensure, error},
};

/// What the user said of a file. The rest is worked out from it.
#[derive(Clone, Default)]
pub(crate) struct Format {
    pub encoding: Option<&'static Encoding>,
    pub delimiter: Option<u8>,
    pub mark: Option<Mark>,
    /// 0 says that there is no header.
    pub header_line: Option<usize>,
    pub missing_is_zero: bool,
}

pub(super) struct Sheet<'a> {
    text: Text,
    format: &'a Format,
    delimiter: u8,
    /// The rows above the header.
    pub titles: Vec<Row>,
    /// The header, if there is one, and the rows that follow. There is at least one.
    pub sample: Vec<Row>,
}

/// Which cells of a sheet hold what.
pub(super) struct Body {
    pub first_line: usize,
    pub label: Option<usize>,
    /// The place and name of each column of numbers.
    pub columns: Vec<(usize, String)>,
}

impl<'a> Sheet<'a> {
    pub fn new(mut text: Text, format: &'a Format) -> Result<Self> {
        let from_line = format.header_line.unwrap_or(0);
        let delimiter = format.delimiter.unwrap_or_else(|| sniff::delimiter(&mut text, from_line));
        let mut titles = sniff::sample(&mut text, delimiter, from_line)?;
        let sample =
            titles.split_off(if format.header_line.is_none() { sniff::titles(&titles) } else { 0 });
        ensure!(!sample.is_empty() || from_line > 0, Invalid, "the file has no rows");
        ensure!(
            from_line == 0 || sample.first().is_some_and(|row| row.line == from_line),
            Invalid,
            "no row starts on line {from_line}"
        );
        Ok(Self { text, format, delimiter, titles, sample })
    }

    /// What was assumed, which the user should hear of.
    pub fn notes(&self) -> Vec<String> {
        let guessed = self.format.encoding.is_none() && self.text.encoding() == WINDOWS_1252;
        let encoding = guessed.then(|| "read as Windows-1252; --encoding names another".to_owned());
        let titles = (!self.titles.is_empty()).then(|| {
            format!(
                "skipped the title above line {}; --header-line names another",
                self.sample[0].line
            )
        });
        encoding.into_iter().chain(titles).collect()
    }

    /// The first column that is not empty all through the sample.
    pub fn first_column(&self) -> usize {
        self.sample
            .iter()
            .map(|row| row.cells().take_while(|cell| cell.is_empty()).count())
            .min()
            .unwrap_or(0)
    }

    /// The places and names of the header's cells that are not empty, leaving out the label's.
    pub fn named_columns(&self, label: Option<usize>) -> Vec<(usize, String)> {
        let cells = self.sample[0]
            .cells()
            .enumerate()
            .filter(|&(place, name)| !name.is_empty() && Some(place) != label);
        cells.map(|(place, name)| (place, super::names::normal(name))).collect()
    }

    /// Shows `visit` each row's label and numbers. A cell outside the body's columns is an error.
    /// It gives the number of lines from the first row to the last.
    pub fn read(
        mut self,
        body: &Body,
        mut visit: impl FnMut(&str, &[Decimal]) -> Result<()>,
    ) -> Result<usize> {
        let places: Vec<_> = body.columns.iter().map(|column| column.0).collect();
        let mark = match self.format.mark {
            Some(mark) => (mark, None),
            None => sniff::mark(&mut self.text, self.delimiter, body.first_line, &places)?,
        };
        let last = places.last().copied().max(body.label).unwrap_or(0);
        let unnamed: Vec<_> = (0..last)
            .filter(|place| places.binary_search(place).is_err() && Some(*place) != body.label)
            .collect();
        let (mut rows, mut numbers) = (self.text.rows(self.delimiter)?, Vec::new());
        let (mut top, mut lines) = (None, 0);
        while let Some(row) = rows.next()? {
            let line = row.line;
            if line < body.first_line {
                continue;
            }
            if let Some(stray) = unnamed
                .iter()
                .copied()
                .chain(last + 1..row.width())
                .find(|&place| !row.cell(place).is_empty())
            {
                return Err(error!(
                    Invalid,
                    "line {line}, column {}: {:?} is outside the columns that are read: name or remove its column, quote the cell \
                     before it, or give the --delimiter or the --header-line",
                    stray + 1,
                    excerpt(row.cell(stray))
                ));
            }
            ensure!(
                row.written() > 1 || last == 0,
                Invalid,
                "line {line} has only the cell {:?}: remove it, if it is a remark",
                excerpt(row.cell(0))
            );
            lines = line + 1 - *top.get_or_insert(line);
            numbers.clear();
            for (place, name) in &body.columns {
                let may_be_label = *place == 0 && last > 0;
                let number = number(
                    row.cell(*place),
                    mark,
                    self.format,
                    may_be_label,
                    line == body.first_line,
                );
                numbers.push(
                    number.about(format_args!("line {line}, column {} ({name})", place + 1))?,
                );
            }
            visit(body.label.map_or("", |place| row.cell(place)), &numbers)
                .about(format_args!("line {line}"))?;
        }
        Ok(lines)
    }
}

fn number(
    cell: &str,
    (mark, seen): (Mark, Option<usize>),
    format: &Format,
    may_be_label: bool,
    is_first: bool,
) -> Result<Decimal> {
    let fault = match Decimal::parse(cell, mark) {
        Ok(number) => return Ok(number),
        Err(_) if format.missing_is_zero && is_missing(cell) => return Ok(Decimal::default()),
        Err(fault) => fault,
    };
    let way_out = if is_missing(cell) {
        "fill it in, or pass --missing zero".to_owned()
    } else if fault == NotDecimal::Size {
        "round it".to_owned()
    } else if Decimal::looks_like(cell) {
        let mark = if mark == Mark::Point { "point" } else { "comma" };
        let reason = seen.map_or_else(String::new, |line| format!(", as on line {line}"));
        format!("the decimal mark is a {mark}{reason}, unless --decimal says otherwise")
    } else if may_be_label || is_first {
        "mend it, or give the --header-line; a table may have one column of text, which encode --label names"
            .to_owned()
    } else {
        "mend it".to_owned()
    };
    Err(if cell.is_empty() {
        error!(Invalid, "the cell is empty: {way_out}")
    } else {
        error!(Invalid, "{:?} {fault}: {way_out}", excerpt(cell))
    })
}

/// As much of a cell as a message should show.
pub(super) fn excerpt(cell: &str) -> &str {
    &cell[..cell.floor_char_boundary(60)]
}
