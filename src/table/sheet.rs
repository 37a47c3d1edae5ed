//! A file of labels and numbers, whose delimiter and header have been found.

use super::{
    foreign::is_json,
    format::Format,
    remedy::Attempt,
    rows::{Delimiter, Row},
    sniff::{Expected, Head},
    text::{Bytes, Text},
};
use crate::{
    error::{Message, error},
    manifest::names::{excerpt, trim},
};

const MISSING: [&str; 12] =
    ["", "-", "\u{2013}", "\u{2014}", ".", "..", "na", "n/a", "#n/a", "nan", "null", "none"];

pub(super) struct Sheet<'a> {
    pub text: Text<'a>,
    pub format: &'a Format,
    pub delimiter: Delimiter,
    /// The rows above the header.
    pub titles: Vec<Row>,
    /// The header, if there is one, and the first rows below it. It is never empty.
    pub sample: Vec<Row>,
}

impl Format {
    /// Whether a cell says that it has no value.
    pub(super) fn is_missing(&self, cell: &str) -> bool {
        MISSING.iter().any(|mark| cell.eq_ignore_ascii_case(mark)) || self.is_given_mark(cell)
    }

    /// Whether the user named this text as missing. It may be a number, such as -999.
    pub(super) fn is_given_mark(&self, cell: &str) -> bool {
        self.missing_marks.iter().any(|mark| cell == trim(mark))
    }
}

impl<'a> Sheet<'a> {
    pub fn new(bytes: &'a mut dyn Bytes, format: &'a Format) -> Attempt<Self> {
        let mut text = Text::new(bytes, format)?;
        if text.start()?.lines().next().is_some_and(is_json) {
            return Err(
                error!(Invalid, "this is JSON or JSON Lines, and not CSV: save it as CSV").into()
            );
        }
        let Head { delimiter, titles, sample } =
            Head::find(&mut text, format.delimiter, format.header_line, Expected::Numbers)?;
        Ok(Self { text, format, delimiter, titles, sample })
    }

    /// A sheet that starts as another did, with no need to find that out again.
    pub fn of_head(head: Head, bytes: &'a mut dyn Bytes, format: &'a Format) -> Attempt<Self> {
        let Head { delimiter, titles, sample } = head;
        Ok(Self { text: Text::new(bytes, format)?, format, delimiter, titles, sample })
    }

    pub fn head(&self) -> Head {
        Head { delimiter: self.delimiter, titles: self.titles.clone(), sample: self.sample.clone() }
    }

    /// A note on the titles, if there are any. None has a number or is as wide as a row, so none is data.
    pub fn title_note(&self) -> Option<Message> {
        let (title, line) = (excerpt(self.titles.first()?.cell(0)), self.sample[0].line);
        Some(format!("skipped the title {title:?} above line {line}").into())
    }

    /// The first column that is not empty all through the sample.
    pub fn first_column(&self) -> usize {
        let leading = |row: &Row| row.cells().take_while(|cell| cell.is_empty()).count();
        self.sample.iter().map(leading).min().unwrap_or(0)
    }
}
