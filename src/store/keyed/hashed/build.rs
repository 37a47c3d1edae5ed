//! Lays entries out in a new cuckoo table, and writes it as a store.

use super::{place::Item, sizing, sorter::HashSorter};
use crate::{
    Manifest, Result,
    error::Note,
    manifest::{Pages, json::HexBytes},
    pages::{
        Layout,
        cuckoo::{HALVES, words},
        page::Entry,
    },
    store::keyed::{
        record::quoted_key,
        write::{MergedEntries, Origin, PageWriter, Target, roomy_page_bytes},
    },
};

/// Writes the sorter's entries as a store, with room for `spare` percent more.
pub(in crate::store::keyed) fn build(
    sorter: HashSorter,
    origin: Origin,
    spare: u32,
    target: Target,
    notes: &mut Vec<Note>,
) -> Result<Manifest> {
    let (engine, salt) = (target.encoder.engine, Some(HexBytes(sorter.salt)));
    let mut merged = MergedEntries::new(&target)?;
    let mut items = Vec::new();
    let mut largest = (0, String::new());
    sorter.finish(engine, |hash, outcome| {
        if let Some(Entry { key, bytes }) = merged.add(outcome)? {
            items.push(Item { words: words(hash), bytes: bytes.len() as u32 });
            if bytes.len() > largest.0 {
                largest = (bytes.len(), quoted_key(origin.key_kind, key));
            }
        }
        Ok(())
    })?;
    notes.extend(merged.absent_note());
    let placement = sizing::place(&items, target.page_unit(), spare, engine)?;
    notes.extend(large_entry_warning(largest, &merged, placement.page_bytes));

    let layout = Layout::new(HALVES, placement.page_bytes, placement.pages);
    let mut writer = PageWriter::new(layout, &target)?;
    let mut item = 0;
    merged.drain(&target, |entry| {
        item += 1;
        writer.place(placement.message_of(item - 1), entry.bytes)
    })?;
    drop(placement);
    drop(items);
    writer.finish(Pages { salt, ..origin.describe(&merged, layout) }, target)
}

/// The longest entry is given by its length, and its key as a message shows it.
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
