//! What a store's messages are: files, records or columns, and where each one lies.

use std::{collections::HashSet, ops::Range};

use serde::{Deserialize, Serialize};

use super::Labels;
use crate::{Field, Result, Shape, error::ensure};

/// The most decimal places that a column may have.
pub(crate) const MAX_SCALE: u32 = 60;

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub(crate) enum Contents {
    /// One file in each message.
    Files(Vec<File>),
    /// Several files in each message.
    Pack(Vec<File>),
    /// One file, cut into messages that are named by their numbers.
    Records {
        name: String,
        record_bytes: usize,
        total_bytes: usize,
    },
    Table(Table),
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct File {
    pub name: String,
    pub message: usize,
    pub offset: usize,
    pub bytes: usize,
}

/// One column in each message.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Table {
    /// The file that `restore` writes.
    pub name: String,
    pub rows: usize,
    pub columns: Vec<Column>,
    pub label: Option<LabelColumn>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Column {
    pub name: String,
    /// A value is stored times ten to this power.
    pub scale: u32,
    /// The greatest magnitude of a stored value, which bounds a sum before it is asked for.
    pub largest: u64,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct LabelColumn {
    pub name: String,
    pub values: Labels,
}

/// Where something that has a name lies.
#[derive(Clone)]
pub(crate) struct Extent {
    pub message: usize,
    pub bytes: Range<usize>,
}

impl Contents {
    /// How many things have names.
    pub fn items(&self) -> usize {
        match self {
            Self::Files(files) | Self::Pack(files) => files.len(),
            Self::Records { record_bytes, total_bytes, .. } => total_bytes.div_ceil(*record_bytes),
            Self::Table(table) => table.columns.len(),
        }
    }

    pub fn messages(&self) -> usize {
        match self {
            Self::Pack(files) => files.iter().map(|file| file.message + 1).max().unwrap_or(0),
            _ => self.items(),
        }
    }

    pub fn table(&self) -> Option<&Table> {
        if let Self::Table(table) = self { Some(table) } else { None }
    }

    /// The files that are listed one by one.
    pub fn files(&self) -> &[File] {
        match self {
            Self::Files(files) | Self::Pack(files) => files,
            Self::Records { .. } | Self::Table(_) => &[],
        }
    }

    /// The names of the files that the store was made from.
    pub fn file_names(&self) -> Vec<&str> {
        match self {
            Self::Files(_) | Self::Pack(_) => self.names(),
            Self::Records { name, .. } | Self::Table(Table { name, .. }) => vec![name],
        }
    }

    /// The items' names in order. Records have none but their numbers.
    pub fn names(&self) -> Vec<&str> {
        match self {
            Self::Files(files) | Self::Pack(files) => {
                files.iter().map(|file| &*file.name).collect()
            }
            Self::Records { .. } => Vec::new(),
            Self::Table(table) => table.columns.iter().map(|column| &*column.name).collect(),
        }
    }

    /// The item with exactly this name.
    pub fn find(&self, name: &str) -> Option<usize> {
        match self {
            Self::Records { .. } => name.parse().ok().filter(|&record| record < self.items()),
            _ => self.names().iter().position(|&known| known == name),
        }
    }

    pub fn extent(&self, item: usize, field: Field) -> Extent {
        let whole = |bytes| Extent { message: item, bytes: 0..bytes };
        match self {
            Self::Files(files) | Self::Pack(files) => {
                let File { message, offset, bytes, .. } = files[item];
                Extent { message, bytes: offset..offset + bytes }
            }
            Self::Records { record_bytes, total_bytes, .. } => {
                whole((total_bytes - item * record_bytes).min(*record_bytes))
            }
            Self::Table(table) => whole(table.rows * field.symbol_bytes()),
        }
    }

    /// Where a whole message lies, without its padding.
    pub fn message(&self, message: usize, field: Field) -> Extent {
        let Self::Pack(files) = self else { return self.extent(message, field) };
        let ends = files
            .iter()
            .filter(|file| file.message == message)
            .map(|file| file.offset + file.bytes);
        Extent { message, bytes: 0..ends.max().unwrap_or(0) }
    }

    /// The length of the longest message before padding, which is that of a weighted sum.
    pub fn longest(&self, field: Field) -> usize {
        match self {
            Self::Files(files) | Self::Pack(files) => {
                files.iter().map(|file| file.offset + file.bytes).max().unwrap_or(0)
            }
            Self::Records { .. } | Self::Table(_) => self.extent(0, field).bytes.end,
        }
    }

    /// Whether each message has a hash beside its fingerprint.
    pub fn is_hashed(&self) -> bool {
        matches!(self, Self::Files(_) | Self::Pack(_))
    }

    /// Checks that everything lies inside a store of this shape, whose messages have `room` bytes.
    pub fn check(&self, shape: Shape, room: usize) -> Result<()> {
        let (field, messages) = (shape.field(), shape.messages());
        let inside = |file: &File| {
            file.message < messages
                && file.offset.checked_add(file.bytes).is_some_and(|end| end <= room)
        };
        let fits = match self {
            Self::Files(files) => {
                let in_place =
                    |(index, file): (usize, &File)| (file.message, file.offset) == (index, 0);
                files.len() == messages
                    && files.iter().all(inside)
                    && files.iter().enumerate().all(in_place)
            }
            Self::Pack(files) => {
                let mut stored: Vec<_> = files.iter().filter(|file| file.bytes > 0).collect();
                stored.sort_by_key(|file| (file.message, file.offset));
                let apart =
                    |a: &&File, b: &&File| (a.message, a.offset + a.bytes) <= (b.message, b.offset);
                !files.is_empty() && files.iter().all(inside) && stored.is_sorted_by(apart)
            }
            Self::Records { record_bytes, total_bytes, .. } => {
                *record_bytes > 0
                    && *record_bytes.min(total_bytes) <= room
                    && self.items() == messages
            }
            Self::Table(Table { rows, columns, label, .. }) => {
                field != Field::GF256
                    && columns.len() == messages
                    && *rows <= room / field.symbol_bytes()
                    && label.as_ref().is_none_or(|label| label.values.count == *rows)
                    && columns
                        .iter()
                        .all(|c| c.scale <= MAX_SCALE && c.largest <= field.order() / 2)
            }
        };
        ensure!(fits, Malformed, "the manifest's contents do not fit a store of {shape}");
        let mut seen = HashSet::new();
        for name in self.names() {
            ensure!(seen.insert(name), Invalid, "the name {name:?} occurs twice");
        }
        Ok(())
    }
}
