//! Makes a few changes in the pages of an ordered store, with no look at the other pages.

use std::path::Path;

use super::sorter::MergeSorter;
use crate::{
    Engine, Result,
    keyed::pages::fences::{Fences, PageFinder},
    store::keyed::{draft::Draft, record::Outcome},
};

/// The pages that are changed in memory take at most this much.
const DRAFT_BYTES: usize = 64 << 20;

pub(in crate::store::keyed) enum Patch {
    /// The draft has all the changes. So many of the keys to delete were not there.
    Done { absent: usize },
    /// A page overflowed, or the changes were too many. The draft is of no use, and this has them all.
    Unfinished(MergeSorter),
}

/// Makes the changes in `sorter`, if they fit between the store's `fences`.
pub(in crate::store::keyed) fn patch(
    (draft, fences): (&mut Draft, Fences),
    sorter: MergeSorter,
    scratch: &Path,
    engine: &Engine,
) -> Result<Patch> {
    // Each edit goes through its page, so past one for each page it is faster to cut them all again.
    let edits_left = draft.layout.pages.min(DRAFT_BYTES / draft.layout.page_bytes);
    let mut editor = Editor { draft, finder: PageFinder::new(fences), edits_left, absent: 0 };
    let (mut changes, mut is_done) = (MergeSorter::new(sorter.kind, scratch)?, true);
    sorter.finish(engine, |change| {
        is_done = is_done && editor.apply(change)?;
        changes.push(change.action(), change.entry)
    })?;
    Ok(if is_done { Patch::Done { absent: editor.absent } } else { Patch::Unfinished(changes) })
}

struct Editor<'a, 'store> {
    draft: &'a mut Draft<'store>,
    finder: PageFinder<'a>,
    edits_left: usize,
    absent: usize,
}

impl Editor<'_, '_> {
    /// Changes a key's entry in every page that it reaches, and says whether that could be done. The
    /// changes must come in order.
    fn apply(&mut self, Outcome { entry, is_deleted, .. }: Outcome) -> Result<bool> {
        let span = self.draft.description.key_kind.span(entry.key)?;
        let pages = self.finder.seek(span.first)..self.finder.clone().seek(&span.last) + 1;
        let Some(edits_left) = self.edits_left.checked_sub(pages.len()) else { return Ok(false) };
        self.edits_left = edits_left;
        let new = if is_deleted { &[] } else { entry.bytes };
        let mut old_bytes = 0;
        for message in pages {
            let page = self.draft.page(message)?;
            // The entries that are repeated from earlier pages come first, in no order of keys.
            let place = page.find(entry.key).unwrap_or_else(|| {
                let next = page.entries().find(|&(key, _)| key > entry.key);
                let start = next.map_or(page.bytes().len(), |(_, place)| place.start);
                start..start
            });
            old_bytes = place.len();
            if !page.has_room(&place, new) {
                return Ok(false);
            }
            page.set(place, new);
        }
        self.absent += usize::from(is_deleted && old_bytes == 0);
        self.draft.count(old_bytes, new.len());
        Ok(true)
    }
}
