//! The first rows of a file, from which its delimiter and its header are worked out.

use std::collections::BTreeMap;

use crate::{
    Decimal, Result,
    manifest::names::Names,
    table::{
        rows::{Delimiter, Row},
        text::Text,
    },
};

pub(super) const SAMPLE_ROWS: usize = 200;
const SAMPLE_BYTES: u64 = 1 << 20;

/// What a file's cells are expected to hold, which decides what counts as evidence.
#[derive(Clone, Copy)]
pub(in crate::table) enum Expected<'a> {
    /// Labels and numbers, as in a table or a weights file.
    Numbers,
    /// Any text, as in the rows of a keyed store. `key_name` is a name that the header must have.
    Text { key_name: Option<&'a str> },
}

impl Expected<'_> {
    /// Whether one of the row's cells is the name of the key's column.
    pub fn has_key_name(self, row: &Row) -> bool {
        matches!(self, Self::Text { key_name: Some(name) } if Names::new(row.cells().collect()).resembles(name))
    }
}

/// The file's first rows. A row that cannot be read just ends the sample, unless it is one of the
/// first two: its error is reported when the whole file is read.
pub(super) fn sample(text: &mut Text, delimiter: Delimiter, from_line: usize) -> Result<Vec<Row>> {
    let mut rows = text.rows(delimiter)?;
    let mut sample = Vec::new();
    while sample.len() < 4 || (sample.len() < SAMPLE_ROWS && rows.position() < SAMPLE_BYTES) {
        match rows.next() {
            Ok(Some(row)) => sample.extend((row.line >= from_line).then(|| row.clone())),
            Err(cause) if sample.len() < 2 => return Err(cause),
            _ => break,
        }
    }
    Ok(sample)
}

pub(in crate::table) fn has_number(row: &Row) -> bool {
    row.cells().any(Decimal::looks_like)
}

/// The value that occurs most often, or the greatest of those that tie.
pub(super) fn commonest(values: impl Iterator<Item = usize>) -> Option<usize> {
    let mut counts = BTreeMap::new();
    values.for_each(|value| *counts.entry(value).or_insert(0) += 1);
    counts.into_iter().max_by_key(|&(_, count)| count).map(|(value, _)| value)
}
