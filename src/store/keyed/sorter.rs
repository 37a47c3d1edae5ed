//! Brings each key's rows together into one entry, in bounded memory.

use std::{collections::HashMap, path::Path};

use super::buckets::Buckets;
use crate::{
    Engine, Result,
    error::ensure,
    manifest::names::excerpt,
    pages::{
        KeyHash, Layout, MAX_PAGE_BYTES,
        page::{self, Entry},
    },
};

/// The keys are spread over this many buckets, and only one bucket is in memory at a time.
const BUCKETS: usize = 512;

/// What a record does to its key.
#[derive(Clone, Copy, PartialEq)]
enum Action {
    /// Gives it the entry that an older version has.
    Keep,
    Delete,
    /// Adds a row, and drops any that were only kept.
    Put,
}

/// One key, after all of its records.
pub(super) struct Outcome<'a> {
    pub hash: &'a KeyHash,
    pub entry: Entry<'a>,
    pub is_deleted: bool,
    /// Whether the key was deleted with no entry to keep.
    pub was_absent: bool,
}

pub(super) struct Sorter {
    salt: [u8; 32],
    buckets: Buckets,
    /// The bytes of all the records.
    bytes: u64,
    entry: Vec<u8>,
}

/// A key as messages show it.
pub(super) fn quoted(key: &[u8]) -> String {
    format!("{:?}", excerpt(&String::from_utf8_lossy(&key[..key.len().min(64)])))
}

fn check_size(key: &[u8], bytes: usize) -> Result<()> {
    ensure!(
        bytes <= MAX_PAGE_BYTES,
        Limit,
        "the key {} and its rows are past the limit of {} MiB: divide them among several keys",
        quoted(key),
        MAX_PAGE_BYTES >> 20
    );
    Ok(())
}

impl Sorter {
    /// Its working file goes in `folder`. Records must come in the order of [`Action`].
    pub fn new(salt: [u8; 32], folder: &Path) -> Result<Self> {
        Ok(Self { salt, buckets: Buckets::new(BUCKETS, folder)?, bytes: 0, entry: Vec::new() })
    }

    pub fn salt(&self) -> [u8; 32] {
        self.salt
    }

    pub fn keep(&mut self, entry: Entry) -> Result<()> {
        entry.bytes.clone_into(&mut self.entry);
        self.push(Action::Keep, entry.key)
    }

    pub fn delete(&mut self, key: &[u8]) -> Result<()> {
        self.push_new(Action::Delete, key, None)
    }

    /// A key of a set has no row.
    pub fn put(&mut self, key: &[u8], row: Option<&[u8]>) -> Result<()> {
        self.push_new(Action::Put, key, row)
    }

    fn push_new(&mut self, action: Action, key: &[u8], row: Option<&[u8]>) -> Result<()> {
        check_size(key, key.len() + row.map_or(0, <[u8]>::len))?;
        self.entry.clear();
        page::push_entry(&mut self.entry, key, row);
        self.push(action, key)
    }

    fn push(&mut self, action: Action, key: &[u8]) -> Result<()> {
        let hash = Layout::hash_key(&self.salt, key);
        // Other bytes choose the pages, so entries come out in random order, which placing needs.
        let bucket = usize::from(u16::from_le_bytes([hash[14], hash[15]])) % BUCKETS;
        self.bytes += (1 + hash.len() + self.entry.len()) as u64;
        self.buckets.push(bucket, &[&[action as u8], &hash, &self.entry])
    }

    /// Calls `visit` once for each key.
    pub fn finish(
        mut self,
        engine: &Engine,
        mut visit: impl FnMut(Outcome) -> Result<()>,
    ) -> Result<()> {
        let progress = engine.progress(self.bytes);
        let mut table = Table::default();
        for bucket in 0..BUCKETS {
            self.buckets.drain(bucket, |records| {
                table.add_all(records)?;
                progress.advance(records.len())
            })?;
            table.drain(&mut visit)?;
        }
        Ok(())
    }
}

/// The keys of one bucket.
#[derive(Default)]
struct Table {
    places: HashMap<KeyHash, usize>,
    /// The first `places.len()` are in use, and the others keep their memory for the next bucket.
    slots: Vec<Slot>,
}

struct Slot {
    hash: KeyHash,
    first: Action,
    last: Action,
    entry: Vec<u8>,
}

impl Table {
    fn add_all(&mut self, mut records: &[u8]) -> Result<()> {
        while let Some((&action, rest)) = records.split_first()
            && let Some((hash, rest)) = rest.split_first_chunk()
        {
            records = rest;
            let action = [Action::Keep, Action::Delete, Action::Put][usize::from(action)];
            let entry = Entry::take(&mut records)?.expect("each record ends with an entry");
            self.add(action, *hash, entry)?;
        }
        Ok(())
    }

    fn add(&mut self, action: Action, hash: KeyHash, entry: Entry) -> Result<()> {
        let count = self.places.len();
        let place = *self.places.entry(hash).or_insert(count);
        if place == self.slots.len() {
            self.slots.push(Slot { hash, first: action, last: action, entry: Vec::new() });
        }
        let slot = &mut self.slots[place];
        if place == count {
            (slot.hash, slot.first) = (hash, action);
        }
        if place < count && (slot.last, action) == (Action::Put, Action::Put) {
            page::merge(&mut slot.entry, entry);
        } else {
            entry.bytes.clone_into(&mut slot.entry);
        }
        slot.last = action;
        check_size(entry.key, slot.entry.len())
    }

    fn drain(&mut self, visit: &mut impl FnMut(Outcome) -> Result<()>) -> Result<()> {
        /// A slot keeps no more memory than this, or a few large entries would add up.
        const KEPT_BYTES: usize = 1 << 10;
        for slot in &mut self.slots[..self.places.len()] {
            let entry = Entry::take(&mut &slot.entry[..])?.expect("each slot has an entry");
            let is_deleted = slot.last == Action::Delete;
            let was_absent = is_deleted && slot.first == Action::Delete;
            visit(Outcome { hash: &slot.hash, entry, is_deleted, was_absent })?;
            slot.entry.clear();
            slot.entry.shrink_to(KEPT_BYTES);
        }
        self.places.clear();
        Ok(())
    }
}
