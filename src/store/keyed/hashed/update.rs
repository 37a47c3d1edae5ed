//! Makes changes in the pages of a hashed store.

use rand::{RngExt, rngs::SmallRng};
use vsum_engine::unstable::bulk::EngineExt;

use super::{
    cuckoo::{CuckooTable, Placer},
    sorter::HashSorter,
};
use crate::{
    Engine, Result,
    error::{Hint, Message, Setting, Value, ensure, message},
    keyed::pages::{
        cuckoo::{self, HALVES},
        page::{self, Entry},
    },
    store::keyed::{
        draft::{Draft, Page},
        record::quoted_key,
    },
};

/// Making room may move `MOVES` entries, plus `MOVES_FOR_EACH` for each new one. Past that, the pages
/// count as too full.
const MOVES: usize = 10_000;
const MOVES_FOR_EACH: usize = 20;

/// The end of the error for changes that do not fit the pages as they are laid out.
fn advice_to_lay_out() -> Message {
    message![
        ", so nothing was changed. Update with ",
        Hint::Set(Setting::Spare, Value::Number(20)),
        ", or another percentage, to lay all the pages out afresh with that much room; each node \
         then needs its whole shard again",
    ]
}

/// Makes the changes in `sorter`, whose salt is the store's. It says how many of the keys to delete were
/// not there.
pub(in crate::store::keyed) fn patch(
    draft: &mut Draft,
    sorter: HashSorter,
    engine: &Engine,
) -> Result<usize> {
    Table { draft, salt: sorter.salt }.apply(sorter, engine)
}

/// A copy of an entry's bytes, which can be moved between pages.
struct OwnedEntry(Vec<u8>);

impl OwnedEntry {
    fn key(&self) -> &[u8] {
        page::take_chunk(&mut &self.0[..]).ok().flatten().expect("an entry starts with its key")
    }
}

struct Table<'a, 'store> {
    draft: &'a mut Draft<'store>,
    salt: [u8; 32],
}

impl Table<'_, '_> {
    fn messages_of(&self, key: &[u8]) -> [usize; HALVES] {
        cuckoo::messages_of(
            cuckoo::words(&cuckoo::hash_key(&self.salt, key)),
            self.draft.layout.pages,
        )
    }

    fn apply(&mut self, sorter: HashSorter, engine: &Engine) -> Result<usize> {
        let mut unplaced = Vec::new();
        let mut absent = 0;
        sorter.finish(engine, |_, outcome| {
            let new = (!outcome.is_deleted).then_some(outcome.entry);
            let was_there = self.replace(outcome.entry.key, new, &mut unplaced)?;
            absent += usize::from(outcome.is_deleted && !was_there);
            Ok(())
        })?;

        // Insert after all the deletions, so that their space is free.
        unplaced.sort_by_key(|entry| std::cmp::Reverse(entry.0.len()));
        let mut placer = Placer::new(MOVES + MOVES_FOR_EACH * unplaced.len());
        let page_bytes = self.page_bytes();
        for entry in unplaced {
            engine.check_cancelled()?;
            ensure!(
                entry.0.len() <= page_bytes,
                Limit,
                [
                    format!(
                        "the key {} and its rows take {} bytes, and a page has {page_bytes}",
                        quoted_key(self.draft.description.key_kind, entry.key()),
                        entry.0.len()
                    ),
                    advice_to_lay_out()
                ]
            );
            ensure!(
                placer.insert(self, entry)?,
                Limit,
                ["the pages are too full for these rows", advice_to_lay_out()]
            );
        }
        Ok(absent)
    }

    /// Replaces or deletes a key's entry, and says whether the key had one. The new entry takes
    /// the old one's place if it fits there, and otherwise goes to `unplaced`.
    fn replace(
        &mut self,
        key: &[u8],
        new: Option<Entry>,
        unplaced: &mut Vec<OwnedEntry>,
    ) -> Result<bool> {
        let new = new.map_or(&[][..], |entry| entry.bytes);
        let page_bytes = self.page_bytes();
        let (mut old_bytes, mut is_placed) = (0, false);
        for message in self.messages_of(key) {
            let page = self.draft.page(message)?;
            let Some((_, place)) = page.entries().find(|&(own, _)| own == key) else {
                continue;
            };
            old_bytes = place.len();
            is_placed = page.bytes().len() - old_bytes + new.len() <= page_bytes;
            page.set(place, if is_placed { new } else { &[] });
            break;
        }
        unplaced.extend((!is_placed && !new.is_empty()).then(|| OwnedEntry(new.to_vec())));
        self.draft.count(old_bytes, new.len());
        Ok(old_bytes > 0)
    }

    fn loaded(&mut self, message: usize) -> &mut Page {
        self.draft.page(message).expect("the page was loaded to see how full it is")
    }
}

impl CuckooTable for Table<'_, '_> {
    type Entry = OwnedEntry;

    fn page_bytes(&self) -> usize {
        self.draft.layout.page_bytes
    }

    fn measure(&self, entry: &OwnedEntry) -> (usize, [usize; HALVES]) {
        (entry.0.len(), self.messages_of(entry.key()))
    }

    fn used(&mut self, page: usize) -> Result<usize> {
        Ok(self.draft.page(page)?.bytes().len())
    }

    fn push(&mut self, page: usize, entry: OwnedEntry) {
        let page = self.loaded(page);
        let end = page.bytes().len();
        page.set(end..end, &entry.0);
    }

    fn evict(&mut self, page: usize, rng: &mut SmallRng) -> OwnedEntry {
        let page = self.loaded(page);
        let chosen = rng.random_range(0..page.entries().count());
        let (_, place) = page.entries().nth(chosen).expect("the entries were counted");
        let evicted = OwnedEntry(page.bytes()[place.clone()].to_vec());
        page.set(place, &[]);
        evicted
    }
}
