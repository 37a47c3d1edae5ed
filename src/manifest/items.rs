//! What a store holds, for listing.

use super::Contents;
use crate::{Decimal, Labels, Manifest};

/// What a store was made from.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum StoreKind {
    /// Files, one in each message.
    Files,
    /// Files, several in each message. They cannot be summed.
    PackedFiles,
    /// One file, cut into records that are named by their numbers.
    Records,
    /// A table, with a column of numbers in each message.
    Table,
    /// Keys with their rows, in pages. See [`Manifest::keyed_info`].
    Keyed,
}

/// A file, record or column.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Item {
    /// What [`Manifest::select`] and [`Manifest::weights`] know it by.
    pub name: String,
    /// Its length. A column has one symbol for each row.
    pub bytes: usize,
    /// For a column, the decimal places at which it is stored.
    pub decimal_places: Option<u32>,
    /// For a column, its greatest magnitude.
    pub largest: Option<Decimal>,
    /// The most by which rounding changed a column's cells. It is zero if it changed none.
    pub greatest_error: Decimal,
}

impl Manifest {
    /// What the store was made from.
    pub fn kind(&self) -> StoreKind {
        match self.contents() {
            Contents::Files(_) => StoreKind::Files,
            Contents::Pack(_) => StoreKind::PackedFiles,
            Contents::Records { .. } => StoreKind::Records,
            Contents::Table(_) => StoreKind::Table,
            Contents::Keyed(_) => StoreKind::Keyed,
        }
    }

    /// The files, records or columns, in order. A keyed store has none.
    pub fn items(&self) -> impl ExactSizeIterator<Item = Item> {
        let contents = self.contents();
        let names = contents.names();
        (0..contents.items()).map(move |item| {
            let column = contents.table().map(|table| (table, &table.columns[item]));
            Item {
                name: names.get(item).map_or_else(|| item.to_string(), |&name| name.to_owned()),
                bytes: contents.extent(item, self.shape.field()).bytes.len(),
                decimal_places: column.map(|(_, column)| column.scale),
                largest: column.map(|(_, column)| column.largest()),
                greatest_error: column
                    .map_or(Decimal::ZERO, |(table, column)| table.greatest_error(column)),
            }
        })
    }

    /// A table's columns of text, if it has any.
    pub fn labels(&self) -> Option<&Labels> {
        self.contents().table()?.label.as_ref()
    }

    /// The text that was kept with a table when it was encoded from memory.
    pub fn metadata(&self) -> Option<&str> {
        self.contents().table()?.metadata.as_deref()
    }

    /// The decimal places that a table's cells were rounded to, if they were.
    pub fn rounded_to(&self) -> Option<u32> {
        self.contents().table()?.round
    }
}
