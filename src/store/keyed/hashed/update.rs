//! Makes changes in the pages of a hashed store.

use std::ops::Range;

use rand::{RngExt, rngs::SmallRng};
use vsum_engine::unstable::bulk::{EngineExt, Progress};

use super::{
    cuckoo::{CuckooTable, Placer},
    sorter::HashSorter,
};
use crate::{
    Engine, Result,
    error::{Hint, Message, Setting, Value, ensure, message},
    keyed::pages::{
        cuckoo::{self, HALVES, KeyHash},
        page,
    },
    store::keyed::{
        draft::{Draft, Page},
        record::{Outcome, quoted_key},
    },
};

/// Making room may move `MOVES` entries, plus `MOVES_FOR_EACH` for each new one. Past that, the pages
/// count as too full.
const MOVES: usize = 10_000;
const MOVES_FOR_EACH: usize = 20;
const CHANGES_PER_REPORT: usize = 4096;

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

fn key_of(entry: &[u8]) -> &[u8] {
    page::chunks(entry).next().expect("an entry starts with its key")
}

/// What becomes of one key.
#[derive(Clone)]
struct Change {
    /// The pages that it may lie in.
    messages: [usize; HALVES],
    /// Where its entry is, among the bytes of all the changes.
    entry: Range<usize>,
    is_deleted: bool,
}

impl Change {
    /// The new entry is empty if the key is deleted.
    fn key_and_entry<'a>(&self, bytes: &'a [u8]) -> (&'a [u8], &'a [u8]) {
        let entry = &bytes[self.entry.clone()];
        (key_of(entry), if self.is_deleted { &[] } else { entry })
    }
}

/// Copies the changes' entries into their order. So short a loop waits for many cache misses at once.
fn in_order(bytes: &[u8], changes: &mut [Change]) -> Vec<u8> {
    let mut ordered = Vec::with_capacity(changes.iter().map(|change| change.entry.len()).sum());
    for Change { entry, .. } in changes {
        let start = ordered.len();
        ordered.extend_from_slice(&bytes[entry.clone()]);
        *entry = start..ordered.len();
    }
    ordered
}

enum Replaced {
    InPlace,
    /// The old entry is gone, and the new one needs another place.
    WithoutRoom,
    NotFound,
}

struct Table<'a, 'store> {
    draft: &'a mut Draft<'store>,
    salt: [u8; 32],
}

impl Table<'_, '_> {
    fn messages_of(&self, hash: &KeyHash) -> [usize; HALVES] {
        cuckoo::messages_of(cuckoo::words(hash), self.draft.layout.pages)
    }

    fn apply(&mut self, sorter: HashSorter, engine: &Engine) -> Result<usize> {
        let (mut bytes, mut changes) = (Vec::new(), Vec::new());
        sorter.finish(engine, |hash, Outcome { entry, is_deleted, .. }| {
            let messages = self.messages_of(hash);
            let start = bytes.len();
            bytes.extend(entry.bytes);
            changes.push(Change { messages, entry: start..bytes.len(), is_deleted });
            Ok(())
        })?;

        // Each half's pages are visited in order, so that each is read once and stays in cache for its changes.
        let mut unplaced = Vec::new();
        for half in 0..HALVES {
            changes.sort_unstable_by_key(|change| change.messages[half]);
            bytes = in_order(&bytes, &mut changes);
            let (mut not_found, progress) = (Vec::new(), Progress::new(engine, bytes.len() as u64));
            for batch in changes.chunks(CHANGES_PER_REPORT) {
                for change in batch {
                    let (key, new) = change.key_and_entry(&bytes);
                    match self.replace(change.messages[half], key, new)? {
                        Replaced::InPlace => {}
                        Replaced::WithoutRoom => unplaced.push(OwnedEntry(new.to_vec())),
                        Replaced::NotFound => not_found.push(change.clone()),
                    }
                }
                progress.advance(batch.iter().map(|change| change.entry.len()).sum())?;
            }
            changes = not_found;
        }
        let absent = changes.iter().filter(|change| change.is_deleted).count();
        for change in changes.into_iter().filter(|change| !change.is_deleted) {
            self.draft.count(0, change.entry.len());
            unplaced.push(OwnedEntry(bytes[change.entry].to_vec()));
        }
        drop(bytes);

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
                        quoted_key(self.draft.description.key_kind, key_of(&entry.0)),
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

    /// Replaces a key's entry if this page has it. An empty one deletes the key.
    fn replace(&mut self, message: usize, key: &[u8], new: &[u8]) -> Result<Replaced> {
        let page = self.draft.page(message)?;
        let Some(place) = page.find(key) else { return Ok(Replaced::NotFound) };
        let (old_bytes, fits) = (place.len(), page.has_room(&place, new));
        page.set(place, if fits { new } else { &[] });
        self.draft.count(old_bytes, new.len());
        Ok(if fits { Replaced::InPlace } else { Replaced::WithoutRoom })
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
        let hash = cuckoo::hash_key(&self.salt, key_of(&entry.0));
        (entry.0.len(), self.messages_of(&hash))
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
