//! A file of labels and numbers, whose delimiter and header have been found.

use encoding_rs::WINDOWS_1252;

use super::{
    format::Format,
    remedy::Attempt,
    rows::{Delimiter, Row},
    sniff::{Expected, Head},
    text::{Bytes, Text},
};
use crate::{
    error::Message,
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
        let Head { delimiter, titles, sample } =
            Head::find(&mut text, format.delimiter, format.header_line, Expected::Numbers)?;
        Ok(Self { text, format, delimiter, titles, sample })
    }

    /// Notes for the user on what was assumed about the file.
    pub fn notes(&self) -> Vec<Message> {
        let guessed = self.format.encoding.is_none() && self.text.encoding() == WINDOWS_1252;
        let encoding = guessed.then(|| "its encoding was taken to be Windows-1252".to_owned());
        let titles = self.titles.first().map(|title| {
            format!(
                "skipped the title {:?} above line {}",
                excerpt(title.cell(0)),
                self.sample[0].line
            )
        });
        encoding.into_iter().chain(titles).map(Message::from).collect()
    }

    /// The first column that is not empty all through the sample.
    pub fn first_column(&self) -> usize {
        let leading = |row: &Row| row.cells().take_while(|cell| cell.is_empty()).count();
        self.sample.iter().map(leading).min().unwrap_or(0)
    }
}
