//! What a keyed store's rows are, and how each is stored without a second copy of its key.

use serde::{Deserialize, Serialize};

use super::page::{self, Entry};
use crate::{Result, error::ensure, keyed::kind::KeyKind};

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
    /// A row of CSV: a cell for each of the [columns](crate::KeyedInfo::columns), the key's too. A list of
    /// `HASH:count` has the columns `hash` and `count`.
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
        /// The column with the last of each range.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        to_column: Option<usize>,
    },
    JsonLines {
        member: String,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        to_member: Option<String>,
    },
    Values,
    /// A row is the digits after the colon in `HASH:count`.
    Counts,
}

impl RowFormat {
    pub fn is_sound(&self, kind: KeyKind) -> bool {
        let has_its_columns = match *self {
            Self::Csv { ref columns, key_column, to_column, .. } => {
                key_column.max(to_column.unwrap_or(0)) < columns.len()
                    && to_column != Some(key_column)
            }
            _ => true,
        };
        has_its_columns
            && (*self != Self::Counts || kind == KeyKind::Hex)
            && (self.key_names().is_none_or(|names| names.to.is_none()) || kind.has_ranges())
    }

    /// Where the rows have their keys, if they are CSV or JSON Lines.
    pub fn key_names(&self) -> Option<KeyNames<'_>> {
        match self {
            Self::Csv { columns, key_column, to_column, .. } => Some(KeyNames {
                key: &columns[*key_column],
                to: to_column.map(|column| &*columns[column]),
            }),
            Self::JsonLines { member, to_member } => {
                Some(KeyNames { key: member, to: to_member.as_deref() })
            }
            Self::Set | Self::Values | Self::Counts => None,
        }
    }

    /// The names of the cells in a [`Row::Cells`].
    pub fn columns(&self) -> Vec<String> {
        match self {
            Self::Csv { columns, .. } => columns.clone(),
            Self::Counts => vec!["hash".into(), "count".into()],
            _ => Vec::new(),
        }
    }

    /// Whether an entry of a layer marks its key as deleted. A tombstone has no rows, except in a set,
    /// where it is the only entry that has one.
    pub fn is_tombstone(&self, entry: Entry) -> bool {
        entry.rows().next().is_some() == (*self == Self::Set)
    }

    #[cfg(feature = "store")]
    pub fn push_tombstone(&self, bytes: &mut Vec<u8>, key: &[u8]) {
        page::push_entry(bytes, key, (*self == Self::Set).then_some(&[]));
    }

    /// Checks that an entry has a key of this kind, and rows that are all of this format.
    pub fn check(&self, kind: KeyKind, entry: Entry) -> Result<CheckedEntry> {
        let is_text = |bytes: &[u8]| str::from_utf8(bytes).is_ok();
        let is_valid = |stored: &[u8]| match self {
            Self::Set => false,
            Self::Values => true,
            Self::Counts => stored.iter().all(u8::is_ascii_digit),
            Self::JsonLines { .. } => around_key(stored).all(is_text),
            Self::Csv { columns, .. } => {
                let mut count = usize::from(kind.is_text());
                cells(stored, columns.len() - count).inspect(|_| count += 1).all(is_text)
                    && count == columns.len()
            }
        };
        let key = kind.shown(entry.key)?.into_owned();
        let mut rows = usize::from(*self == Self::Set);
        ensure!(
            entry.rows().inspect(|_| rows += 1).all(is_valid)
                && (matches!(self, Self::Set | Self::Values) || is_text(&key)),
            Malformed,
            "a row is not of the form that the manifest states"
        );
        ensure!(rows > 0, Malformed, "an entry has no rows");
        let has_ends = matches!(self, Self::Csv { to_column: Some(_), .. });
        let ends = has_ends.then(|| kind.shown_ends(entry.key)).transpose()?.map(Box::new);
        Ok(CheckedEntry { bytes: entry.bytes.into(), kind, key, ends, rows })
    }
}

/// The columns or members that hold a row's key.
#[derive(Clone, Copy)]
pub(crate) struct KeyNames<'a> {
    pub key: &'a str,
    /// If the rows are ranges, `key` has the first of each, and this the last.
    pub to: Option<&'a str>,
}

/// An entry whose rows are still packed, and are known to unpack.
pub(crate) struct CheckedEntry {
    bytes: Box<[u8]>,
    kind: KeyKind,
    /// In its normal form.
    pub key: Vec<u8>,
    /// The normal forms of a range's first and last, if they have a column each.
    ends: Option<Box<[String; 2]>>,
    pub rows: usize,
}

impl CheckedEntry {
    /// Unpacks one row at a time. `format` is the one that checked the entry.
    pub fn unpack(&self, format: &RowFormat) -> impl Iterator<Item = Row> + Clone {
        let mut chunks = page::chunks(&self.bytes).skip(1);
        (0..self.rows).map(move |_| self.unpack_row(format, chunks.next().unwrap_or_default()))
    }

    fn unpack_row(&self, format: &RowFormat, stored: &[u8]) -> Row {
        let text = |bytes| str::from_utf8(bytes).expect("the entry was checked");
        match format {
            RowFormat::Set => Row::Member,
            RowFormat::Values => Row::Value(stored.to_vec()),
            RowFormat::Counts => Row::Cells(vec![text(&self.key).into(), text(stored).into()]),
            RowFormat::JsonLines { .. } => {
                Row::Json(around_key(stored).map(text).collect::<Vec<_>>().join(text(&self.key)))
            }
            RowFormat::Csv { columns, key_column, to_column, .. } => {
                let count = columns.len() - usize::from(self.kind.is_text());
                let mut row = Vec::with_capacity(columns.len());
                row.extend(cells(stored, count).map(|cell| text(cell).to_owned()));
                if self.kind.is_text() {
                    row.insert(*key_column, String::new());
                }
                // The key's cell was stored empty if it had been written in its normal form.
                let normal = match &self.ends {
                    Some(ends) => [&*ends[0], &*ends[1]],
                    None => [text(&self.key); 2],
                };
                for (column, normal) in [*key_column].into_iter().chain(*to_column).zip(normal) {
                    if row[column].is_empty() {
                        normal.clone_into(&mut row[column]);
                    }
                }
                Row::Cells(row)
            }
        }
    }
}

/// The cells of a stored row of CSV, which should have `count` of them.
fn cells(stored: &[u8], count: usize) -> impl Iterator<Item = &[u8]> {
    let has_none = count == 0 && stored.is_empty();
    stored.split(|&byte| byte == BETWEEN_CELLS).skip(has_none.into())
}

/// The parts of a stored line of JSON before and after the key, or the whole line if it has no mark.
fn around_key(stored: &[u8]) -> impl Iterator<Item = &[u8]> {
    stored.splitn(2, |&byte| byte == KEY_MARK)
}

/// Replaces `stored` by a row of CSV. The cell of an exact key is left out. With any other kind, that cell
/// is given as empty if it is in its normal form.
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
/// if the key is written with escapes, or not in its normal form.
#[cfg(feature = "store")]
pub(crate) fn pack_json(line: &str, key: Option<std::ops::Range<usize>>, stored: &mut Vec<u8>) {
    line.as_bytes().clone_into(stored);
    if let Some(key) = key {
        stored.splice(key, [KEY_MARK]);
    }
}
