//! The description of a keyed store, which does not grow with the store.

use serde::{Deserialize, Serialize};

use super::{HASH_BYTES, json::HexBytes};
use crate::{
    Field, Shape,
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
    /// The id of the previous version.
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
