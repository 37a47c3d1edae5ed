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
/// A bucket is searched for an oversized entry once it has this many bytes more than the mean bucket.
const SUSPICIOUS_BYTES: u64 = MAX_PAGE_BYTES as u64 * 9 / 8;

/// What a record of the sorter does to its key.
#[derive(Clone, Copy, PartialEq)]
enum Action {
    /// Carries the key's entry over from the previous version of the store.
    Keep,
    /// Removes the key's entry.
    Delete,
    /// Adds a row. The key's first `Put` discards the rows that were carried over.
    Put,
}

/// The state of one key after all of its records.
pub(super) struct Outcome<'a> {
    pub hash: &'a KeyHash,
    pub entry: Entry<'a>,
    pub is_deleted: bool,
    /// Whether the key was deleted although no entry was carried over for it.
    pub was_absent: bool,
}

pub(super) struct Sorter {
    salt: [u8; 32],
    buckets: Buckets,
    /// The bytes of all the records.
    bytes: u64,
    /// For each bucket, the bytes of its records, and the size at which to search it next.
    loads: Vec<(u64, u64)>,
    /// The entry of the record that is being added.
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
    /// Starts a sorter whose working file goes in `folder`. For any one key, call `keep` first, then
    /// `delete`, and then `put`.
    pub fn new(salt: [u8; 32], folder: &Path) -> Result<Self> {
        let buckets = Buckets::new(BUCKETS, folder)?;
        let loads = vec![(0, SUSPICIOUS_BYTES); BUCKETS];
        Ok(Self { salt, buckets, bytes: 0, loads, entry: Vec::new() })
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

    /// Adds a row to a key. For a set, `row` is `None`.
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
        // The pages are chosen by other bytes of the hash, so the entries come out in a random order
        // of pages. Placement relies on that.
        let bucket = usize::from(u16::from_le_bytes([hash[14], hash[15]])) % BUCKETS;
        self.buckets.push(bucket, &[&[action as u8], &hash, &self.entry])?;
        let record_bytes = (1 + hash.len() + self.entry.len()) as u64;
        self.bytes += record_bytes;
        let (load, next_search) = &mut self.loads[bucket];
        *load += record_bytes;
        // A trial merge refuses a key with too many rows before the rest of the input is read. The
        // threshold doubles, so all the trials together read a bucket at most twice.
        if *load > *next_search + self.bytes / BUCKETS as u64 {
            *next_search = 2 * *load;
            let mut merger = Merger::default();
            self.buckets.read(bucket, |records| merger.add_all(records))?;
        }
        Ok(())
    }

    /// Calls `visit` once for each key.
    pub fn finish(
        mut self,
        engine: &Engine,
        mut visit: impl FnMut(Outcome) -> Result<()>,
    ) -> Result<()> {
        let progress = engine.progress(self.bytes);
        let mut merger = Merger::default();
        for bucket in 0..BUCKETS {
            self.buckets.drain(bucket, |records| {
                merger.add_all(records)?;
                progress.advance(records.len())
            })?;
            merger.drain(&mut visit)?;
        }
        Ok(())
    }
}

/// Merges the records of one bucket, key by key.
#[derive(Default)]
struct Merger {
    /// Each key's slot, by its hash and by how many earlier keys have the same hash.
    places: HashMap<(KeyHash, u32), usize>,
    /// The first `places.len()` are in use, and the others keep their memory for the next bucket.
    slots: Vec<Slot>,
}

struct Slot {
    hash: KeyHash,
    first: Action,
    last: Action,
    entry: Vec<u8>,
}

impl Merger {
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
        let mut collisions = 0;
        let place = loop {
            let place = *self.places.entry((hash, collisions)).or_insert(count);
            if place == count || page::chunks(&self.slots[place].entry).next() == Some(entry.key) {
                break place;
            }
            collisions += 1;
        };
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

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;

    #[test]
    fn keys_with_one_hash_stay_apart() {
        let rng = &mut StdRng::seed_from_u64(1);
        // The merger is reused, as it is from one bucket to the next.
        let mut merger = Merger::default();
        for _ in 0..20 {
            let mut expected = BTreeMap::<_, (Action, Vec<Vec<u8>>)>::new();
            for action in [Action::Keep, Action::Delete, Action::Put] {
                for _ in 0..25 {
                    let (key, row) = ([rng.random_range(0..40u8)], [rng.random::<u8>()]);
                    let mut bytes = Vec::new();
                    page::push_entry(&mut bytes, &key, Some(&row));
                    let entry = Entry { key: &key, bytes: &bytes };
                    merger.add(action, [key[0] % 2; 16], entry).unwrap();

                    let (last, rows) = expected.entry(key.to_vec()).or_insert((action, vec![]));
                    if (*last, action) != (Action::Put, Action::Put) {
                        rows.clear();
                    }
                    *last = action;
                    rows.push(row.to_vec());
                }
            }
            let mut visit = |Outcome { entry, is_deleted, .. }: Outcome| {
                let (last, rows) = expected.remove(entry.key).unwrap();
                assert_eq!(is_deleted, last == Action::Delete);
                assert_eq!(entry.rows().collect::<Vec<_>>(), rows);
                Ok(())
            };
            merger.drain(&mut visit).unwrap();
            assert!(expected.is_empty());
        }
    }
}
