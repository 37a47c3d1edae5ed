//! What a store holds, for listing.

use super::{Contents, Pages, RecordTree};
use crate::{
    Decimal, Labels, Manifest,
    keyed::{kind::KeyKind, pages::Layout},
};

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
    /// The name to give [`Manifest::select`] and [`Manifest::weights`].
    pub name: String,
    /// The length in bytes. A column has one symbol for each row.
    pub bytes: usize,
    /// For a column, the decimal places at which it is stored.
    pub decimal_places: Option<u32>,
    /// For a column, its greatest magnitude.
    pub largest: Option<Decimal>,
    /// The most by which rounding changed a column's cells. It is zero if it changed none.
    pub greatest_error: Decimal,
}

/// What a keyed store holds. The keys themselves are only in the shards.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct KeyedInfo {
    /// The name of the file that the store was made from, with the ending that `restore` gives it.
    pub name: String,
    /// How many different keys there are. For a layer of a release, this counts the whole list.
    pub keys: u64,
    /// What the keys are.
    pub key_kind: KeyKind,
    /// The column or the member that holds the key, in a store of CSV or JSON Lines.
    pub key_name: Option<String>,
    /// The column or the member with the last of each range, if `key_name` has the first.
    pub to_name: Option<String>,
    /// The names of the cells in each [`Row::Cells`](crate::Row::Cells).
    pub columns: Vec<String>,
    /// The bytes of all the keys with their rows.
    pub entry_bytes: u64,
    /// The number of pages that hold the keys and rows.
    pub pages: usize,
    /// The length of a page, which one key with its rows must fit in.
    pub page_bytes: usize,
    /// The id of the previous version.
    pub previous: Option<[u8; 16]>,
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
                decimal_places: column.map(|(_, column)| column.scale.max(0) as u32),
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

    /// The decimal places that a table's cells were rounded to, if they were. Where each column of floats has its
    /// own, these are the fewest.
    pub fn rounded_to(&self) -> Option<u32> {
        let table = self.contents().table()?;
        table.round.or_else(|| table.fewest_places().map(|places| places.max(0) as u32))
    }

    /// The most by which rounding changed any cell of a table.
    pub fn greatest_error(&self) -> Decimal {
        let places = self.contents().table().and_then(|table| table.fewest_places());
        places.map_or(Decimal::ZERO, Decimal::half_unit)
    }

    /// What the store holds, if it is keyed.
    pub fn keyed_info(&self) -> Option<KeyedInfo> {
        let (pages, layout) = self.pages()?;
        let names = pages.rows.key_names();
        Some(KeyedInfo {
            name: pages.name.clone(),
            keys: pages.list_keys.unwrap_or(pages.keys),
            key_kind: pages.key_kind,
            key_name: names.map(|names| names.key.to_owned()),
            to_name: names.and_then(|names| names.to).map(String::from),
            columns: pages.rows.columns(),
            entry_bytes: pages.entry_bytes,
            pages: layout.entry_pages(),
            page_bytes: layout.page_bytes,
            previous: pages.previous.map(|id| id.0),
        })
    }

    pub(crate) fn pages(&self) -> Option<(&Pages, Layout)> {
        let Contents::Keyed(pages) = self.contents() else { return None };
        Some((pages, pages.layout(self.code.need() * self.shape.stripe_bytes())))
    }

    pub(crate) fn record_tree(&self) -> Option<RecordTree> {
        if let Contents::Records { tree, .. } = self.contents() { *tree } else { None }
    }

    /// Where the pages are, if the store has a tree of hashes.
    pub(crate) fn tree_layout(&self) -> Option<Layout> {
        let of_records = self
            .record_tree()
            .map(|tree| tree.layout(self.code.need() * self.shape.stripe_bytes()));
        of_records.or_else(|| Some(self.pages()?.1))
    }

    /// How many of the first messages a function may name. Any others are the tree over a store's records.
    pub(crate) fn data_messages(&self) -> usize {
        self.record_tree().map_or(self.shape.messages(), |_| self.contents().items())
    }

    /// The hashes of the tree's top level.
    pub(crate) fn top_hashes(&self) -> &[u8] {
        &self.content.hashes.0
    }
}
