//! Brings each key's rows together into one entry, in bounded memory.

use std::path::Path;

use foldhash::HashMap;
use vsum_engine::unstable::bulk::{EngineExt, Progress};

use crate::{
    Engine, Result,
    keyed::{
        kind::KeyKind,
        pages::{
            MAX_PAGE_BYTES,
            cuckoo::{KeyHash, hash_key},
            page::Entry,
        },
    },
    store::keyed::{
        buckets::Buckets,
        record::{Action, Outcome, Slot},
    },
};

/// The keys are spread over this many buckets, and only two are in memory at a time.
const BUCKETS: usize = 512;
/// A bucket is searched for an oversized entry once it has this many bytes more than the mean bucket.
const SUSPICIOUS_BYTES: u64 = MAX_PAGE_BYTES as u64 * 9 / 8;

pub(in crate::store::keyed) struct HashSorter {
    pub kind: KeyKind,
    pub salt: [u8; 32],
    buckets: Buckets,
    /// The buckets of the sorters that this one has absorbed.
    absorbed: Vec<Buckets>,
    /// The bytes of all the records.
    bytes: u64,
    /// For each bucket, the bytes of its records, and the size at which to search it next.
    loads: Vec<(u64, u64)>,
}

impl HashSorter {
    /// Starts a sorter whose working file goes in `folder`.
    pub fn new(kind: KeyKind, salt: [u8; 32], folder: &Path) -> Result<Self> {
        let buckets = Buckets::new(BUCKETS, folder)?;
        let loads = vec![(0, SUSPICIOUS_BYTES); BUCKETS];
        Ok(Self { kind, salt, buckets, absorbed: Vec::new(), bytes: 0, loads })
    }

    /// Takes over the records of a sorter with the same salt.
    pub fn absorb(&mut self, other: Self) {
        self.absorbed.push(other.buckets);
        self.bytes += other.bytes;
    }

    pub fn push(&mut self, action: Action, entry: Entry) -> Result<()> {
        let hash = hash_key(&self.salt, entry.key);
        // The pages are chosen by other bytes of the hash, so the entries come out in a random order
        // of pages. Placement relies on that.
        let bucket = usize::from(u16::from_le_bytes([hash[14], hash[15]])) % BUCKETS;
        self.buckets.push(bucket, &[&[action as u8], &hash, entry.bytes])?;
        let record_bytes = (1 + hash.len() + entry.bytes.len()) as u64;
        self.bytes += record_bytes;
        let (load, next_search) = &mut self.loads[bucket];
        *load += record_bytes;
        // A trial merge refuses a key with too many rows before the rest of the input is read. The
        // threshold doubles, so all the trials together read a bucket at most twice.
        if *load > *next_search + self.bytes / BUCKETS as u64 {
            *next_search = 2 * *load;
            let mut merger = Merger { kind: self.kind, ..Merger::default() };
            self.buckets.read(bucket, |records| merger.add_all(records))?;
        }
        Ok(())
    }

    /// Calls `visit` once for each key, with its hash.
    pub fn finish(
        mut self,
        engine: &Engine,
        mut visit: impl FnMut(&KeyHash, Outcome) -> Result<()>,
    ) -> Result<()> {
        let progress = Progress::new(engine, self.bytes);
        let [mut ready, mut next] =
            [(); 2].map(|()| Merger { kind: self.kind, ..Merger::default() });
        let is_small = engine.threads_for((self.bytes / BUCKETS as u64) as usize) == 1;
        let engine = if is_small { &engine.clone().single_threaded() } else { engine };
        // Each bucket is merged while the keys of the one before it are visited.
        for bucket in 0..BUCKETS {
            let mut merged = Ok(0);
            engine.beside(|| ready.drain(&mut visit), || merged = self.merge(bucket, &mut next))?;
            progress.advance(merged?)?;
            std::mem::swap(&mut ready, &mut next);
        }
        ready.drain(&mut visit)
    }

    /// Moves a bucket's records into `merger`, and says how many bytes they had.
    fn merge(&mut self, bucket: usize, merger: &mut Merger) -> Result<usize> {
        let mut bytes = 0;
        for buckets in self.absorbed.iter_mut().chain([&mut self.buckets]) {
            buckets.drain(bucket, |records| {
                bytes += records.len();
                merger.add_all(records)
            })?;
        }
        Ok(bytes)
    }
}

/// Merges the records of one bucket, key by key.
#[derive(Default)]
struct Merger {
    kind: KeyKind,
    /// Each key's slot, by its hash and by how many earlier keys have the same hash.
    places: HashMap<(KeyHash, u32), usize>,
    /// The first `places.len()` are in use, and the others keep their memory for the next bucket.
    slots: Vec<(KeyHash, Slot)>,
}

impl Merger {
    fn add_all(&mut self, mut records: &[u8]) -> Result<()> {
        while let Some((&action, rest)) = records.split_first()
            && let Some((hash, rest)) = rest.split_first_chunk()
        {
            records = rest;
            let entry = Entry::take(&mut records)?.expect("each record ends with an entry");
            self.add(Action::of_byte(action), *hash, entry)?;
        }
        Ok(())
    }

    fn add(&mut self, action: Action, hash: KeyHash, entry: Entry) -> Result<()> {
        let count = self.places.len();
        let mut collisions = 0;
        let place = loop {
            let place = *self.places.entry((hash, collisions)).or_insert(count);
            if place == count || self.slots[place].1.key() == Some(entry.key) {
                break place;
            }
            collisions += 1;
        };
        if place == self.slots.len() {
            self.slots.push(Default::default());
        }
        self.slots[place].0 = hash;
        self.slots[place].1.apply(self.kind, action, entry)
    }

    fn drain(&mut self, visit: &mut impl FnMut(&KeyHash, Outcome) -> Result<()>) -> Result<()> {
        for (hash, slot) in &mut self.slots[..self.places.len()] {
            visit(hash, slot.outcome().expect("each slot has a record"))?;
            slot.clear();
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
    use crate::keyed::pages::page;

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
            let mut visit = |_: &KeyHash, Outcome { entry, is_deleted, .. }: Outcome| {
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
