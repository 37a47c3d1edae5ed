//! The description of a keyed store.

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::{
    HASH_BYTES,
    json::{Base64, HexBytes},
    names::quoted,
};
use crate::{
    Field, Result, Shape,
    error::error,
    key_kind::KeyKind,
    pages::{Layout, cuckoo, fences::Fences, rows::RowFormat},
};

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Pages {
    /// The file that `restore` writes.
    pub name: String,
    pub rows: RowFormat,
    #[serde(default, skip_serializing_if = "KeyKind::is_text")]
    pub key_kind: KeyKind,
    pub keys: u64,
    /// The bytes of all the entries, each counted once and without the pages' padding.
    pub entry_bytes: u64,
    /// Only a hashed store has this.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub salt: Option<HexBytes<32>>,
    /// Only an ordered store has these.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fences: Option<Base64>,
    /// The pages of entries in each half.
    pub pages: usize,
    pub levels: usize,
    /// The id of the previous version. For a layer, that is the store below it.
    pub previous: Option<HexBytes<16>>,
    /// Only a [layer](super::layers) has this: how many keys the list has once the layer is applied.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub list_keys: Option<u64>,
}

/// The normalised keys of a look-up.
pub(crate) type Points = Zeroizing<Vec<Vec<u8>>>;

impl Pages {
    pub fn layout(&self, page_bytes: usize) -> Layout {
        let halves = if self.key_kind.is_ordered() { 1 } else { cuckoo::HALVES };
        Layout { halves, page_bytes, pages: self.pages, levels: self.levels }
    }

    pub fn is_layer(&self) -> bool {
        self.list_keys.is_some()
    }

    pub fn fits(&self, shape: Shape, page_bytes: usize) -> bool {
        let is_ordered = self.key_kind.is_ordered();
        shape.field() == Field::GF256
            && self.layout(page_bytes).fits(shape.messages())
            && self.rows.is_sound(self.key_kind)
            && (self.salt.is_none(), self.fences.is_some()) == (is_ordered, is_ordered)
            && (!is_ordered || self.fences().are_sound(self.pages))
    }

    /// The oldest version of the manifest, and of the secret, that can hold this.
    pub fn format_version(&self) -> u64 {
        if self.key_kind.is_text() && !self.is_layer() { 2 } else { 3 }
    }

    /// The length of the hashes that every proof ends in.
    pub fn top_bytes(&self, page_bytes: usize) -> usize {
        let layout = self.layout(page_bytes);
        layout.halves * layout.top().pages * HASH_BYTES
    }

    /// A hashed store has none.
    pub fn fences(&self) -> Fences<'_> {
        Fences::new(self.fences.as_ref().map_or(&[], |packed| &packed.0))
    }

    /// Normalises the keys of a look-up, and refuses one that is not of the store's kind.
    pub fn points(&self, keys: &mut dyn ExactSizeIterator<Item = &[u8]>) -> Result<Points> {
        let mut points = Zeroizing::new(Vec::with_capacity(keys.len()));
        let (kind, is_single) = (self.key_kind, keys.len() == 1);
        for (key, number) in keys.zip(1..) {
            points.push(kind.point(key).map_err(|why| {
                let place = if is_single { String::new() } else { format!("key {number}: ") };
                error!(
                    Invalid,
                    "{place}{} {why}, and the store's keys are of the kind {kind}",
                    quoted(key)
                )
            })?);
        }
        Ok(points)
    }

    /// For each point in turn, its page in each half, as a message.
    pub fn messages_of(&self, points: &[Vec<u8>]) -> Zeroizing<Vec<usize>> {
        let Some(salt) = &self.salt else { return self.fences().pages_of(points) };
        let mut messages = Zeroizing::new(Vec::with_capacity(cuckoo::HALVES * points.len()));
        for point in points {
            let words = cuckoo::words(&cuckoo::hash_key(&salt.0, point));
            messages.extend(cuckoo::messages_of(words, self.pages));
        }
        messages
    }
}
