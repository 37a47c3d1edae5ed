//! Writes a list's next state as a [layer](crate::manifest::layers), so that it costs what has changed.
//!
//! A dump or some changes are compared with the `stack` of stores that the list has, which gives a `delta`.
//! `policy` says which of those stores to keep, and the others are folded into one new store with the delta.
//!
//! A dump is sorted together with the list's old entries, which a second thread reads meanwhile. Changes alone
//! are compared with just the pages that they touch. A layer is an ordinary keyed store, so only the search of
//! the fetched pages knows of tombstones.

mod delta;
mod policy;
mod stack;

use std::sync::atomic::{AtomicBool, Ordering};

use vsum_engine::unstable::bulk::EngineExt;

use self::{
    delta::Delta,
    policy::{Sizes, Step},
};
pub(in crate::store) use self::{delta::Tally, stack::Stack};
use super::{
    Changes, Keyed,
    sorter::Sorter,
    write::{Origin, Target},
};
use crate::{
    ErrorKind, Manifest, Output, Result,
    client::function::not_keyed,
    error::{Note, ensure, message},
    keyed::{
        kind::{KeyKind, breadth::Breadth},
        pages::{page::Entry, rows::RowFormat},
    },
    store::{FileSet, encode::Encoder},
    table::format::{Findings, Format},
};

/// Where and how a list's next store is written.
pub(in crate::store) struct Layering<'a> {
    /// The list as it is, unless this is its first release or its stores cannot be read.
    pub stack: Option<Stack<'a>>,
    /// The bytes of the upper layers that have been written since the lower layer was.
    pub spent: u64,
    pub output: &'a Output,
    pub encoder: &'a Encoder<'a>,
    pub notes: &'a mut Vec<Note>,
}

/// What a dump or some changes would do to the list, before any store is written.
pub(in crate::store) struct Proposal<'a> {
    pub tally: Tally,
    pub added: &'a Breadth,
    /// For a dump, the form of its rows and what reading it has shown.
    pub dump: Option<(&'a RowFormat, &'a Findings)>,
}

/// What a dump or some changes came to.
pub(in crate::store) struct Layered {
    /// How many of the old stores stay, from the base up.
    pub kept: usize,
    /// The store that goes on top of those, unless nothing has changed.
    pub written: Option<Manifest>,
    pub spent: u64,
    pub tally: Tally,
}

impl Layering<'_> {
    /// Makes the list what the dump has. `approve` may refuse it. If
    /// `may_start_over`, old stores that cannot be read are replaced.
    pub fn dump(
        self,
        dump: Keyed,
        may_start_over: bool,
        approve: impl FnOnce(Proposal) -> Result<()>,
    ) -> Result<Layered> {
        let spare = dump.spare;
        let mut old = self.stack.filter(|stack| stack.pages().key_kind == dump.kind);
        let (mut sorter, target) = dump.prepare(self.output, self.encoder)?;
        let (mut old_entries, mut recalled) =
            (sorter.for_old_entries(target.staging.path())?, Ok(()));
        let (quiet, has_failed) = (target.engine().unobserved(), AtomicBool::new(false));
        let earlier = old.map(|stack| &stack.pages().rows);
        // Reading the old entries takes about as long as reading the dump, so the two are done at once.
        let read = || {
            let origin = dump.read(&mut sorter, &target, earlier, self.notes);
            origin.inspect_err(|_| has_failed.store(true, Ordering::Relaxed))
        };
        let recall = |entry: Entry| {
            ensure!(!has_failed.load(Ordering::Relaxed), Cancelled, "the dump is refused");
            old_entries.recall(entry)
        };
        let (origin, findings) = target.engine().beside(read, || {
            recalled = old.map_or(Ok(()), |stack| stack.each_stored_entry(0, &quiet, recall));
        })?;
        match recalled {
            Ok(()) => sorter.absorb(old_entries)?,
            Err(cause) if may_start_over && cause.kind() == ErrorKind::Malformed => {
                // The user has forced this, and the dump has all of the list.
                self.notes.push(Note::warning(message![
                    "the last release cannot be read, so this one starts afresh: ",
                    cause.message()
                ]));
                old = None;
            }
            Err(cause) => return Err(cause),
        }

        let rows = old.map_or(&origin.rows, |stack| &stack.pages().rows).clone();
        let base = old.filter(|stack| {
            rows == origin.rows && stack.surveys[0].manifest.code() == self.encoder.code
        });
        let room = base.map_or(0, |stack| self.sizes(stack).room());
        let mut delta =
            Delta::new(&rows, old.map(|_| origin.key_kind), room, target.staging.path())?;
        let merged = sorter.merge(&target, &mut |outcome| {
            let before = outcome.recalled.filter(|&entry| !rows.is_tombstone(entry));
            delta.add(before, outcome)
        })?;
        let tally = Tally { keys: merged.entries().count as u64, ..delta.tally };
        approve(Proposal { tally, added: &delta.added, dump: Some((&origin.rows, &findings)) })?;

        let step = base.map(|stack| (stack, self.sizes(stack).next(delta.bytes)));
        match step.filter(|(_, step)| step.kept > 0) {
            Some((stack, step)) => {
                drop(merged);
                self.fold(stack, (delta, tally, origin), step, spare, target)
            }
            None => {
                drop(delta);
                let written = Some(merged.lay_out(origin, spare, target, self.notes)?);
                Ok(Layered { kept: 0, written, spent: 0, tally })
            }
        }
    }

    /// Applies changes to the list. It reads only the pages that they touch, unless a new base is due.
    /// `usual` has the settings of the list's dumps, and `approve` may refuse the changes.
    pub fn change(
        self,
        (changes, usual): (&Changes, &Format),
        spare: u32,
        approve: impl FnOnce(Proposal) -> Result<()>,
    ) -> Result<Layered> {
        let stack = self.stack.ok_or_else(not_keyed)?;
        let target =
            Target { staging: self.output.staging(FileSet::Store)?, encoder: self.encoder };
        let (scratch, engine, pages) = (target.staging.path(), target.engine(), stack.pages());
        let mut sorter = Sorter::new(pages.key_kind, scratch)?;
        self.notes.extend(changes.feed((pages, usual), &mut sorter, scratch, engine)?);
        let key_lengths = sorter.key_lengths(pages.key_lengths.as_deref());
        let origin =
            Origin { key_lengths, ..Origin::after(pages, stack.surveys[0].manifest.shape()) };

        let mut delta = Delta::new(&pages.rows, Some(pages.key_kind), u64::MAX, scratch)?;
        stack.compare(sorter, engine, |before, outcome| delta.add(before, outcome))?;
        self.notes.extend(delta.absent_note());
        let Tally { added, deleted, .. } = delta.tally;
        let tally = Tally { keys: (stack.keys() + added).saturating_sub(deleted), ..delta.tally };
        approve(Proposal { tally, added: &delta.added, dump: None })?;
        let step = match changes.spare {
            Some(_) => Step::NEW_BASE,
            None => self.sizes(stack).next(delta.bytes),
        };
        self.fold(stack, (delta, tally, origin), step, changes.spare.unwrap_or(spare), target)
    }

    fn sizes(&self, stack: Stack) -> Sizes {
        Sizes { stores: stack.entry_bytes(), spent: self.spent }
    }

    /// Writes the stores above those that are kept, with the delta on top, as one store.
    fn fold(
        self,
        stack: Stack,
        (mut delta, tally, origin): (Delta, Tally, Origin),
        Step { kept, spent }: Step,
        spare: u32,
        target: Target,
    ) -> Result<Layered> {
        if delta.bytes == 0 && kept > 0 {
            return Ok(Layered { kept, written: None, spent, tally });
        }
        let pages = stack.pages();
        let below = kept.checked_sub(1).map(|index| stack.surveys[index].manifest.shape());
        let mut sorter = Sorter::new(pages.key_kind, target.staging.path())?;
        // A layer keeps its tombstones, since the stores below it may have those keys.
        let mut add = |entry: Entry| match below {
            None if pages.rows.is_tombstone(entry) => sorter.delete(entry.key),
            _ => sorter.keep(entry),
        };
        stack.each_stored_entry(kept, target.engine(), &mut add)?;
        delta.entries.drain(target.engine(), add)?;
        let origin = Origin {
            name: pages.name.clone(),
            previous: below.map(|shape| shape.store_id()),
            list_keys: below.map(|_| tally.keys),
            key_lengths: match origin.key_lengths {
                None if pages.key_kind != KeyKind::Hex => None,
                _ if below.is_none() => sorter.key_lengths(Some(&[])),
                of_the_list => of_the_list,
            },
            ..origin
        };
        let merged = sorter.merge(&target, &mut |_| Ok(()))?;
        let written = Some(merged.lay_out(origin, spare, target, self.notes)?);
        Ok(Layered { kept, written, spent, tally })
    }
}
