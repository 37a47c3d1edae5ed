//! Finds keys in the proven pages that a look-up fetched.

use std::{
    collections::BTreeMap,
    fmt,
    io::{Read, Seek, SeekFrom},
    sync::{Arc, OnceLock},
};

use crate::{
    Result, Row,
    error::ensure,
    pages::{HALVES, Layout, page, rows::RowFormat},
};

/// A key that was looked up.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// The key.
    pub key: Vec<u8>,
    /// The key's rows, in the order in which they were stored. If there are none, the key is proven absent.
    pub rows: Vec<Row>,
}

/// The result of a look-up: an [`Entry`] for each key, in the order in which they were given.
///
/// The rows are kept packed. Using this as a slice unpacks all of them at once, which for short rows
/// takes many times the memory. [`Entries::rows_by_key`] unpacks one row at a time.
#[derive(Clone)]
pub struct Entries {
    store_id: [u8; 16],
    pub(crate) format: RowFormat,
    packed: Vec<Packed>,
    unpacked: OnceLock<Vec<Entry>>,
}

/// A key that was looked up, with its checked entry as it lay in its page.
#[derive(Clone)]
struct Packed {
    key: Vec<u8>,
    /// Empty if the key is absent. If a key was asked for twice, both results share this.
    entry: Arc<[u8]>,
    rows: usize,
}

/// What the result of a look-up holds.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Held {
    /// The two pages of each key in turn.
    PagesOfEachKey,
    AllEntryPages,
}

impl Held {
    pub fn pages(self, layout: &Layout, keys: usize) -> usize {
        match self {
            Self::PagesOfEachKey => HALVES * keys,
            Self::AllEntryPages => layout.entry_pages(),
        }
    }
}

impl Entries {
    pub(crate) fn find<'k>(
        keys: impl Iterator<Item = &'k [u8]>,
        (store_id, layout, format): ([u8; 16], &Layout, &RowFormat),
        held: Held,
        mut result: impl Read + Seek,
    ) -> Result<Self> {
        let absent = |key: &[u8]| Packed { key: key.to_vec(), entry: Arc::default(), rows: 0 };
        let mut packed: Vec<_> = keys.map(absent).collect();
        // Many keys may share a page, which is then searched once for all of them.
        let mut searches = BTreeMap::<_, (usize, Vec<_>)>::new();
        for (index, Packed { key, .. }) in packed.iter().enumerate() {
            for (half, message) in layout.messages_of(key).into_iter().enumerate() {
                let place =
                    if held == Held::AllEntryPages { message } else { HALVES * index + half };
                searches.entry(message).or_insert((place, Vec::new())).1.push(index);
            }
        }
        let mut bytes = vec![0; layout.page_bytes];
        for (place, mut wanted) in searches.into_values() {
            result.seek(SeekFrom::Start((place * layout.page_bytes) as u64))?;
            result.read_exact(&mut bytes)?;
            wanted.sort_unstable_by_key(|&index| &packed[index].key);
            for entry in page::entries(&bytes) {
                let entry = entry?;
                let start = wanted.partition_point(|&index| *packed[index].key < *entry.key);
                let count =
                    wanted[start..].partition_point(|&index| packed[index].key == entry.key);
                if count == 0 {
                    continue;
                }
                let (rows, shared) = (format.count_rows(entry)?, Arc::from(entry.bytes));
                for &index in &wanted[start..][..count] {
                    let found = &mut packed[index];
                    ensure!(found.rows == 0, Malformed, "the store has two entries for one key");
                    (found.entry, found.rows) = (Arc::clone(&shared), rows);
                }
            }
        }
        Ok(Self { store_id, format: format.clone(), packed, unpacked: OnceLock::new() })
    }

    /// Each key with its rows, which are unpacked one at a time. The `len` of a key's rows is known
    /// without unpacking any, and is 0 if the key is proven absent.
    ///
    /// ```
    /// fn absent(entries: &vsum::Entries) -> usize {
    ///     entries.rows_by_key().filter(|(_, rows)| rows.len() == 0).count()
    /// }
    /// ```
    pub fn rows_by_key(
        &self,
    ) -> impl ExactSizeIterator<Item = (&[u8], impl ExactSizeIterator<Item = Row> + Clone)> {
        self.packed
            .iter()
            .map(|found| (&*found.key, self.format.unpack_counted(&found.entry, found.rows)))
    }

    /// The number of keys that were looked up. This unpacks no rows.
    pub fn len(&self) -> usize {
        self.packed.len()
    }

    /// Whether no key was looked up.
    pub fn is_empty(&self) -> bool {
        self.packed.is_empty()
    }

    /// The id of the store, and so of the version, that the rows are from.
    pub fn store_id(&self) -> [u8; 16] {
        self.store_id
    }

    /// The names of the cells in each [`Row::Cells`], if the store is of CSV.
    pub fn columns(&self) -> &[String] {
        if let RowFormat::Csv { columns, .. } = &self.format { columns } else { &[] }
    }
}

impl std::ops::Deref for Entries {
    type Target = [Entry];

    fn deref(&self) -> &[Entry] {
        self.unpacked.get_or_init(|| {
            let entries = self.rows_by_key();
            entries.map(|(key, rows)| Entry { key: key.to_vec(), rows: rows.collect() }).collect()
        })
    }
}

impl fmt::Debug for Entry {
    /// Shows nothing, since the key is the secret.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Entry").finish_non_exhaustive()
    }
}

impl fmt::Debug for Entries {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Entries").field("keys", &self.len()).finish_non_exhaustive()
    }
}
