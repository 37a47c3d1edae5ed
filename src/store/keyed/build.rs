//! Lays entries out in new pages, and writes them as a store.

use std::ops::Range;

use super::{
    buckets::Buckets,
    place::Item,
    sizing,
    sorter::{Sorter, quoted},
};
use crate::{
    Field, Manifest, Result, Shape,
    engine::Buffer,
    error::{Level, Note, ensure},
    manifest::{Contents, Digests, Pages, json::HexBytes},
    pages::{Layout, Tree, page::Entry, rows::RowFormat},
    secrecy::public_id,
    store::{
        Staging,
        encode::{Data, Encoder, LINE},
        piece::segments,
    },
};

/// Pages are filled in memory, a *batch* of about this many bytes at a time.
const BATCH_BYTES: usize = if cfg!(test) { 4 << 10 } else { 16 << 20 };

/// The parts of a keyed store's manifest that cannot be worked out from its entries.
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
    let mut merged = MergedEntries::new(sorter, &staging, encoder, notes)?;
    let placement =
        sizing::place(&merged.items, encoder.code.need() * LINE, spare, encoder.engine)?;
    let page_bytes = placement.page_bytes;
    let stripe_bytes = page_bytes / encoder.code.need();
    notes.extend(merged.large_entry_warning(page_bytes));
    let layout = Layout::new(salt, page_bytes, placement.pages);
    let shape = Shape::new(public_id()?, Field::GF256, layout.messages(), stripe_bytes)?;

    let batch_pages = BATCH_BYTES.div_ceil(page_bytes);
    let mut batches = Buckets::new(layout.entry_pages().div_ceil(batch_pages), staging.path())?;
    let progress = encoder.engine.progress(merged.bytes);
    let mut item = 0;
    merged.entries.drain(0, |mut entries| {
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
        keys: merged.items.len() as u64,
        entry_bytes: merged.bytes,
        salt: HexBytes(salt),
        pages: layout.pages,
        levels: layout.levels,
        previous: previous.map(HexBytes),
    };
    drop(merged);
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

/// Every entry, in a working file, and what placement needs to know of each.
struct MergedEntries {
    /// One bucket, in the order of `items`.
    entries: Buckets,
    items: Vec<Item>,
    bytes: u64,
    /// The length of the longest entry, and its key as a message shows it.
    largest: (usize, String),
}

impl MergedEntries {
    fn new(
        sorter: Sorter,
        staging: &Staging,
        encoder: &Encoder,
        notes: &mut Vec<Note>,
    ) -> Result<Self> {
        let entries = Buckets::new(1, staging.path())?;
        let mut merged = Self { entries, items: Vec::new(), bytes: 0, largest: Default::default() };
        let mut absent = 0;
        sorter.finish(encoder.engine, |outcome| {
            absent += usize::from(outcome.was_absent);
            if outcome.is_deleted {
                return Ok(());
            }
            let Entry { key, bytes } = outcome.entry;
            ensure!(merged.items.len() < u32::MAX as usize, Limit, "a store has under 2^32 keys");
            merged
                .items
                .push(Item { words: Layout::words(outcome.hash), bytes: bytes.len() as u32 });
            merged.bytes += bytes.len() as u64;
            if bytes.len() > merged.largest.0 {
                merged.largest = (bytes.len(), quoted(key));
            }
            merged.entries.push(0, &[bytes])
        })?;
        notes.extend(absent_note(absent));
        Ok(merged)
    }

    fn large_entry_warning(&self, page_bytes: usize) -> Option<Note> {
        let usual = sizing::usual_page_bytes(self.items.len(), self.bytes);
        let (largest, key) = &self.largest;
        (*largest > 2 * usual).then(|| {
            Note::warning(format!(
                "the key {key} and its rows take {largest} bytes, so every page has {page_bytes}, \
                 where about {usual} would do, and each look-up fetches several pages: shorten such \
                 rows, or divide them among several keys"
            ))
        })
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
    /// A bucket for each batch. A record is the number of a page within the batch, and then an entry.
    batches: Buckets,
    batch_pages: usize,
    batch: Vec<u8>,
    /// The current page, which may continue in the next piece.
    page: Vec<u8>,
}

impl NewPages {
    fn load_page(&mut self, message: usize) -> Result<()> {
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
                self.load_page(segment.message)?;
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
