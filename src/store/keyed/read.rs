//! Reads a keyed store's pages from any K shards, and checks them against its manifest.

use std::ops::Range;

use foldhash::HashMap;
use vsum_engine::unstable::{bulk::Buffer, files::BLOCK};

use crate::{
    Engine, Result,
    keyed::pages::{
        Layout, hash_page,
        page::{self, Entry},
    },
    manifest::Pages,
    store::{
        Survey,
        piece::{Assembler, segments},
        rebuild::{Rebuilder, not_as_described},
    },
};

impl Survey {
    /// Calls `visit` once with every entry. The entries can be trusted only if this function succeeds.
    pub(in crate::store) fn each_entry(
        &self,
        (pages, layout): (&Pages, Layout),
        engine: &Engine,
        mut visit: impl FnMut(Entry) -> Result<()>,
    ) -> Result<()> {
        let mut assembler = Assembler::default();
        let mut fences = pages.fences();
        self.rebuild(engine, |piece, stripes| {
            assembler.add(self.manifest.shape(), piece, stripes, |message, page| {
                let fence = fences.current();
                for entry in page::entries(if message < layout.entry_pages() { page } else { &[] })
                {
                    let entry = entry?;
                    // An entry that starts before the page's fence is a repeat from an earlier page.
                    // A hashed store has no fences, and comparing with an empty one is slow in some C libraries.
                    if fence.is_empty() || pages.key_kind.span(entry.key)?.first >= fence {
                        visit(entry)?;
                    }
                }
                fences.advance();
                Ok(())
            })
        })
    }
}

/// Reads single pages, and checks each against the Merkle tree.
pub(super) struct PageReader<'a> {
    survey: &'a Survey,
    layout: Layout,
    rebuilder: Rebuilder<'a>,
    /// The blocks that were read last, which may hold the next page too, and their stripes.
    blocks: Range<usize>,
    stripes: Vec<Buffer>,
    /// The pages of hashes that have been proven so far.
    proven: HashMap<usize, Vec<u8>>,
}

impl<'a> PageReader<'a> {
    pub fn new(survey: &'a Survey, layout: Layout, engine: &'a Engine) -> Self {
        let rebuilder = Rebuilder::new(survey, engine);
        let (stripes, proven) = (rebuilder.buffers(), HashMap::default());
        Self { survey, layout, rebuilder, blocks: 0..0, stripes, proven }
    }

    pub fn read(&mut self, message: usize) -> Result<Vec<u8>> {
        let page = self.read_unproven(message)?;
        let (above, place) = self.layout.hash_place(message);
        let hashes = match above {
            Some(above) => self.hashes(above)?,
            None => self.survey.manifest.top_hashes(),
        };
        (hashes[place] == hash_page(&page)).then_some(page).ok_or_else(not_as_described)
    }

    /// A page of hashes, which is read only once.
    pub fn hashes(&mut self, message: usize) -> Result<&[u8]> {
        if !self.proven.contains_key(&message) {
            let page = self.read(message)?;
            self.proven.insert(message, page);
        }
        Ok(&self.proven[&message])
    }

    fn read_unproven(&mut self, message: usize) -> Result<Vec<u8>> {
        let shape = self.survey.manifest.shape();
        let start = message * shape.stripe_bytes();
        let end = (start + shape.stripe_bytes()).next_multiple_of(BLOCK).min(shape.shard_bytes());
        let blocks = start / BLOCK * BLOCK..end;
        if blocks != self.blocks {
            self.blocks = 0..0;
            self.rebuilder.read(blocks.clone(), &mut self.stripes)?;
            self.blocks = blocks.clone();
        }
        let mut page = vec![0; self.layout.page_bytes];
        let segment = segments(shape, blocks).find(|segment| segment.message == message);
        segment.expect("the blocks cover the page").copy_out(&self.stripes, &mut page);
        Ok(page)
    }
}
