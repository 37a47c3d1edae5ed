//! Works out how a CSV file was saved: its delimiter, its header and its decimal mark. Tables, weights
//! files, catalogues and keyed rows all start here.

mod delimiter;
mod header;
mod mark;
mod sample;

pub(super) use self::{
    header::{check_titles, first_data_in_titles, has_row_names, is_comment},
    mark::mark,
    sample::{Expected, has_number},
};
use super::{
    remedy::Attempt,
    rows::{Delimiter, Row},
    text::Text,
};
use crate::error::error;

/// The first rows of a file, split by its delimiter.
#[derive(Clone)]
pub(super) struct Head {
    pub delimiter: Delimiter,
    /// The rows above the header.
    pub titles: Vec<Row>,
    /// The header, if there is one, and the first rows below it. It is never empty.
    pub sample: Vec<Row>,
}

impl Head {
    /// Works out the delimiter and the header's line, unless they are given.
    pub fn find(
        text: &mut Text,
        delimiter: Option<u8>,
        header_line: Option<usize>,
        expected: Expected,
    ) -> Attempt<Self> {
        let delimiter = delimiter::choose(text, delimiter, header_line, expected)?;
        let from_line = header_line.unwrap_or(0);
        let mut titles = sample::sample(text, delimiter, from_line)?;
        let sample = titles.split_off(header::count_titles(&titles, header_line, expected));
        match sample.first() {
            Some(first) if from_line == 0 || first.line == from_line => {
                Ok(Self { delimiter, titles, sample })
            }
            None if from_line == 0 => Err(error!(Invalid, "the file has no rows").into()),
            _ => Err(error!(Invalid, "no row starts on line {from_line}").into()),
        }
    }
}
