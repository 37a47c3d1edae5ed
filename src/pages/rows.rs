//! What a keyed store's rows are, and how each is stored without a second copy of its key.

use serde::{Deserialize, Serialize};

use crate::{
    Result,
    error::{ensure, error},
};

/// Stands between two cells. It never occurs in UTF-8.
const BETWEEN_CELLS: u8 = 0xFF;
/// Stands for the key in a line of JSON, in which it never occurs.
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

    /// An entry's rows, of which there is at least one.
    pub fn unpack(&self, entry: super::page::Entry) -> Result<Vec<Row>> {
        let mut rows = Vec::new();
        for stored in entry.rows() {
            rows.push(self.unpack_row(entry.key, stored)?);
        }
        if *self == Self::Set {
            rows.push(Row::Member);
        }
        ensure!(!rows.is_empty(), Malformed, "an entry has no rows");
        Ok(rows)
    }

    fn unpack_row(&self, key: &[u8], stored: &[u8]) -> Result<Row> {
        let misfit = || error!(Malformed, "a row is not of the form that the manifest states");
        let text = |bytes: Vec<u8>| String::from_utf8(bytes).map_err(|_| misfit());
        match self {
            Self::Set => Err(misfit()),
            Self::Values => Ok(Row::Value(stored.to_vec())),
            Self::JsonLines { .. } => {
                let parts: Vec<_> = stored.splitn(2, |&byte| byte == KEY_MARK).collect();
                text(parts.join(key)).map(Row::Json)
            }
            Self::Csv { columns, key_column, .. } => {
                let mut cells: Vec<_> = match stored {
                    [] if columns.len() == 1 => Vec::new(),
                    _ => stored.splitn(columns.len(), |&byte| byte == BETWEEN_CELLS).collect(),
                };
                if cells.len() + 1 != columns.len() {
                    return Err(misfit());
                }
                cells.insert(*key_column, key);
                let cells = cells.into_iter().map(|cell| text(cell.to_vec()));
                cells.collect::<Result<_>>().map(Row::Cells)
            }
        }
    }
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

/// Replaces `stored` by a line of JSON. `key` is where the line spells its key with no escapes, if
/// it does.
#[cfg(feature = "store")]
pub(crate) fn pack_json(line: &str, key: Option<std::ops::Range<usize>>, stored: &mut Vec<u8>) {
    line.as_bytes().clone_into(stored);
    if let Some(key) = key {
        stored.splice(key, [KEY_MARK]);
    }
}
