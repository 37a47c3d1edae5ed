//! Decodes the pages of a look-up by key, and proves every one of them from the manifest's hashes.
//!
//! A hash fails for any change to its page, and every page that was fetched has a hash to match or must
//! be zeros. So a node's error fails every key alike.

use std::ops::Range;

use super::{Key, Plan};
use crate::{
    Decoder, Report, Result, Scheme,
    client::decode::{Feed, Sink, Window},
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

pub(crate) fn decode(
    decoder: &Decoder,
    key: &Key,
    mut feed: Feed,
    mut sink: Sink,
) -> Result<Report> {
    feed.faults.check()?;
    let plan = key.plan(&decoder.setting)?;
    let layout = plan.layout;
    let is_everything = plan.scheme == Scheme::Everything;
    let mut groups = if is_everything {
        vec![Group::new(&layout, 0..layout.messages(), layout.messages(), 0)]
    } else {
        groups_on_paths(&plan, key)
    };
    fill(decoder, &layout, &mut groups, &mut feed)?;
    let faults = feed.finish()?;

    let top = &key.hashes.0;
    let keys = key.keys.len();
    let is_proven = if is_everything {
        let mut tree = Tree::new(layout);
        groups[0].all_pages().for_each(|page| tree.push(page));
        tree.finish().is_some_and(|found| found == *top)
    } else {
        let above = |index| groups.get(index + HALVES * keys).map_or(&top[..], Group::wanted_page);
        all_of(groups.iter().enumerate().map(|(index, group)| group.matches(&layout, above(index))))
    };
    if !is_proven {
        return Err(faults.beyond_repair("the pages do not match the manifest's hashes"));
    }

    if is_everything {
        sink.write(0, &groups[0].pages[..decoder.result_bytes()])?;
    } else {
        for place in 0..HALVES * keys {
            let group = &groups[place % HALVES * keys + place / HALVES];
            sink.write(place * layout.page_bytes, group.wanted_page())?;
        }
    }
    sink.finish(decoder.result_bytes())?;
    Ok(faults.report())
}

/// Empty groups in the order of the answers: by level, then by half, then by key.
fn groups_on_paths(plan: &Plan, key: &Key) -> Vec<Group> {
    let paths = plan.paths(key.keys());
    let mut groups = Vec::new();
    for (index, part) in plan.parts().iter().enumerate() {
        let group = |page| Group::new(&plan.layout, part.messages.clone(), part.lanes, page);
        groups.extend(plan.wanted_pages(index, &paths).map(group));
    }
    groups
}

fn fill(decoder: &Decoder, layout: &Layout, groups: &mut [Group], feed: &mut Feed) -> Result<()> {
    let Decoder { secret, setting, engine, geometry, .. } = decoder;
    let page_bytes = layout.page_bytes;
    let mut scheme = secret.key.undo().decoder(setting)?;
    let cut = geometry.cut(setting);
    let mut buffer = Buffer::default();
    for window in 0..cut.windows() {
        let offset = cut.slice(window..window + 1).0;
        let width = cut.width_of(window);
        for group in groups.iter_mut() {
            engine.check_cancelled()?;
            let row_bytes = group.lanes * width;
            let rows = buffer.reuse(setting.code.need() * row_bytes);
            let stripes = &mut rows.chunks_mut(row_bytes).collect::<Vec<_>>();
            scheme.decode(
                feed,
                Window { engine, width: row_bytes, stripes, write: Write::Replace },
            )?;
            for (stripe, lanes) in stripes.iter().enumerate() {
                for (page, lane) in group.pages.chunks_mut(page_bytes).zip(lanes.chunks(width)) {
                    page[stripe * cut.bytes + offset..][..width].copy_from_slice(lane);
                }
            }
        }
    }
    Ok(())
}
