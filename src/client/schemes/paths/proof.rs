//! Decodes the pages of a look-up by key, and proves every one of them from the manifest's hashes.
//!
//! A hash fails for any change to its page, and every page that was fetched has a hash to match or must
//! be zeros. So a node's error fails every key alike.

use super::plan::Plan;
use crate::{
    Result,
    client::{
        answers::{Assembly, Expected, Feed, Sink},
        schemes::many::{Located, SectionDecoder},
        search::Held,
    },
    pages::{Layout, hash_page},
    sorting::sorted_indices,
};

/// Collects every fetched page, and gives those on the keys' paths once all are proven.
pub(super) struct PageAssembly<'a> {
    expected: Expected<'a>,
    layout: Layout,
    held: Held,
    decoder: SectionDecoder,
    located: Located,
    /// The manifest's hashes, of the pages at the top of the Merkle tree.
    top: &'a [u8],
    /// In the order of the answers.
    pages: Vec<u8>,
}

impl<'a> PageAssembly<'a> {
    pub fn new(expected: Expected<'a>, plan: &Plan, located: Located, top: &'a [u8]) -> Self {
        Self {
            layout: plan.layout,
            held: Held::by(plan.scheme),
            decoder: SectionDecoder::new(&plan.sections, expected.parameters),
            located,
            top,
            pages: vec![0; plan.sections.fetched() as usize * plan.layout.page_bytes],
            expected,
        }
    }

    fn page(&self, place: usize) -> &[u8] {
        &self.pages[place * self.layout.page_bytes..][..self.layout.page_bytes]
    }

    fn is_proven(&self) -> bool {
        // A page of hashes may have been fetched more than once. Any copy will do, as all are checked.
        let pages_of_hashes: Vec<_> = (self.located.messages().zip(0..))
            .filter_map(|(message, place)| Some((message?, place)))
            .filter(|&(message, _)| message >= self.layout.entry_pages())
            .collect();
        let order = sorted_indices(pages_of_hashes.len(), &|a, b| {
            pages_of_hashes[a].cmp(&pages_of_hashes[b])
        });
        let expected_hash = |message| {
            let (above, bytes) = self.layout.hash_place(message);
            let Some(above) = above else { return Some(&self.top[bytes]) };
            let found =
                order.binary_search_by_key(&above, |&index| pages_of_hashes[index].0).ok()?;
            Some(&self.page(pages_of_hashes[order[found]].1)[bytes])
        };
        // Zeros are checked by their hash too, so that the time taken does not tell how many there are.
        let hash_of_zeros = hash_page(&vec![0; self.layout.page_bytes]);
        let fails = |&(place, message): &(usize, Option<usize>)| {
            message.map_or(Some(&hash_of_zeros[..]), expected_hash)
                != Some(&hash_page(self.page(place)))
        };
        // This goes on to the end, since where a check fails may depend on the keys.
        self.located.messages().enumerate().filter(fails).count() == 0
    }
}

impl Assembly for PageAssembly<'_> {
    fn window(&mut self, index: usize, feed: &mut Feed, _: &mut Sink) -> Result<()> {
        let Expected { cut, .. } = self.expected;
        let offset = cut.slice(index..index + 1).0;
        let width = cut.width_of(index);
        let page_bytes = self.layout.page_bytes;
        self.decoder.decode((&self.expected, feed), width, &mut |place, stripe, rows| {
            let pages = self.pages[place * page_bytes..].chunks_mut(page_bytes);
            for (page, row) in pages.zip(rows.chunks(width)) {
                page[stripe * cut.bytes + offset..][..width].copy_from_slice(row);
            }
        })
    }

    fn finish(self: Box<Self>, sink: &mut Sink) -> Result<bool> {
        if !self.is_proven() {
            return Ok(false);
        }
        if self.held == Held::AllEntryPages {
            sink.write(0, &self.pages[..self.expected.bytes.len()])?;
            return Ok(true);
        }
        let halves = self.layout.halves;
        for index in 0..halves * self.located.places(0).len() {
            let place = self.located.places(index % halves)[index / halves];
            sink.write(index * self.layout.page_bytes, self.page(place))?;
        }
        Ok(true)
    }

    fn mismatch(&self) -> &'static str {
        "the pages do not match the manifest's hashes"
    }
}
