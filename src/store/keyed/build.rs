//! Lays entries out in new pages, and writes them as a store.

use std::ops::Range;

use super::{
    buckets::Buckets,
    place::{Item, Placement},
    sorter::{Sorter, quoted},
};
use crate::{
    Field, Manifest, Result, Shape,
    engine::Buffer,
    error::{Level, Note, ensure},
    manifest::{Contents, Digests, Pages, json::HexBytes},
    pages::{Layout, MAX_PAGE_BYTES, Tree, page::Entry, rows::RowFormat},
    secrecy::public_id,
    store::{
        Staging,
        encode::{Data, Encoder, LINE},
        piece::segments,
    },
};

/// In smaller pages, proofs would need more levels, and a node would be slower.
const LEAST_PAGE_BYTES: usize = 1 << 10;
/// Pages with room for so many entries of the mean length can be filled to over nine tenths.
const ENTRIES_IN_PAGE: u64 = 8;
/// Pages are filled in memory, a *batch* of about so many bytes at a time.
const BATCH_BYTES: usize = if cfg!(test) { 4 << 10 } else { 16 << 20 };

/// What a store's manifest says that does not follow from its entries.
pub(super) struct Origin {
    pub name: String,
    pub rows: RowFormat,
    pub previous: Option<[u8; 16]>,
}

/// Writes the sorter's entries as a store, with room for `spare` percent more.
pub(super) fn build(
    sorter: Sorter,
    origin: Origin,
    spare: u32,
    (staging, encoder): (Staging, &Encoder),
    notes: &mut Vec<Note>,
) -> Result<Manifest> {
    let salt = sorter.salt();
    let mut census = Census::take(sorter, &staging, encoder, notes)?;
    let stripe_bytes =
        census.page_bytes(notes).div_ceil(encoder.code.need()).next_multiple_of(LINE);
    let page_bytes = encoder.code.need() * stripe_bytes;
    let placement = Placement::find(&census.items, page_bytes, spare, encoder.engine)?;
    let layout = Layout::new(salt, page_bytes, placement.pages);
    let shape = Shape::new(public_id()?, Field::GF256, layout.messages(), stripe_bytes)?;

    let batch_pages = BATCH_BYTES.div_ceil(page_bytes);
    let mut batches = Buckets::new(layout.entry_pages().div_ceil(batch_pages), staging.path())?;
    let progress = encoder.engine.progress(census.bytes);
    let mut item = 0;
    census.entries.drain(0, |mut entries| {
        progress.advance(entries.len())?;
        while let Some(entry) = Entry::take(&mut entries)? {
            let message = placement.message_of(item);
            let place = ((message % batch_pages) as u32).to_le_bytes();
            batches.push(message / batch_pages, &[&place, entry.bytes])?;
            item += 1;
        }
        Ok(())
    })?;
    drop(placement);

    let Origin { name, rows, previous } = origin;
    let description = Pages {
        name,
        rows,
        keys: census.items.len() as u64,
        entry_bytes: census.bytes,
        salt: HexBytes(salt),
        pages: layout.pages,
        levels: layout.levels,
        previous: previous.map(HexBytes),
    };
    drop(census);
    let pages = NewPages {
        shape,
        description,
        tree: Tree::new(layout),
        batches,
        batch_pages,
        batch: vec![0; batch_pages * page_bytes],
        page: vec![0; page_bytes],
    };
    encoder.write_store(staging, shape, pages)
}

/// Every entry, in a working file, and what placing needs to know of each.
struct Census {
    /// One bucket, in the order of `items`.
    entries: Buckets,
    items: Vec<Item>,
    bytes: u64,
    /// The length of the longest entry, and its key as a message shows it.
    largest: (usize, String),
}

impl Census {
    fn take(
        sorter: Sorter,
        staging: &Staging,
        encoder: &Encoder,
        notes: &mut Vec<Note>,
    ) -> Result<Self> {
        let entries = Buckets::new(1, staging.path())?;
        let mut census = Self { entries, items: Vec::new(), bytes: 0, largest: Default::default() };
        let mut absent = 0;
        sorter.finish(encoder.engine, |outcome| {
            absent += usize::from(outcome.was_absent);
            if outcome.is_deleted {
                return Ok(());
            }
            let Entry { key, bytes } = outcome.entry;
            ensure!(census.items.len() < u32::MAX as usize, Limit, "a store has under 2^32 keys");
            census
                .items
                .push(Item { words: Layout::words(outcome.hash), bytes: bytes.len() as u32 });
            census.bytes += bytes.len() as u64;
            if bytes.len() > census.largest.0 {
                census.largest = (bytes.len(), quoted(key));
            }
            census.entries.push(0, &[bytes])
        })?;
        notes.extend(absent_note(absent));
        Ok(census)
    }

    fn page_bytes(&self, notes: &mut Vec<Note>) -> usize {
        let roomy = ENTRIES_IN_PAGE * self.bytes / self.items.len().max(1) as u64;
        // Two pages that each hold half of the entries are enough for any store.
        let usual = (roomy.min(self.bytes / 2) as usize).clamp(LEAST_PAGE_BYTES, MAX_PAGE_BYTES);
        let (largest, key) = &self.largest;
        if *largest > 2 * usual {
            notes.push(Note::warning(format!(
                "the key {key} and its rows take {largest} bytes, so every page is that large, \
                 where about {usual} would do, and each look-up fetches several pages: shorten such \
                 rows, or divide them among several keys"
            )));
        }
        usual.max(*largest)
    }
}

pub(super) fn absent_note(keys: usize) -> Option<Note> {
    let message = format!("the store did not have {keys} of the keys to delete");
    (keys > 0).then(|| Note::new(Level::Note, message))
}

/// The pages of a new store, in order.
struct NewPages {
    shape: Shape,
    description: Pages,
    tree: Tree,
    /// For each batch, its entries, each after the number of its page within the batch.
    batches: Buckets,
    batch_pages: usize,
    batch: Vec<u8>,
    /// The latest page, which may go on in the next piece.
    page: Vec<u8>,
}

impl NewPages {
    fn turn_to(&mut self, message: usize) -> Result<()> {
        let page_bytes = self.page.len();
        if let Some(hashes) = self.tree.expected() {
            self.page.copy_from_slice(hashes);
        } else {
            if message.is_multiple_of(self.batch_pages) {
                self.fill_batch(message / self.batch_pages)?;
            }
            let start = message % self.batch_pages * page_bytes;
            self.page.copy_from_slice(&self.batch[start..][..page_bytes]);
        }
        self.tree.push(&self.page);
        Ok(())
    }

    fn fill_batch(&mut self, batch: usize) -> Result<()> {
        self.batch.fill(0);
        let mut unfilled: Vec<_> = self.batch.chunks_mut(self.page.len()).collect();
        self.batches.drain(batch, |mut records| {
            while let Some((place, rest)) = records.split_first_chunk() {
                records = rest;
                let entry = Entry::take(&mut records)?.expect("each record ends with an entry");
                let room = unfilled[u32::from_le_bytes(*place) as usize]
                    .split_off_mut(..entry.bytes.len());
                room.expect("the entry was placed there").copy_from_slice(entry.bytes);
            }
            Ok(())
        })
    }
}

impl Data for NewPages {
    fn read(&mut self, piece: Range<usize>, stripes: &mut [Buffer]) -> Result<()> {
        stripes.iter_mut().for_each(|stripe| _ = stripe.reuse(piece.len()));
        for segment in segments(self.shape, piece) {
            if segment.offset == 0 {
                self.turn_to(segment.message)?;
            }
            segment.copy_in(&self.page, stripes);
        }
        Ok(())
    }

    fn describe(self) -> Result<(Contents, Digests)> {
        let hashes = self.tree.finish().expect("the pages of hashes came from the tree");
        Ok((Contents::Keyed(self.description), Digests { fingerprints: Vec::new(), hashes }))
    }
}
