//! Writes a new version of a keyed store, which differs only in the pages that must change.

use std::{
    collections::{BTreeMap, HashMap, btree_map},
    ops::Range,
};

use rand::{RngExt, rngs::SmallRng};
use vsum_engine::unstable::bulk::{Buffer, EngineExt};

use super::{
    cuckoo::{CuckooTable, Placer},
    sorter::HashSorter,
};
use crate::{
    Engine, Manifest, Result, Shape,
    error::{Hint, Message, Note, Setting, Value, ensure, message},
    keyed::pages::{
        Layout,
        cuckoo::{self, HALVES},
        hash_page,
        page::{self, Entry},
    },
    manifest::{Contents, Digests, Pages, json::HexBytes, public_id},
    store::{
        Survey,
        encode::Data,
        keyed::{
            read::PageReader,
            record::{absent_note, quoted_key},
            write::Target,
        },
        piece::segments,
        rebuild::Rebuilder,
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

/// Applies the changes in `sorter`, whose salt is the store's.
pub(in crate::store::keyed) fn patch(
    survey: &Survey,
    (description, layout): (&Pages, Layout),
    sorter: HashSorter,
    Target { staging, encoder }: Target,
    notes: &mut Vec<Note>,
) -> Result<Manifest> {
    let old = survey.manifest.shape();
    let mut draft = Draft {
        reader: PageReader::new(survey, layout, encoder.engine),
        layout,
        salt: sorter.salt,
        pages: HashMap::new(),
        description: Pages { previous: Some(HexBytes(old.store_id())), ..description.clone() },
    };
    notes.extend(absent_note(draft.apply(sorter, encoder.engine)?));
    let mut top = survey.manifest.top_hashes().to_vec();
    let changed = draft.changed_pages(&mut top)?;
    let shape = Shape::new(public_id()?, old.field(), old.messages(), old.stripe_bytes())?;
    let old = Rebuilder::new(survey, encoder.engine);
    encoder.write_store(
        staging,
        shape,
        Patched { shape, old, changed, description: draft.description, top },
    )
}

/// A copy of an entry's bytes, which can be moved between pages.
struct OwnedEntry(Vec<u8>);

impl OwnedEntry {
    fn key(&self) -> &[u8] {
        page::take_chunk(&mut &self.0[..]).ok().flatten().expect("an entry starts with its key")
    }
}

/// A page's checked entries, without the zeros after them.
struct Page {
    bytes: Vec<u8>,
    has_changed: bool,
}

/// The pages of entries that the update has looked at.
struct Draft<'a> {
    reader: PageReader<'a>,
    layout: Layout,
    salt: [u8; 32],
    pages: HashMap<usize, Page>,
    description: Pages,
}

impl Draft<'_> {
    fn messages_of(&self, key: &[u8]) -> [usize; HALVES] {
        cuckoo::messages_of(cuckoo::words(&cuckoo::hash_key(&self.salt, key)), self.layout.pages)
    }

    fn load(&mut self, message: usize) -> Result<&mut Page> {
        if !self.pages.contains_key(&message) {
            let page = Page::new(self.reader.read(message)?)?;
            self.pages.insert(message, page);
        }
        Ok(self.loaded(message))
    }

    fn loaded(&mut self, message: usize) -> &mut Page {
        self.pages.get_mut(&message).expect("the page was loaded")
    }

    /// Makes the changes, and says how many of the keys to delete were not there.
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
        let page_bytes = self.layout.page_bytes;
        for entry in unplaced {
            engine.check_cancelled()?;
            ensure!(
                entry.0.len() <= page_bytes,
                Limit,
                [
                    format!(
                        "the key {} and its rows take {} bytes, and a page has {page_bytes}",
                        quoted_key(self.description.key_kind, entry.key()),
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
        let Pages { keys, entry_bytes, .. } = &mut self.description;
        let mut new = new.map(|entry| OwnedEntry(entry.bytes.to_vec()));
        *keys = keys.saturating_add(new.is_some().into());
        *entry_bytes = entry_bytes.saturating_add(new.as_ref().map_or(0, |new| new.0.len() as u64));
        let page_bytes = self.layout.page_bytes;
        let mut old_bytes = None;
        for message in self.messages_of(key) {
            let page = self.load(message)?;
            let Some((_, place)) = page.entries().find(|&(own, _)| own == key) else {
                continue;
            };
            let room = page_bytes - page.bytes.len() + place.len();
            old_bytes = Some(place.len());
            page.set(
                place,
                &new.take_if(|new| new.0.len() <= room).map_or(Vec::new(), |new| new.0),
            );
            break;
        }
        unplaced.extend(new);
        let Pages { keys, entry_bytes, .. } = &mut self.description;
        *keys = keys.saturating_sub(old_bytes.is_some().into());
        *entry_bytes = entry_bytes.saturating_sub(old_bytes.unwrap_or(0) as u64);
        Ok(old_bytes.is_some())
    }

    /// The pages that changed, and their ancestors in the Merkle tree. `top` is brought up to date.
    fn changed_pages(&mut self, top: &mut [u8]) -> Result<BTreeMap<usize, Vec<u8>>> {
        let mut changed = BTreeMap::new();
        for (message, mut page) in self.pages.drain().filter(|(_, page)| page.has_changed) {
            page.bytes.resize(self.layout.page_bytes, 0);
            changed.insert(message, page.bytes);
        }
        // A page's hash lies in a later page, so each page is final by the time that it is hashed.
        let mut next = 0;
        while let Some((&message, page)) = changed.range(next..).next() {
            let hash = hash_page(page);
            let (above, place) = self.layout.hash_place(message);
            let hashes = match above.map(|above| changed.entry(above)) {
                None => &mut *top,
                Some(btree_map::Entry::Occupied(above)) => above.into_mut(),
                Some(btree_map::Entry::Vacant(above)) => {
                    let old = self.reader.hashes(*above.key())?;
                    above.insert(old.to_vec())
                }
            };
            hashes[place].copy_from_slice(&hash);
            next = message + 1;
        }
        Ok(changed)
    }
}

impl Page {
    fn new(mut bytes: Vec<u8>) -> Result<Self> {
        let used = page::entries(&bytes).map(|entry| Ok(entry?.bytes.len())).sum::<Result<_>>()?;
        bytes.truncate(used);
        Ok(Self { bytes, has_changed: false })
    }

    /// Each entry's key, and where the entry lies.
    fn entries(&self) -> impl Iterator<Item = (&[u8], Range<usize>)> {
        page::entries(&self.bytes).flatten().scan(0, |end, entry| {
            let start = std::mem::replace(end, *end + entry.bytes.len());
            Some((entry.key, start..*end))
        })
    }

    /// Puts an entry, or nothing, in the place of some bytes.
    fn set(&mut self, place: Range<usize>, entry: &[u8]) {
        self.has_changed = true;
        self.bytes.splice(place, entry.iter().copied());
    }
}

impl CuckooTable for Draft<'_> {
    type Entry = OwnedEntry;

    fn page_bytes(&self) -> usize {
        self.layout.page_bytes
    }

    fn measure(&self, entry: &OwnedEntry) -> (usize, [usize; HALVES]) {
        (entry.0.len(), self.messages_of(entry.key()))
    }

    fn used(&mut self, page: usize) -> Result<usize> {
        Ok(self.load(page)?.bytes.len())
    }

    fn push(&mut self, page: usize, entry: OwnedEntry) {
        let page = self.loaded(page);
        page.set(page.bytes.len()..page.bytes.len(), &entry.0);
    }

    fn evict(&mut self, page: usize, rng: &mut SmallRng) -> OwnedEntry {
        let page = self.loaded(page);
        let chosen = rng.random_range(0..page.entries().count());
        let (_, place) = page.entries().nth(chosen).expect("the entries were counted");
        let evicted = OwnedEntry(page.bytes[place.clone()].to_vec());
        page.set(place, &[]);
        evicted
    }
}

/// The old version's data, with the changed pages in their places.
///
/// The other pages are not hashed again. They keep their old hashes, so an update cannot make a wrong
/// page pass for a right one.
struct Patched<'a> {
    shape: Shape,
    old: Rebuilder<'a>,
    changed: BTreeMap<usize, Vec<u8>>,
    description: Pages,
    top: Vec<u8>,
}

impl Data for Patched<'_> {
    fn read(&mut self, piece: Range<usize>, stripes: &mut [Buffer]) -> Result<()> {
        self.old.read(piece.clone(), stripes)?;
        for segment in segments(self.shape, piece) {
            if let Some(page) = self.changed.get(&segment.message) {
                segment.copy_in(page, stripes);
            }
        }
        Ok(())
    }

    fn describe(self) -> Result<(Contents, Digests)> {
        Ok((
            Contents::Keyed(self.description),
            Digests { fingerprints: Vec::new(), hashes: self.top },
        ))
    }
}
