//! Lays entries out in a new cuckoo table, and writes it as a store.

use super::{place::Item, sizing, sorter::HashSorter};
use crate::{
    Manifest, Result,
    error::Note,
    keyed::pages::{
        Layout,
        cuckoo::{HALVES, words},
        page::Entry,
    },
    manifest::{Pages, json::HexBytes},
    store::keyed::{
        record::quoted_key,
        write::{MergedEntries, Observer, Origin, PageWriter, Target, roomy_page_bytes},
    },
};

/// A new store's entries, before their pages are chosen.
pub(in crate::store::keyed) struct Unplaced {
    pub merged: MergedEntries,
    salt: [u8; 32],
    items: Vec<Item>,
    /// The length of the longest entry, and its key as a message shows it.
    largest: (usize, String),
}

impl Unplaced {
    pub fn merge(sorter: HashSorter, target: &Target, observe: Observer) -> Result<Self> {
        let (kind, salt) = (sorter.kind, sorter.salt);
        let mut merged = MergedEntries::new(target.staging.path())?;
        let mut items = Vec::new();
        let mut largest = (0, String::new());
        sorter.finish(target.engine(), |hash, outcome| {
            if let Some(Entry { key, bytes }) = merged.add(outcome)? {
                items.push(Item { words: words(hash), bytes: bytes.len() as u32 });
                if bytes.len() > largest.0 {
                    largest = (bytes.len(), quoted_key(kind, key));
                }
            }
            observe(outcome)
        })?;
        Ok(Self { merged, salt, items, largest })
    }

    /// Writes the entries as a store, with room for `spare` percent more.
    pub fn lay_out(
        self,
        origin: Origin,
        spare: u32,
        target: Target,
        notes: &mut Vec<Note>,
    ) -> Result<Manifest> {
        let Self { mut merged, salt, items, largest } = self;
        let placement = sizing::place(&items, target.page_unit(), spare, target.engine())?;
        notes.extend(large_entry_warning(largest, &merged, placement.page_bytes));

        let layout = Layout::new(HALVES, placement.page_bytes, placement.pages);
        let mut writer = PageWriter::new(layout, &target)?;
        let mut item = 0;
        merged.drain(target.engine(), |entry| {
            item += 1;
            writer.place(placement.message_of(item - 1), entry.bytes)
        })?;
        drop(placement);
        drop(items);
        let salt = Some(HexBytes(salt));
        writer.finish(Pages { salt, ..origin.describe(&merged, layout) }, target)
    }
}

fn large_entry_warning(
    (largest, key): (usize, String),
    merged: &MergedEntries,
    page_bytes: usize,
) -> Option<Note> {
    let usual = roomy_page_bytes(merged.count, merged.bytes);
    (largest > 2 * usual).then(|| {
        Note::warning(format!(
            "the key {key} and its rows take {largest} bytes, so every page has {page_bytes}, \
             where about {usual} would do, and each look-up fetches several pages: shorten such \
             rows, or divide them among several keys"
        ))
    })
}
