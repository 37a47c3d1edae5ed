//! The entries in which a list's next state differs from its last.

use std::path::Path;

use crate::{
    Result,
    error::Note,
    keyed::{
        kind::{KeyKind, breadth::Breadth},
        pages::{page::Entry, rows::RowFormat},
    },
    store::keyed::{
        record::{Outcome, absent_note},
        write::MergedEntries,
    },
};

/// How many keys a release changes.
#[derive(Clone, Copy, Default)]
pub(in crate::store) struct Tally {
    pub added: u64,
    /// Keys that stay, with other rows.
    pub changed: u64,
    pub deleted: u64,
    /// How many keys the list has afterwards.
    pub keys: u64,
}

pub(super) struct Delta<'a> {
    rows: &'a RowFormat,
    /// New entries and tombstones. They are whole only if `bytes` is within `room`.
    pub entries: MergedEntries,
    pub bytes: u64,
    room: u64,
    pub tally: Tally,
    /// The kind of key, if there is an earlier list to compare the breadth of the added entries with.
    kind: Option<KeyKind>,
    pub added: Breadth,
    /// How many of the keys to delete were not there.
    absent: usize,
    tombstone: Vec<u8>,
}

impl<'a> Delta<'a> {
    /// Past `room` bytes, the entries are only counted.
    pub fn new(
        rows: &'a RowFormat,
        kind: Option<KeyKind>,
        room: u64,
        scratch: &Path,
    ) -> Result<Self> {
        let (entries, tally) = (MergedEntries::new(scratch)?, Tally::default());
        let (added, tombstone) = Default::default();
        Ok(Self { rows, entries, bytes: 0, room, tally, kind, added, absent: 0, tombstone })
    }

    /// Takes what a key's entry was, and what it is to be.
    pub fn add(&mut self, before: Option<Entry>, after: Outcome) -> Result<()> {
        let (count, entry) = match (before, after.is_deleted) {
            (None, true) => {
                self.absent += usize::from(after.was_absent);
                return Ok(());
            }
            (Some(before), false) if before.bytes == after.entry.bytes => return Ok(()),
            (Some(_), false) => (&mut self.tally.changed, after.entry.bytes),
            (None, false) => {
                self.kind.inspect(|&kind| self.added.widen(kind, after.entry.key));
                (&mut self.tally.added, after.entry.bytes)
            }
            (Some(before), true) => {
                self.tombstone.clear();
                self.rows.push_tombstone(&mut self.tombstone, before.key);
                (&mut self.tally.deleted, &self.tombstone[..])
            }
        };
        *count += 1;
        self.bytes += entry.len() as u64;
        if self.bytes <= self.room { self.entries.push(entry) } else { Ok(()) }
    }

    pub fn absent_note(&self) -> Option<Note> {
        absent_note(self.absent)
    }
}
