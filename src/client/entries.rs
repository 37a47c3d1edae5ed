//! Finds keys in the proven pages that a look-up fetched.

use std::{
    collections::BTreeMap,
    fmt,
    io::{Read, Seek, SeekFrom},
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
    /// Its rows, in the order in which they were stored. If there are none, the key is proven absent.
    pub rows: Vec<Row>,
}

/// The result of a look-up: an [`Entry`] for each key, in the order in which they were given.
#[derive(Clone)]
pub struct Entries {
    store_id: [u8; 16],
    pub(crate) format: RowFormat,
    entries: Vec<Entry>,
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
        let mut entries: Vec<_> =
            keys.map(|key| Entry { key: key.to_vec(), rows: Vec::new() }).collect();
        // Many keys may share a page, which is then searched once for all of them.
        let mut searches = BTreeMap::<_, (usize, Vec<_>)>::new();
        for (index, entry) in entries.iter().enumerate() {
            for (half, message) in layout.messages_of(&entry.key).into_iter().enumerate() {
                let place =
                    if held == Held::AllEntryPages { message } else { HALVES * index + half };
                searches.entry(message).or_insert((place, Vec::new())).1.push(index);
            }
        }
        let mut bytes = vec![0; layout.page_bytes];
        for (place, wanted) in searches.into_values() {
            result.seek(SeekFrom::Start((place * layout.page_bytes) as u64))?;
            result.read_exact(&mut bytes)?;
            let mut stored = page::entries(&bytes)?;
            stored.sort_unstable_by_key(|entry| entry.key);
            for index in wanted {
                let Entry { key, rows } = &mut entries[index];
                let from_key =
                    &stored[stored.partition_point(|entry| entry.key < key.as_slice())..];
                for &entry in from_key.iter().take_while(|entry| entry.key == key) {
                    ensure!(rows.is_empty(), Malformed, "the store has two entries for one key");
                    *rows = format.unpack(entry)?;
                }
            }
        }
        Ok(Self { store_id, format: format.clone(), entries })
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
        &self.entries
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
