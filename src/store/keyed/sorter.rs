//! Takes keys and rows in any order, for either layout of store.

use std::{collections::BTreeSet, path::Path};

use super::{
    draft::Draft,
    hashed::{self, HashSorter, Unplaced},
    ordered::{self, MergeSorter, Patch, Uncut},
    record::{Action, absent_note, check_size},
    write::{MergedEntries, Observer, Origin, Target},
};
use crate::{
    Engine, Manifest, Result,
    error::{Note, error},
    keyed::{
        kind::{KeyKind, has_capitals},
        pages::{
            Layout,
            page::{self, Entry},
        },
    },
    manifest::{Pages, names::quoted, public_id},
    store::Survey,
};

/// For any one key, call `keep` first, then `delete`, and then `put`. Those take stored keys.
pub(super) struct Sorter {
    kind: KeyKind,
    records: Records,
    /// The entry of the record that is being added.
    entry: Vec<u8>,
    /// The lengths of the keys that were kept or put, as long as they are all hashes.
    lengths: Option<BTreeSet<usize>>,
}

enum Records {
    Hashed(HashSorter),
    Ordered(MergeSorter),
}

impl Sorter {
    fn of(kind: KeyKind, records: Records) -> Self {
        Self { kind, records, entry: Vec::new(), lengths: Some(BTreeSet::new()) }
    }

    /// Starts a sorter for [`Sorter::merge`] or [`Sorter::finish`], whose working file goes in `scratch`.
    pub fn new(kind: KeyKind, scratch: &Path) -> Result<Self> {
        let records = if kind.is_ordered() {
            Records::Ordered(MergeSorter::new(kind, scratch)?)
        } else {
            Records::Hashed(HashSorter::new(kind, public_id()?, scratch)?)
        };
        Ok(Self::of(kind, records))
    }

    /// Starts a sorter for [`Sorter::amend`].
    pub fn amending(old: &Pages, scratch: &Path) -> Result<Self> {
        let kind = old.key_kind;
        let Some(salt) = old.salt else { return Self::new(kind, scratch) };
        let records = Records::Hashed(HashSorter::new(kind, salt.0, scratch)?);
        Ok(Self::of(kind, records))
    }

    /// An empty sorter of the same layout, into which another thread can [recall](Sorter::recall) the
    /// list's old entries while this one is given the new.
    pub fn for_old_entries(&self, scratch: &Path) -> Result<Self> {
        let Records::Hashed(own) = &self.records else { return Self::new(self.kind, scratch) };
        let records = Records::Hashed(HashSorter::new(self.kind, own.salt, scratch)?);
        Ok(Self::of(self.kind, records))
    }

    /// Takes over the records of a sorter from [`Sorter::for_old_entries`]. It must hold nothing but
    /// recalled entries, since those are the only records whose order does not matter.
    pub fn absorb(&mut self, old: Self) -> Result<()> {
        match (&mut self.records, old.records) {
            (Records::Hashed(own), Records::Hashed(old)) => own.absorb(old),
            (Records::Ordered(own), Records::Ordered(old)) => own.absorb(old)?,
            _ => unreachable!("both sorters have one layout"),
        }
        Ok(())
    }

    /// For a store of hashes, their lengths. `others` are those of the entries that stay without passing through
    /// the sorter, unless the store does not record them.
    pub fn key_lengths(&self, others: Option<&[usize]>) -> Option<Vec<usize>> {
        let mut all = self.lengths.clone()?;
        all.extend(others?);
        (self.kind == KeyKind::Hex || !all.is_empty()).then(|| all.into_iter().collect())
    }

    fn measure(&mut self, key: &[u8]) {
        let Some(lengths) = &mut self.lengths else { return };
        match self.kind.hash_bytes(key) {
            Some(bytes) if !(self.kind.is_text() && has_capitals(key)) => _ = lengths.insert(bytes),
            _ => self.lengths = None,
        }
    }

    pub fn keep(&mut self, entry: Entry) -> Result<()> {
        self.measure(entry.key);
        self.records.push(Action::Keep, entry)
    }

    pub fn recall(&mut self, entry: Entry) -> Result<()> {
        self.records.push(Action::Recall, entry)
    }

    pub fn delete(&mut self, key: &[u8]) -> Result<()> {
        self.push_new(Action::Delete, key, None)
    }

    /// Adds a row to a key. For a set, `row` is `None`.
    pub fn put(&mut self, key: &[u8], row: Option<&[u8]>) -> Result<()> {
        self.push_new(Action::Put, key, row)
    }

    /// Takes a key as a program wrote it.
    pub fn push_written(&mut self, action: Action, key: &[u8], row: Option<&[u8]>) -> Result<()> {
        let stored = self.kind.stored(key);
        let stored = stored.map_err(|why| error!(Invalid, "the key {} {why}", quoted(key)))?;
        self.push_new(action, &stored, row)
    }

    fn push_new(&mut self, action: Action, key: &[u8], row: Option<&[u8]>) -> Result<()> {
        check_size(self.kind, key, key.len() + row.map_or(0, <[u8]>::len))?;
        if action == Action::Put {
            self.measure(key);
        }
        self.entry.clear();
        page::push_entry(&mut self.entry, key, row);
        self.records.push(action, Entry { key, bytes: &self.entry })
    }

    /// Shows each key's outcome, and keeps none.
    pub fn finish(self, engine: &Engine, observe: Observer) -> Result<()> {
        match self.records {
            Records::Hashed(sorter) => sorter.finish(engine, |_, outcome| observe(outcome)),
            Records::Ordered(sorter) => sorter.finish(engine, observe),
        }
    }

    /// Merges the records into the entries of a new store.
    pub fn merge(self, target: &Target, observe: Observer) -> Result<Merged> {
        match self.records {
            Records::Hashed(sorter) => Unplaced::merge(sorter, target, observe).map(Merged::Hashed),
            Records::Ordered(sorter) => {
                Uncut::merge(sorter, None, target, observe).map(Merged::Ordered)
            }
        }
    }

    /// Writes the entries in new pages, with room for `spare` percent more.
    pub fn lay_out(
        self,
        origin: Origin,
        spare: u32,
        target: Target,
        notes: &mut Vec<Note>,
    ) -> Result<Manifest> {
        let merged = self.merge(&target, &mut |_| Ok(()))?;
        notes.extend(merged.entries().absent_note());
        merged.lay_out(origin, spare, target, notes)
    }

    /// Writes a new version of a store, in which as few pages as possible differ. An ordered store that
    /// outgrows its pages gets new ones, with room for `spare` percent more.
    pub fn amend(
        self,
        (survey, old, layout): (&Survey, &Pages, Layout),
        spare: u32,
        target: Target,
        notes: &mut Vec<Note>,
    ) -> Result<Manifest> {
        let (engine, scratch) = (target.encoder.engine, target.staging.path());
        let mut draft = Draft::new(survey, (old, layout), engine);
        let patch = match self.records {
            Records::Hashed(sorter) => {
                Patch::Done { absent: hashed::patch(&mut draft, sorter, engine)? }
            }
            Records::Ordered(sorter) => {
                ordered::patch((&mut draft, old.fences()), sorter, scratch, engine)?
            }
        };
        match patch {
            Patch::Done { absent } => {
                notes.extend(absent_note(absent));
                draft.write(target)
            }
            Patch::Unfinished(changes) => {
                drop(draft);
                let mut all = MergeSorter::new(self.kind, scratch)?;
                survey.each_entry((old, layout), engine, |entry| all.push(Action::Keep, entry))?;
                changes.finish(engine, |change| all.push(change.action(), change.entry))?;
                let uncut = Uncut::merge(all, Some((old, layout)), &target, &mut |_| Ok(()))?;
                notes.extend(uncut.merged.absent_note());
                uncut.lay_out(Origin::after(old, survey.manifest.shape()), spare, target, notes)
            }
        }
    }
}

/// A new store's entries, before their pages are chosen.
pub(super) enum Merged {
    Hashed(Unplaced),
    Ordered(Uncut<'static>),
}

impl Merged {
    pub fn entries(&self) -> &MergedEntries {
        match self {
            Self::Hashed(unplaced) => &unplaced.merged,
            Self::Ordered(uncut) => &uncut.merged,
        }
    }

    /// Writes the entries as a store, with room for `spare` percent more.
    pub fn lay_out(
        self,
        origin: Origin,
        spare: u32,
        target: Target,
        notes: &mut Vec<Note>,
    ) -> Result<Manifest> {
        match self {
            Self::Hashed(unplaced) => unplaced.lay_out(origin, spare, target, notes),
            Self::Ordered(uncut) => uncut.lay_out(origin, spare, target, notes),
        }
    }
}

impl Records {
    fn push(&mut self, action: Action, entry: Entry) -> Result<()> {
        match self {
            Self::Hashed(sorter) => sorter.push(action, entry),
            Self::Ordered(sorter) => sorter.push(action, entry),
        }
    }
}
