//! Sorts records by their keys in bounded memory: sorted runs go to a working file, and are merged.

use std::{
    cmp::Ordering,
    collections::{BinaryHeap, binary_heap::PeekMut},
    fs::File,
    io::{BufWriter, Write},
    ops::Range,
    os::unix::fs::FileExt,
    path::Path,
};

use vsum_engine::unstable::bulk::Progress;

use crate::{
    Engine, Result,
    error::Context,
    keyed::{
        kind::KeyKind,
        pages::page::{self, Entry},
    },
    store::keyed::{
        buckets::WORKING_FILE,
        record::{Action, Outcome, Slot},
    },
};

/// What a run's records and their index may take in memory.
const RUN_BYTES: usize = if cfg!(test) { 4 << 10 } else { 128 << 20 };
/// A run is read back in pieces of this size.
const PIECE_BYTES: usize = if cfg!(test) { 16 } else { 256 << 10 };
/// A record is the length of its entry in four bytes, its action, and the entry.
const HEADER_BYTES: usize = 5;

pub(in crate::store::keyed) struct MergeSorter {
    pub kind: KeyKind,
    /// The file has no name, so a killed process leaves nothing behind.
    file: File,
    runs: Vec<Range<u64>>,
    /// The files and the runs of the sorters that this one has absorbed.
    absorbed: Vec<(File, Vec<Range<u64>>)>,
    /// The records of the run that is being collected.
    records: Vec<u8>,
    index: Vec<Indexed>,
}

struct Indexed {
    /// The start of the key. It settles most comparisons without a look at the record.
    prefix: [u64; 2],
    offset: usize,
}

fn prefix_of(key: &[u8]) -> [u64; 2] {
    let mut bytes = [0; 16];
    let length = key.len().min(bytes.len());
    bytes[..length].copy_from_slice(&key[..length]);
    let number = u128::from_be_bytes(bytes);
    [(number >> 64) as u64, number as u64]
}

/// The length of the record that `bytes` start with, if they have its header.
fn record_bytes(bytes: &[u8]) -> Option<usize> {
    let [length @ .., _] = *bytes.first_chunk::<HEADER_BYTES>()?;
    Some(HEADER_BYTES + u32::from_le_bytes(length) as usize)
}

fn first_record(bytes: &[u8]) -> &[u8] {
    &bytes[..record_bytes(bytes).expect("the record is whole")]
}

fn key_of(record: &[u8]) -> &[u8] {
    page::chunks(&record[HEADER_BYTES..]).next().expect("an entry starts with its key")
}

impl MergeSorter {
    pub fn new(kind: KeyKind, folder: &Path) -> Result<Self> {
        let file = tempfile::tempfile_in(folder).about(WORKING_FILE)?;
        let (runs, absorbed, records, index) = Default::default();
        Ok(Self { kind, file, runs, absorbed, records, index })
    }

    /// Takes over another sorter's records. They keep their order among themselves alone.
    pub fn absorb(&mut self, mut other: Self) -> Result<()> {
        other.write_run()?;
        self.absorbed.push((other.file, other.runs));
        Ok(())
    }

    pub fn push(&mut self, action: Action, entry: Entry) -> Result<()> {
        self.index.push(Indexed { prefix: prefix_of(entry.key), offset: self.records.len() });
        self.records.extend((entry.bytes.len() as u32).to_le_bytes());
        self.records.push(action as u8);
        self.records.extend_from_slice(entry.bytes);
        if self.records.len() + size_of_val(&self.index[..]) > RUN_BYTES {
            self.write_run()?;
        }
        Ok(())
    }

    fn write_run(&mut self) -> Result<()> {
        // The offset keeps a key's records in the order in which they came.
        let rest = |own: &Indexed| (key_of(&self.records[own.offset..]), own.offset);
        self.index
            .sort_unstable_by(|a, b| a.prefix.cmp(&b.prefix).then_with(|| rest(a).cmp(&rest(b))));
        let mut writer = BufWriter::with_capacity(PIECE_BYTES, &self.file);
        for Indexed { offset, .. } in self.index.drain(..) {
            writer.write_all(first_record(&self.records[offset..])).about(WORKING_FILE)?;
        }
        writer.flush().about(WORKING_FILE)?;
        let start = self.file_bytes();
        self.runs.push(start..start + self.records.len() as u64);
        self.records.clear();
        Ok(())
    }

    fn file_bytes(&self) -> u64 {
        self.runs.last().map_or(0, |run| run.end)
    }

    /// Calls `visit` once for each key, in order.
    pub fn finish(
        mut self,
        engine: &Engine,
        mut visit: impl FnMut(Outcome) -> Result<()>,
    ) -> Result<()> {
        self.write_run()?;
        (self.records, self.index) = Default::default();
        self.absorbed.push((self.file, self.runs));
        let files = self.absorbed.iter();
        let runs = files.flat_map(|(file, runs)| runs.iter().map(move |run| (file, run.clone())));
        let progress =
            Progress::new(engine, runs.clone().map(|(_, run)| run.end - run.start).sum());
        let mut readers = BinaryHeap::new();
        for (file, unread) in runs {
            let (buffer, current, prefix) = Default::default();
            let mut reader = Box::new(RunReader { file, unread, buffer, current, prefix });
            if reader.advance(&|bytes| progress.advance(bytes))? {
                readers.push(reader);
            }
        }
        let mut slot = Slot::default();
        while let Some(mut reader) = readers.peek_mut() {
            let record = &reader.buffer[reader.current.clone()];
            let entry = Entry { key: key_of(record), bytes: &record[HEADER_BYTES..] };
            if slot.key() != Some(entry.key) {
                slot.outcome().map_or(Ok(()), &mut visit)?;
                slot.clear();
            }
            slot.apply(self.kind, Action::of_byte(record[HEADER_BYTES - 1]), entry)?;
            if !reader.advance(&|bytes| progress.advance(bytes))? {
                PeekMut::pop(reader);
            }
        }
        slot.outcome().map_or(Ok(()), visit)
    }
}

/// Reads one run, a record at a time.
struct RunReader<'a> {
    file: &'a File,
    /// The part of the file that is not in `buffer` yet.
    unread: Range<u64>,
    buffer: Vec<u8>,
    /// Where the current record is in `buffer`, and the start of its key.
    current: Range<usize>,
    prefix: [u64; 2],
}

impl RunReader<'_> {
    /// Moves to the next record, and says whether there is one.
    fn advance(&mut self, on_read: &dyn Fn(usize) -> Result<()>) -> Result<bool> {
        let mut start = self.current.end;
        loop {
            let needed = record_bytes(&self.buffer[start..]).unwrap_or(HEADER_BYTES);
            if let Some(record) = self.buffer[start..].get(..needed) {
                (self.current, self.prefix) = (start..start + needed, prefix_of(key_of(record)));
                return Ok(true);
            }
            if self.unread.is_empty() {
                return Ok(false);
            }
            self.buffer.drain(..std::mem::take(&mut start));
            let (kept, wanted) = (self.buffer.len(), needed.max(PIECE_BYTES));
            let count = (self.unread.end - self.unread.start).min((wanted - kept) as u64);
            self.buffer.shrink_to(wanted);
            self.buffer.resize(kept + count as usize, 0);
            self.file
                .read_exact_at(&mut self.buffer[kept..], self.unread.start)
                .about(WORKING_FILE)?;
            self.unread.start += count;
            on_read(count as usize)?;
        }
    }
}

/// The greatest reader has the least key, and among those the earliest run.
impl Ord for RunReader<'_> {
    fn cmp(&self, other: &Self) -> Ordering {
        fn rest<'r>(reader: &'r RunReader) -> (&'r [u8], u64) {
            (key_of(&reader.buffer[reader.current.clone()]), reader.unread.end)
        }
        other.prefix.cmp(&self.prefix).then_with(|| rest(other).cmp(&rest(self)))
    }
}

impl PartialOrd for RunReader<'_> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for RunReader<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for RunReader<'_> {}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;

    #[test]
    fn many_runs_merge_in_order_and_keep_the_order_of_each_keys_rows() {
        let rng = &mut StdRng::seed_from_u64(1);
        let mut sorter = MergeSorter::new(KeyKind::Text, &std::env::temp_dir()).unwrap();
        let mut expected = BTreeMap::<_, Vec<_>>::new();
        for _ in 0..3000 {
            // Keys that agree past their prefixes, or differ only in trailing zeros.
            let mut key = vec![0; rng.random_range(0..20)];
            key.extend((0..rng.random_range(0..3)).map(|_| rng.random_range(0..3u8)));
            let row = vec![rng.random::<u8>(); rng.random_range(0..40)];
            let mut bytes = Vec::new();
            page::push_entry(&mut bytes, &key, Some(&row));
            sorter.push(Action::Put, Entry { key: &key, bytes: &bytes }).unwrap();
            expected.entry(key).or_default().push(row);
        }
        assert!(sorter.runs.len() > 20);
        let mut merged = Vec::new();
        let visit = |Outcome { entry, .. }: Outcome| {
            merged.push((entry.key.to_vec(), entry.rows().map(Vec::from).collect::<Vec<_>>()));
            Ok(())
        };
        sorter.finish(&Engine::default(), visit).unwrap();
        assert!(merged.into_iter().eq(expected));
    }
}
