//! Finds keys in the proven pages that a look-up fetched.

use std::{
    io::{Read, Seek, SeekFrom},
    sync::Arc,
};

use num_bigint::BigInt;

use crate::{
    Result,
    client::secrecy::sorted_indices,
    error::ensure,
    keyed::pages::{Layout, page, rows::CheckedEntry},
    manifest::{Pages, Points},
};

/// What the result of a look-up holds.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Held {
    /// For each key in turn, its page in each half.
    PagesOfEachKey,
    AllEntryPages,
}

impl Held {
    pub fn pages(self, layout: &Layout, keys: usize) -> usize {
        match self {
            Self::PagesOfEachKey => layout.halves * keys,
            Self::AllEntryPages => layout.entry_pages(),
        }
    }
}

pub(crate) trait ReadAndSeek: Read + Seek {}

impl<T: Read + Seek> ReadAndSeek for T {}

/// What a look-up fetched from one store.
pub(crate) struct FetchedPages<'a> {
    pub store_id: [u8; 16],
    pub layout: Layout,
    pub pages: &'a Pages,
    pub held: Held,
    pub bytes: &'a mut dyn ReadAndSeek,
}

/// A stored entry that holds some key. All the keys that it holds share it.
pub(super) struct Match {
    store_id: [u8; 16],
    /// The entry's width and its stored key. The narrowest is the least.
    order: (BigInt, Vec<u8>),
    /// `None` for a tombstone.
    pub entry: Option<Arc<CheckedEntry>>,
}

impl FetchedPages<'_> {
    /// Adds to each point's list the entries that hold it, in place of lower stores' entries for the same
    /// stored keys.
    pub(super) fn search(&mut self, points: &Points, found: &mut [Vec<Arc<Match>>]) -> Result<()> {
        let Self { layout, held, .. } = *self;
        let messages = self.pages.messages_of(points);
        let key_of = |fetched: usize| fetched / layout.halves;
        let page_and_point = |fetched: usize| (messages[fetched], &points[key_of(fetched)]);
        let order = sorted_indices(messages.len(), page_and_point);
        let mut page = vec![0; layout.page_bytes];
        // Many keys may share a page, which is then searched once for all of them.
        for sharing in order.chunk_by(|&a, &b| messages[a] == messages[b]) {
            let place = if held == Held::AllEntryPages { messages[sharing[0]] } else { sharing[0] };
            self.bytes.seek(SeekFrom::Start((place * layout.page_bytes) as u64))?;
            self.bytes.read_exact(&mut page)?;
            let wanted: Vec<_> = sharing.iter().copied().map(key_of).collect();
            self.search_page(&page, (points, &wanted), found)?;
        }
        found.iter_mut().try_for_each(keep_highest)
    }

    /// Gives each of a page's entries to the keys that it holds. `wanted` has their indices, in the order
    /// of their points.
    fn search_page(
        &self,
        page: &[u8],
        (points, wanted): (&Points, &[usize]),
        found: &mut [Vec<Arc<Match>>],
    ) -> Result<()> {
        let Pages { key_kind, rows, .. } = self.pages;
        for entry in page::entries(page) {
            let entry = entry?;
            let span = key_kind.span(entry.key)?;
            let held = &wanted[wanted.partition_point(|&index| *points[index] < *span.first)..];
            let held = &held[..held.partition_point(|&index| *points[index] <= *span.last)];
            if held.is_empty() {
                continue;
            }
            let is_tombstone = self.pages.is_layer() && rows.is_tombstone(entry);
            let matching = Arc::new(Match {
                store_id: self.store_id,
                order: (key_kind.width(entry.key)?, entry.key.to_vec()),
                entry: if is_tombstone { None } else { Some(rows.check(*key_kind, entry)?.into()) },
            });
            held.iter().for_each(|&index| found[index].push(Arc::clone(&matching)));
        }
        Ok(())
    }
}

/// Sorts one point's matches, narrowest first, and keeps only the last one for each stored key.
fn keep_highest(matches: &mut Vec<Arc<Match>>) -> Result<()> {
    let order = sorted_indices(matches.len(), |index| &matches[index].order);
    let mut kept: Vec<Arc<Match>> = Vec::with_capacity(matches.len());
    for next in order.iter().map(|&place| &matches[place]) {
        let replaced = kept.pop_if(|last| last.order == next.order);
        ensure!(
            replaced.is_none_or(|replaced| replaced.store_id != next.store_id),
            Malformed,
            "the store has two entries for one key"
        );
        kept.push(Arc::clone(next));
    }
    *matches = kept;
    Ok(())
}
