//! Decodes the pages of a look-up by key, and proves every one of them from the manifest's hashes.
//!
//! A hash fails for any change to its page, and every page that was fetched has a hash to match or must
//! be zeros. So a node's error fails every key alike.

use std::ops::Range;

use super::plan::Plan;
use crate::{
    Result, Scheme,
    client::answers::{Assembly, Expected, Feed, Sink, Window, WindowDecoder},
    engine::Buffer,
    kernel::Write,
    pages::{HALVES, Layout, Tree, hash_page},
};

/// Neighbouring pages that were fetched together.
struct Group {
    /// Its messages. Any further lanes lie past the end of its part.
    messages: Range<usize>,
    lanes: usize,
    /// The message that lies on the key's path.
    wanted: usize,
    pages: Vec<u8>,
}

impl Group {
    fn new(layout: &Layout, part: Range<usize>, lanes: usize, page: usize) -> Self {
        let first = part.start + page / lanes * lanes;
        Self {
            messages: first..part.end.min(first + lanes),
            lanes,
            wanted: part.start + page,
            pages: vec![0; lanes * layout.page_bytes],
        }
    }

    fn all_pages(&self) -> std::slice::Chunks<'_, u8> {
        self.pages.chunks(self.pages.len() / self.lanes)
    }

    fn wanted_page(&self) -> &[u8] {
        self.all_pages().nth(self.wanted - self.messages.start).expect("it is in its group")
    }

    /// Whether each page has its hash in `hashes`, which is the page above or the manifest's list.
    fn matches(&self, layout: &Layout, hashes: &[u8]) -> bool {
        let matches = |(page, message): (&[u8], usize)| {
            // The hash of the padding is computed too, so that the last group takes as long as any.
            let hash = hash_page(page);
            if self.messages.contains(&message) {
                hash == hashes[layout.hash_place(message).1]
            } else {
                page.iter().all(|&byte| byte == 0)
            }
        };
        all_of(self.all_pages().zip(self.messages.start..).map(matches))
    }
}

/// Like `Iterator::all`, but it goes on to the end: where a check fails may depend on the key.
fn all_of(checks: impl Iterator<Item = bool>) -> bool {
    checks.filter(|passes| !passes).count() == 0
}

/// Collects every fetched page, and gives those on the keys' paths once all are proven.
pub(super) struct PageAssembly<'a> {
    expected: Expected<'a>,
    layout: Layout,
    decoder: Box<dyn WindowDecoder>,
    /// The manifest's hashes, of the pages at the top of the Merkle tree.
    top: &'a [u8],
    /// The number of keys, or `None` if the whole store is fetched, as one group.
    keys: Option<usize>,
    /// In the order of the answers: by level, then by half, then by key.
    groups: Vec<Group>,
    rows: Buffer,
}

impl<'a> PageAssembly<'a> {
    pub fn new<'k>(
        expected: Expected<'a>,
        plan: &Plan,
        decoder: Box<dyn WindowDecoder>,
        keys: impl ExactSizeIterator<Item = &'k [u8]>,
        top: &'a [u8],
    ) -> Self {
        let layout = plan.layout;
        let paths = plan.paths(keys);
        let mut groups = Vec::new();
        for (index, part) in plan.parts().iter().enumerate() {
            let group = |page| Group::new(&layout, part.messages.clone(), part.lanes, page);
            groups.extend(plan.wanted_pages(index, &paths).map(group));
        }
        let keys = (plan.scheme != Scheme::Everything).then_some(paths.len());
        if keys.is_none() {
            groups.push(Group::new(&layout, 0..layout.messages(), layout.messages(), 0));
        }
        Self { expected, layout, decoder, top, keys, groups, rows: Buffer::default() }
    }

    fn is_proven(&self) -> bool {
        let Self { layout, top, groups, .. } = self;
        let Some(keys) = self.keys else {
            let mut tree = Tree::new(*layout);
            groups[0].all_pages().for_each(|page| tree.push(page));
            return tree.finish().is_some_and(|found| found == *top);
        };
        let above = |index| groups.get(index + HALVES * keys).map_or(*top, Group::wanted_page);
        all_of(groups.iter().enumerate().map(|(index, group)| group.matches(layout, above(index))))
    }
}

impl Assembly for PageAssembly<'_> {
    fn window(&mut self, index: usize, feed: &mut Feed, _: &mut Sink) -> Result<()> {
        let Expected { parameters, engine, cut, .. } = self.expected;
        let offset = cut.slice(index..index + 1).0;
        let width = cut.width_of(index);
        for group in &mut self.groups {
            engine.check_cancelled()?;
            let row_bytes = group.lanes * width;
            let rows = self.rows.reuse(parameters.code.need() * row_bytes);
            let stripes = &mut rows.chunks_mut(row_bytes).collect::<Vec<_>>();
            let window = Window { engine, width: row_bytes, stripes, write: Write::Replace };
            self.decoder.decode(feed, window)?;
            for (stripe, lanes) in stripes.iter().enumerate() {
                let pages = group.pages.chunks_mut(self.layout.page_bytes);
                for (page, lane) in pages.zip(lanes.chunks(width)) {
                    page[stripe * cut.bytes + offset..][..width].copy_from_slice(lane);
                }
            }
        }
        Ok(())
    }

    fn finish(self: Box<Self>, sink: &mut Sink) -> Result<bool> {
        if !self.is_proven() {
            return Ok(false);
        }
        let Some(keys) = self.keys else {
            sink.write(0, &self.groups[0].pages[..self.expected.bytes.len()])?;
            return Ok(true);
        };
        for place in 0..HALVES * keys {
            let group = &self.groups[place % HALVES * keys + place / HALVES];
            sink.write(place * self.layout.page_bytes, group.wanted_page())?;
        }
        Ok(true)
    }

    fn mismatch(&self) -> &'static str {
        "the pages do not match the manifest's hashes"
    }
}
