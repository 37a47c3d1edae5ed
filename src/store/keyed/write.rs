//! Holds a new store's entries until their pages are chosen, and then writes those pages as a store.

use std::{ops::Range, path::Path};

use vsum_engine::unstable::bulk::{Buffer, Progress};

use super::{
    buckets::Buckets,
    record::{Outcome, absent_note},
};
use crate::{
    Engine, Field, Manifest, Result, Shape,
    error::{Note, ensure},
    keyed::{
        kind::KeyKind,
        pages::{Layout, MAX_PAGE_BYTES, Tree, page::Entry, rows::RowFormat},
    },
    manifest::{Contents, Digests, Pages, json::HexBytes, public_id},
    store::{
        Staging,
        encode::{Data, Encoder, LINE},
        piece::segments,
    },
};

/// Pages are filled in memory, a *batch* of about this many bytes at a time.
const BATCH_BYTES: usize = if cfg!(test) { 4 << 10 } else { 16 << 20 };
/// In smaller pages, Merkle proofs would need more levels, and a node would be slower.
pub(super) const LEAST_PAGE_BYTES: usize = 1 << 10;
/// Pages with room for this many entries of the mean length can be filled to over nine tenths.
const ENTRIES_IN_PAGE: u64 = 8;

/// The least page size that packs so many entries of so many bytes well, if none of them is large.
pub(super) fn roomy_page_bytes(entries: usize, bytes: u64) -> usize {
    let roomy = ENTRIES_IN_PAGE * bytes / entries.max(1) as u64;
    // Two pages that each hold half of the entries are enough for any store.
    (roomy.min(bytes / 2) as usize).clamp(LEAST_PAGE_BYTES, MAX_PAGE_BYTES)
}

/// Where a store is written, and how it is coded.
pub(super) struct Target<'a> {
    pub staging: Staging,
    pub encoder: &'a Encoder<'a>,
}

impl Target<'_> {
    pub fn engine(&self) -> &Engine {
        self.encoder.engine
    }

    /// A page's length is a multiple of this, so that its stripes are whole cache lines.
    pub fn page_unit(&self) -> usize {
        self.encoder.code.need() * LINE
    }
}

/// Sees each key once, as its records are merged.
pub(super) type Observer<'a> = &'a mut dyn FnMut(Outcome) -> Result<()>;

/// The parts of a keyed store's manifest that cannot be worked out from its entries.
pub(super) struct Origin {
    pub name: String,
    pub rows: RowFormat,
    pub key_kind: KeyKind,
    pub previous: Option<[u8; 16]>,
    /// For a layer, the keys of the whole list.
    pub list_keys: Option<u64>,
    pub key_lengths: Option<Vec<usize>>,
    pub reading: Option<String>,
}

impl Origin {
    /// The origin of a store's next version.
    pub fn after(
        Pages { name, rows, key_kind, key_lengths, reading, .. }: &Pages,
        shape: Shape,
    ) -> Self {
        let previous = Some(shape.store_id());
        Self {
            name: name.clone(),
            rows: rows.clone(),
            key_kind: *key_kind,
            previous,
            list_keys: None,
            key_lengths: key_lengths.clone(),
            reading: reading.clone(),
        }
    }

    /// The whole description, but for the salt or the fences.
    pub fn describe(self, merged: &MergedEntries, layout: Layout) -> Pages {
        Pages {
            name: self.name,
            rows: self.rows,
            key_kind: self.key_kind,
            keys: merged.count as u64,
            entry_bytes: merged.bytes,
            salt: None,
            fences: None,
            pages: layout.pages,
            levels: layout.levels,
            previous: self.previous.map(HexBytes),
            list_keys: self.list_keys,
            key_lengths: self.key_lengths,
            reading: self.reading,
        }
    }
}

/// Entries in a working file, such as all those of a new store.
pub(super) struct MergedEntries {
    /// There is one bucket.
    entries: Buckets,
    pub count: usize,
    pub bytes: u64,
    /// How many of the keys to delete were not there.
    absent: usize,
}

impl MergedEntries {
    pub fn new(scratch: &Path) -> Result<Self> {
        Ok(Self { entries: Buckets::new(1, scratch)?, count: 0, bytes: 0, absent: 0 })
    }

    /// Keeps a key's entry and gives it back, unless the key was deleted.
    pub fn add<'a>(&mut self, outcome: Outcome<'a>) -> Result<Option<Entry<'a>>> {
        self.absent += usize::from(outcome.was_absent);
        if outcome.is_deleted {
            return Ok(None);
        }
        self.push(outcome.entry.bytes).map(|()| Some(outcome.entry))
    }

    pub fn push(&mut self, entry: &[u8]) -> Result<()> {
        ensure!(self.count < u32::MAX as usize, Limit, "a store has under 2^32 keys");
        self.count += 1;
        self.bytes += entry.len() as u64;
        self.entries.push(0, &[entry])
    }

    pub fn absent_note(&self) -> Option<Note> {
        absent_note(self.absent)
    }

    /// Calls `visit` with each entry, in the order in which they were added.
    pub fn drain(
        &mut self,
        engine: &Engine,
        mut visit: impl FnMut(Entry) -> Result<()>,
    ) -> Result<()> {
        let progress = Progress::new(engine, self.bytes);
        self.entries.drain(0, |mut entries| {
            progress.advance(entries.len())?;
            while let Some(entry) = Entry::take(&mut entries)? {
                visit(entry)?;
            }
            Ok(())
        })
    }
}

/// Takes the entries of any pages in any order.
pub(super) struct PageWriter {
    layout: Layout,
    /// A bucket for each batch. A record is the number of a page within the batch, and then the length and
    /// the bytes of some entries.
    batches: Buckets,
    batch_pages: usize,
}

impl PageWriter {
    pub fn new(layout: Layout, target: &Target) -> Result<Self> {
        let batch_pages = BATCH_BYTES.div_ceil(layout.page_bytes);
        let count = layout.entry_pages().div_ceil(batch_pages);
        Ok(Self { layout, batches: Buckets::new(count, target.staging.path())?, batch_pages })
    }

    /// Appends entries to a page that has room for them.
    pub fn place(&mut self, message: usize, entries: &[u8]) -> Result<()> {
        let [place, length] =
            [message % self.batch_pages, entries.len()].map(|own| (own as u32).to_le_bytes());
        self.batches.push(message / self.batch_pages, &[&place, &length, entries])
    }

    pub fn finish(
        self,
        description: Pages,
        Target { staging, encoder }: Target,
    ) -> Result<Manifest> {
        let Layout { page_bytes, .. } = self.layout;
        let stripe_bytes = page_bytes / encoder.code.need();
        let shape = Shape::new(public_id()?, Field::GF256, self.layout.messages(), stripe_bytes)?;
        let pages = NewPages {
            shape,
            description,
            tree: Tree::new(self.layout, encoder.engine),
            batch: vec![0; self.batch_pages * page_bytes],
            page: vec![0; page_bytes],
            placed: self,
        };
        encoder.write_store(staging, shape, pages)
    }
}

/// The pages of a new store, in order.
struct NewPages {
    shape: Shape,
    description: Pages,
    tree: Tree,
    placed: PageWriter,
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
            if message.is_multiple_of(self.placed.batch_pages) {
                self.fill_batch(message / self.placed.batch_pages)?;
            }
            let start = message % self.placed.batch_pages * page_bytes;
            self.page.copy_from_slice(&self.batch[start..][..page_bytes]);
        }
        self.tree.push(&self.page);
        Ok(())
    }

    fn fill_batch(&mut self, batch: usize) -> Result<()> {
        self.batch.fill(0);
        let mut unfilled: Vec<_> = self.batch.chunks_mut(self.page.len()).collect();
        self.placed.batches.drain(batch, |mut records| {
            while let Some((place, rest)) = records.split_first_chunk()
                && let Some((length, rest)) = rest.split_first_chunk()
            {
                let [place, length] = [place, length].map(|&own| u32::from_le_bytes(own) as usize);
                let room = unfilled[place].split_off_mut(..length);
                room.expect("the entries were placed there").copy_from_slice(&rest[..length]);
                records = &rest[length..];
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
