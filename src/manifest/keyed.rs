//! The description of a keyed store, which does not grow with the store.

use serde::{Deserialize, Serialize};

use super::{Contents, HASH_BYTES, json::HexBytes};
use crate::{
    Field, Manifest, Shape,
    pages::{HALVES, Layout, rows::RowFormat},
};

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Pages {
    /// The file that `restore` writes.
    pub name: String,
    pub rows: RowFormat,
    pub keys: u64,
    /// The bytes of all the entries, without the pages' padding.
    pub entry_bytes: u64,
    pub salt: HexBytes<32>,
    /// The pages of entries in each half.
    pub pages: usize,
    pub levels: usize,
    /// The id of the store that this is an update of.
    pub previous: Option<HexBytes<16>>,
}

impl Pages {
    pub fn layout(&self, page_bytes: usize) -> Layout {
        Layout { salt: self.salt.0, page_bytes, pages: self.pages, levels: self.levels }
    }

    pub fn fits(&self, shape: Shape, page_bytes: usize) -> bool {
        shape.field() == Field::GF256
            && self.layout(page_bytes).fits(shape.messages())
            && self.rows.is_sound()
    }

    /// The length of the hashes that every proof ends in.
    pub fn top_bytes(&self, page_bytes: usize) -> usize {
        HALVES * self.layout(page_bytes).top().pages * HASH_BYTES
    }
}

/// What a keyed store holds. The keys themselves are only in the shards.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct KeyedInfo {
    /// How many different keys there are.
    pub keys: u64,
    /// The column or the member that holds the key, in a store of CSV or JSON Lines.
    pub key_name: Option<String>,
    /// The names of the columns, in a store of CSV.
    pub columns: Vec<String>,
    /// The bytes of all the keys with their rows.
    pub entry_bytes: u64,
    /// How many pages there are for those.
    pub pages: usize,
    /// The length of a page, which one key with its rows must fit in.
    pub page_bytes: usize,
    /// The id of the store that this is an update of.
    pub previous: Option<[u8; 16]>,
}

impl Manifest {
    /// What the store holds, if it is keyed.
    pub fn keyed_info(&self) -> Option<KeyedInfo> {
        let (pages, layout) = self.pages()?;
        let (key_name, columns) = match &pages.rows {
            RowFormat::Csv { columns, key_column, .. } => {
                (Some(columns[*key_column].clone()), columns.clone())
            }
            RowFormat::JsonLines { member } => (Some(member.clone()), Vec::new()),
            RowFormat::Set | RowFormat::Values => (None, Vec::new()),
        };
        Some(KeyedInfo {
            keys: pages.keys,
            key_name,
            columns,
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

    /// The hashes of a keyed store's top level.
    pub(crate) fn top_hashes(&self) -> &[u8] {
        &self.content.hashes.0
    }
}
