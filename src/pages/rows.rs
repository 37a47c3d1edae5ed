//! What a keyed store's rows are, and how each is stored without a second copy of its key.

use serde::{Deserialize, Serialize};

use super::page::{self, Entry};
use crate::{Result, error::ensure};

/// Separates two cells. This byte never occurs in UTF-8.
const BETWEEN_CELLS: u8 = 0xFF;
/// Takes the place of the key in a stored line of JSON. This byte never occurs in JSON.
const KEY_MARK: u8 = 0;

/// One of a key's rows, in the form that the store was made from.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Row {
    /// The store is a set, and the key is in it.
    Member,
    /// A row of CSV: a cell for each of the [columns](crate::KeyedInfo::columns), the key's too.
    Cells(Vec<String>),
    /// A line of JSON Lines, as it was written.
    Json(String),
    /// Bytes that a program gave.
    Value(Vec<u8>),
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub(crate) enum RowFormat {
    /// Entries have no rows.
    Set,
    Csv {
        columns: Vec<String>,
        key_column: usize,
        has_header: bool,
    },
    JsonLines {
        member: String,
    },
    Values,
}

impl RowFormat {
    pub fn is_sound(&self) -> bool {
        !matches!(self, Self::Csv { columns, key_column, .. } if *key_column >= columns.len())
    }

    /// Checks that an entry has rows and that all are of this format, and counts them.
    pub fn count_rows(&self, entry: Entry) -> Result<usize> {
        let is_text = |bytes: &[u8]| str::from_utf8(bytes).is_ok();
        let is_valid = |stored: &[u8]| match self {
            Self::Set => false,
            Self::Values => true,
            Self::JsonLines { .. } => around_key(stored).all(is_text),
            Self::Csv { columns, .. } => {
                let mut count = 1;
                cells(stored, columns.len()).inspect(|_| count += 1).all(is_text)
                    && count == columns.len()
            }
        };
        let mut count = usize::from(*self == Self::Set);
        ensure!(
            entry.rows().inspect(|_| count += 1).all(is_valid)
                && (matches!(self, Self::Set | Self::Values) || is_text(entry.key)),
            Malformed,
            "a row is not of the form that the manifest states"
        );
        ensure!(count > 0, Malformed, "an entry has no rows");
        Ok(count)
    }

    /// Checks an entry, and unpacks its rows one at a time.
    #[cfg(feature = "store")]
    pub fn unpack(&self, entry: Entry) -> Result<impl Iterator<Item = Row>> {
        Ok(self.unpack_counted(entry.bytes, self.count_rows(entry)?))
    }

    /// Unpacks the rows of an entry for which [`RowFormat::count_rows`] gave `count`.
    pub fn unpack_counted(
        &self,
        entry: &[u8],
        count: usize,
    ) -> impl ExactSizeIterator<Item = Row> + Clone {
        let mut chunks = page::chunks(entry);
        let key = chunks.next().unwrap_or_default();
        (0..count).map(move |_| self.unpack_row(key, chunks.next().unwrap_or_default()))
    }

    fn unpack_row(&self, key: &[u8], stored: &[u8]) -> Row {
        let text = |bytes| str::from_utf8(bytes).expect("the entry was checked");
        match self {
            Self::Set => Row::Member,
            Self::Values => Row::Value(stored.to_vec()),
            Self::JsonLines { .. } => {
                Row::Json(around_key(stored).map(text).collect::<Vec<_>>().join(text(key)))
            }
            Self::Csv { columns, key_column, .. } => {
                let mut row = Vec::with_capacity(columns.len());
                row.extend(cells(stored, columns.len()).map(|cell| text(cell).to_owned()));
                row.insert(*key_column, text(key).to_owned());
                Row::Cells(row)
            }
        }
    }
}

/// The cells of a stored row of CSV, which lacks the key's cell.
fn cells(stored: &[u8], columns: usize) -> impl Iterator<Item = &[u8]> {
    let has_only_key = columns == 1 && stored.is_empty();
    stored.split(|&byte| byte == BETWEEN_CELLS).skip(has_only_key.into())
}

/// The parts of a stored line of JSON before and after the key, or the whole line if it has no mark.
fn around_key(stored: &[u8]) -> impl Iterator<Item = &[u8]> {
    stored.splitn(2, |&byte| byte == KEY_MARK)
}

/// Replaces `stored` by a row of CSV, which is given without its key.
#[cfg(feature = "store")]
pub(crate) fn pack_cells<'a>(cells: impl Iterator<Item = &'a str>, stored: &mut Vec<u8>) {
    stored.clear();
    for cell in cells {
        stored.extend_from_slice(cell.as_bytes());
        stored.push(BETWEEN_CELLS);
    }
    stored.pop();
}

/// Replaces `stored` by a line of JSON. `key` is the range of the line that holds the key, or `None`
/// if the key is written with escapes.
#[cfg(feature = "store")]
pub(crate) fn pack_json(line: &str, key: Option<std::ops::Range<usize>>, stored: &mut Vec<u8>) {
    line.as_bytes().clone_into(stored);
    if let Some(key) = key {
        stored.splice(key, [KEY_MARK]);
    }
}
