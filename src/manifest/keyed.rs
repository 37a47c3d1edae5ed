//! The description of a keyed store.

use serde::{Deserialize, Serialize};
use zeroize::{Zeroize, Zeroizing};

use super::{
    json::{Base64, HexBytes},
    names::quoted,
};
use crate::{
    Error, Field, Result, Shape,
    error::{ErrorExt, ensure, error},
    keyed::{
        kind::{KeyKind, has_capitals},
        pages::{Layout, cuckoo, fences::Fences, rows::RowFormat},
    },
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
    /// In a store of hashes, the length in bytes of each that it holds. For a layer, those of the whole list.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub key_lengths: Option<Vec<usize>>,
    /// How the store's file was read, as JSON that only a program with the feature `store` looks into.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reading: Option<String>,
}

/// The normalised keys of a look-up.
pub(crate) type Points = Zeroizing<Vec<Vec<u8>>>;

impl Pages {
    pub fn layout(&self, page_bytes: usize) -> Layout {
        let halves = if self.key_kind.is_ordered() { 1 } else { cuckoo::HALVES };
        Layout { halves, run: 1, page_bytes, pages: self.pages, levels: self.levels }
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

    /// A hashed store has none.
    pub fn fences(&self) -> Fences<'_> {
        Fences::new(self.fences.as_ref().map_or(&[], |packed| &packed.0))
    }

    /// Normalises a key that is looked up, or says why it is invalid.
    pub fn point(&self, key: &[u8]) -> Result<Vec<u8>> {
        let kind = self.key_kind;
        let point = kind.point(key).map_err(|why| {
            error!(Invalid, "{} {why}, and the store's keys are of the kind {kind}", quoted(key))
        })?;
        let lengths = self.key_lengths.as_deref().unwrap_or_default();
        let Some(bytes) = kind.hash_bytes(&point).filter(|_| !lengths.is_empty()) else {
            return Ok(point);
        };
        if lengths.contains(&bytes) {
            ensure!(
                !(kind.is_text() && has_capitals(key)),
                Invalid,
                "{} has capitals, and the store's hashes are exact text in small letters",
                quoted(key)
            );
            return Ok(point);
        }
        let digits: Vec<_> =
            lengths.iter().take(8).map(|bytes| bytes.saturating_mul(2).to_string()).collect();
        Err(error!(
            Invalid,
            "{} has {} digits, and the store's hashes have {}",
            quoted(key),
            2 * bytes,
            digits.join(" or ")
        ))
    }

    /// Refuses the keys if one of them is invalid.
    pub fn check_keys(&self, keys: &[Vec<u8>]) -> Result<()> {
        for (key, number) in keys.iter().zip(1..) {
            let place = |cause: Error| {
                if keys.len() == 1 { cause } else { cause.after(format!("key {number}: ")) }
            };
            self.point(key).map_err(place)?.zeroize();
        }
        Ok(())
    }

    /// Normalises the keys of a look-up. An invalid one is asked for like any other, so that no node sees the
    /// mistake. Its point is empty, and no entry holds that.
    pub fn points(&self, keys: &mut dyn ExactSizeIterator<Item = &[u8]>) -> Points {
        let mut points = Zeroizing::new(Vec::with_capacity(keys.len()));
        points.extend(keys.map(|key| self.point(key).unwrap_or_default()));
        points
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
