//! Lays sorted entries out in pages, and writes them as a store.

use super::{
    cuts::{Cuts, MAX_SLACK, Start, usual_page_bytes},
    sorter::MergeSorter,
    sweep::Sweep,
};
use crate::{
    Manifest, Result,
    error::{Level, Note, error},
    keyed::pages::{
        Layout,
        fences::{FencePacker, Fences, PageFinder},
    },
    manifest::{Pages, json::Base64},
    store::keyed::write::{MergedEntries, Observer, Origin, PageWriter, Target},
};

/// A new store's entries in order, before they are cut into pages.
pub(in crate::store::keyed) struct Uncut<'a> {
    pub merged: MergedEntries,
    starts: Starts<'a>,
    /// The layout of the previous version, if its pages are to be kept.
    old: Option<Layout>,
}

impl<'a> Uncut<'a> {
    /// The store will keep the pages of the `old` version, if there is one and they are large enough.
    pub fn merge(
        sorter: MergeSorter,
        old: Option<(&'a Pages, Layout)>,
        target: &Target,
        observe: Observer,
    ) -> Result<Self> {
        let mut merged = MergedEntries::new(target.staging.path())?;
        let mut starts = Starts::new(old.map_or(Fences::new(&[]), |(pages, _)| pages.fences()));
        let mut sweep = Sweep::new(sorter.kind);
        sorter.finish(target.engine(), |outcome| {
            if let Some(entry) = merged.add(outcome)? {
                sweep.push(entry, |sweep| starts.add(sweep))?;
            }
            observe(outcome)
        })?;
        sweep.finish(|sweep| starts.add(sweep))?;
        Ok(Self { merged, starts, old: old.map(|(_, layout)| layout) })
    }

    /// Writes the entries as a store. New pages have room for `spare` percent more.
    pub fn lay_out(
        self,
        origin: Origin,
        spare: u32,
        target: Target,
        notes: &mut Vec<Note>,
    ) -> Result<Manifest> {
        let Self { mut merged, starts, old } = self;
        let kept = old.and_then(|layout| Cuts::as_before(&starts.all, layout.page_bytes));
        if old.is_some() && kept.is_none() {
            let why = "the entries outgrew their pages, which were all laid out afresh: each node needs its \
                       whole shard again";
            notes.push(Note::new(Level::Note, why));
        }
        let cuts = match kept {
            Some(cuts) => cuts,
            None => starts.cut_afresh(&merged, target.page_unit(), spare, notes)?,
        };
        drop(starts);

        let layout = Layout::new(1, cuts.page_bytes, cuts.firsts.len() + 1);
        let mut writer = PageWriter::new(layout, &target)?;
        let mut fences = FencePacker::default();
        let (mut index, mut page) = (0, 0);
        let mut place = |sweep: &Sweep| {
            if cuts.firsts.get(page) == Some(&index) {
                page += 1;
                fences.push_between(&sweep.below, &sweep.start);
                sweep.earlier().try_for_each(|entry| writer.place(page, entry))?;
            }
            index += 1;
            writer.place(page, &sweep.starting)
        };
        let mut sweep = Sweep::new(origin.key_kind);
        merged.drain(target.engine(), |entry| sweep.push(entry, &mut place))?;
        sweep.finish(place)?;
        let fences = Some(Base64(fences.packed));
        writer.finish(Pages { fences, ..origin.describe(&merged, layout) }, target)
    }
}

/// Every start, and the one that the most bytes of entries hold.
struct Starts<'a> {
    all: Vec<Start>,
    worst_bytes: usize,
    /// The key of an entry that starts there, as a message shows it.
    worst_key: String,
    old_pages: PageFinder<'a>,
}

impl<'a> Starts<'a> {
    fn new(old_fences: Fences<'a>) -> Self {
        let old_pages = PageFinder::new(old_fences);
        Self { all: Vec::new(), worst_bytes: 0, worst_key: String::new(), old_pages }
    }

    fn add(&mut self, sweep: &Sweep) -> Result<()> {
        let follows_old_fence = self.old_pages.page() < self.old_pages.seek(&sweep.start);
        let (own, earlier) = (sweep.starting.len() as u32, sweep.earlier_bytes as u32);
        self.all.push(Start { own, earlier, follows_old_fence });
        if sweep.bytes() > self.worst_bytes {
            (self.worst_bytes, self.worst_key) = (sweep.bytes(), sweep.quoted_start());
        }
        Ok(())
    }

    fn cut_afresh(
        &self,
        merged: &MergedEntries,
        unit: usize,
        spare: u32,
        notes: &mut Vec<Note>,
    ) -> Result<Cuts> {
        let Self { worst_bytes, worst_key, .. } = self;
        let worst =
            format!("the entries that hold the start of {worst_key} take {worst_bytes} bytes");
        let advice = "join ranges that overlap, or shorten their rows";
        let usual = usual_page_bytes(merged.count, merged.bytes);
        let cuts =
            Cuts::afresh(&self.all, usual.max(*worst_bytes), unit, spare).ok_or_else(|| {
                error!(
                    Limit,
                    "{worst}, and the pages would hold over {MAX_SLACK} times the list: {advice}"
                )
            })?;
        let page_bytes = cuts.page_bytes;
        notes.extend((page_bytes > 2 * usual.next_multiple_of(unit)).then(|| {
            Note::warning(format!(
                "{worst}, so every page has {page_bytes}, where about {usual} would do, and each look-up \
                 fetches several pages: {advice}"
            ))
        }));
        Ok(cuts)
    }
}
