//! A new version of a keyed store, which differs only in the pages that were changed.

use std::{
    collections::{BTreeMap, btree_map, hash_map},
    ops::Range,
};

use foldhash::HashMap;
use vsum_engine::unstable::bulk::Buffer;

use super::{read::PageReader, write::Target};
use crate::{
    Engine, Manifest, Result, Shape,
    keyed::pages::{Layout, hash_page, page},
    manifest::{Contents, Digests, Pages, json::HexBytes, public_id},
    store::{Survey, encode::Data, piece::segments, rebuild::Rebuilder},
};

/// The pages of entries that an update has looked at.
pub(super) struct Draft<'a> {
    survey: &'a Survey,
    reader: PageReader<'a>,
    pages: HashMap<usize, Page>,
    pub layout: Layout,
    pub description: Pages,
}

impl<'a> Draft<'a> {
    pub fn new(survey: &'a Survey, (old, layout): (&Pages, Layout), engine: &'a Engine) -> Self {
        let previous = Some(HexBytes(survey.manifest.shape().store_id()));
        Self {
            survey,
            reader: PageReader::new(survey, layout, engine),
            pages: HashMap::default(),
            layout,
            description: Pages { previous, ..old.clone() },
        }
    }

    pub fn page(&mut self, message: usize) -> Result<&mut Page> {
        Ok(match self.pages.entry(message) {
            hash_map::Entry::Occupied(page) => page.into_mut(),
            hash_map::Entry::Vacant(page) => page.insert(Page::new(self.reader.read(message)?)?),
        })
    }

    /// Counts a change of one key, given the lengths of its old and new entries. Zero stands for none.
    pub fn count(&mut self, old: usize, new: usize) {
        let Pages { keys, entry_bytes, .. } = &mut self.description;
        *keys = keys.saturating_add((new > 0).into()).saturating_sub((old > 0).into());
        *entry_bytes = entry_bytes.saturating_add(new as u64).saturating_sub(old as u64);
    }

    pub fn write(mut self, Target { staging, encoder }: Target) -> Result<Manifest> {
        let mut top = self.survey.manifest.top_hashes().to_vec();
        let changed = self.changed_pages(&mut top)?;
        let old = self.survey.manifest.shape();
        let shape = Shape::new(public_id()?, old.field(), old.messages(), old.stripe_bytes())?;
        let old = Rebuilder::new(self.survey, encoder.engine);
        let description = self.description;
        encoder.write_store(staging, shape, Patched { shape, old, changed, description, top })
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

/// A page's checked entries, without the zeros after them.
pub(super) struct Page {
    bytes: Vec<u8>,
    /// The most bytes that it can hold.
    room: usize,
    has_changed: bool,
}

impl Page {
    fn new(mut bytes: Vec<u8>) -> Result<Self> {
        let used = page::entries(&bytes).map(|entry| Ok(entry?.bytes.len())).sum::<Result<_>>()?;
        let room = bytes.len();
        bytes.truncate(used);
        Ok(Self { bytes, room, has_changed: false })
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Each entry's key, and where the entry lies.
    pub fn entries(&self) -> impl Iterator<Item = (&[u8], Range<usize>)> {
        // The entries have been checked, and stepping over their chunks is much faster than checking them again.
        let mut rest = &self.bytes[..];
        std::iter::from_fn(move || {
            let start = self.bytes.len() - rest.len();
            let key = if rest.is_empty() { None } else { page::take_chunk(&mut rest).ok()? }?;
            while let Ok(Some(_)) = page::take_chunk(&mut rest) {}
            Some((key, start..self.bytes.len() - rest.len()))
        })
    }

    /// Where a key's entry lies.
    pub fn find(&self, key: &[u8]) -> Option<Range<usize>> {
        // Most keys differ in their last byte, which is much quicker to compare than to call `memcmp`.
        let is_wanted = |own: &[u8]| own.last() == key.last() && own == key;
        self.entries().find(|(own, _)| is_wanted(own)).map(|(_, place)| place)
    }

    /// Whether an entry would fit in the place of some bytes.
    pub fn has_room(&self, place: &Range<usize>, entry: &[u8]) -> bool {
        self.bytes.len() - place.len() + entry.len() <= self.room
    }

    /// Puts an entry, or nothing, in the place of some bytes.
    pub fn set(&mut self, place: Range<usize>, entry: &[u8]) {
        self.has_changed = true;
        self.bytes.splice(place, entry.iter().copied());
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
