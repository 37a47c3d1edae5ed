//! Decodes the pages of a look-up, and proves every one of them from the manifest's hashes.
//!
//! A hash fails for any change to its page, and every page that was fetched has a hash to match or must
//! be zeros. So a node's error fails every request alike.

use super::plan::Plan;
use crate::{
    Result,
    client::{
        answers::{Assembly, Expected, Feed, Sink},
        schemes::many::{Located, SectionDecoder},
        secrecy::sorted_indices,
    },
    keyed::pages::{Layout, hash_page},
};

/// Writes a result, from pages that have been proven.
pub(super) type Deliver<'a> = Box<dyn Fn(&Expected, &ProvenPages, &mut Sink) -> Result<()> + 'a>;

/// Collects every fetched page, and has the result delivered once all are proven.
pub(super) struct PageAssembly<'a> {
    expected: Expected<'a>,
    decoder: SectionDecoder,
    /// The manifest's hashes, of the pages at the top of the Merkle tree.
    top: &'a [u8],
    pages: ProvenPages,
    deliver: Deliver<'a>,
}

/// All that a look-up has fetched.
pub(super) struct ProvenPages {
    layout: Layout,
    located: Located,
    /// In the order of the answers.
    bytes: Vec<u8>,
}

impl<'a> PageAssembly<'a> {
    pub fn new(
        expected: Expected<'a>,
        plan: &Plan,
        located: Located,
        top: &'a [u8],
        deliver: Deliver<'a>,
    ) -> Self {
        let bytes = vec![0; plan.sections.fetched() as usize * expected.parameters.message_bytes()];
        Self {
            decoder: SectionDecoder::new(&plan.sections, expected.parameters),
            top,
            pages: ProvenPages { layout: plan.layout, located, bytes },
            deliver,
            expected,
        }
    }
}

impl ProvenPages {
    pub fn all(&self) -> &[u8] {
        &self.bytes
    }

    /// The message at the foot of a path, in one half of the store.
    pub fn wanted(&self, path: usize, half: usize) -> &[u8] {
        let bytes = self.layout.page_bytes / self.layout.run;
        &self.bytes[self.located.places(half)[path] * bytes..][..bytes]
    }

    fn page(&self, place: usize) -> &[u8] {
        &self.bytes[place * self.layout.page_bytes..][..self.layout.page_bytes]
    }

    /// Each fetched page's number in the store. `None` stands for zeros.
    fn numbers(&self) -> impl Iterator<Item = Option<usize>> {
        let run = self.layout.run;
        self.located.messages().step_by(run).map(move |first| Some(first? / run))
    }

    fn match_hashes(&self, top: &[u8]) -> bool {
        // A page of hashes may have been fetched more than once. Any copy will do, as all are checked.
        let pages_of_hashes: Vec<_> = (self.numbers().zip(0..))
            .filter_map(|(page, place)| Some((page?, place)))
            .filter(|&(page, _)| page >= self.layout.entry_pages())
            .collect();
        let order = sorted_indices(pages_of_hashes.len(), |index| pages_of_hashes[index]);
        let expected_hash = |page| {
            let (above, bytes) = self.layout.hash_place(page);
            let Some(above) = above else { return Some(&top[bytes]) };
            let found =
                order.binary_search_by_key(&above, |&index| pages_of_hashes[index].0).ok()?;
            Some(&self.page(pages_of_hashes[order[found]].1)[bytes])
        };
        // Zeros are checked by their hash too, so that the time taken does not tell how many there are.
        let hash_of_zeros = hash_page(&vec![0; self.layout.page_bytes]);
        let fails = |&(place, page): &(usize, Option<usize>)| {
            page.map_or(Some(&hash_of_zeros[..]), expected_hash)
                != Some(&hash_page(self.page(place)))
        };
        // This goes on to the end, since where a check fails may depend on what was wanted.
        self.numbers().enumerate().filter(fails).count() == 0
    }
}

impl Assembly for PageAssembly<'_> {
    fn window(&mut self, index: usize, feed: &mut Feed, _: &mut Sink) -> Result<()> {
        let Expected { parameters, cut, .. } = self.expected;
        let offset = cut.slice(index..index + 1).0;
        let width = cut.width_of(index);
        let message_bytes = parameters.message_bytes();
        self.decoder.decode((&self.expected, feed), width, &mut |place, stripe, rows| {
            let messages = self.pages.bytes[place * message_bytes..].chunks_mut(message_bytes);
            for (message, row) in messages.zip(rows.chunks(width)) {
                message[stripe * cut.bytes + offset..][..width].copy_from_slice(row);
            }
        })
    }

    fn finish(self: Box<Self>, sink: &mut Sink) -> Result<bool> {
        if !self.pages.match_hashes(self.top) {
            return Ok(false);
        }
        (self.deliver)(&self.expected, &self.pages, sink).map(|()| true)
    }

    fn mismatch(&self) -> &'static str {
        "the pages do not match the manifest's hashes"
    }
}
