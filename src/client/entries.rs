//! The result of a look-up by key.

use std::{
    fmt,
    sync::{Arc, OnceLock},
};

use super::search::FetchedPages;
use crate::{
    Result, Row,
    error::Message,
    keyed::{
        kind::KeyKind,
        pages::rows::{CheckedEntry, RowFormat},
    },
    manifest::{Pages, Points},
};

/// A key that was looked up.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// The key, as it was given.
    pub key: Vec<u8>,
    /// The rows of each stored entry that matched, narrowest first, and then in the order in which they
    /// were stored. If there are none, and no `error`, the key is proven absent.
    pub rows: Vec<Row>,
    /// For each row, the stored entry that it belongs to, in its normal form. It is empty if the
    /// store's keys are [exact](KeyKind::Text), since only the key itself can match then.
    pub matches: Vec<String>,
    /// Why the key is invalid, if it is. Only one of some [`Keys`](crate::keyed::Keys) can be.
    pub error: Option<Message>,
}

impl Entry {
    /// Whether the key was found or is proven absent, or `None` if it is invalid.
    pub fn found(&self) -> Option<bool> {
        self.error.is_none().then_some(!self.rows.is_empty())
    }
}

/// The result of a look-up: an [`Entry`] for each key, in the order in which they were given.
///
/// The rows are kept packed. Using this as a slice unpacks all of them at once, which for short rows
/// takes many times the memory. [`Entries::rows_by_key`] unpacks one row at a time.
#[derive(Clone)]
pub struct Entries {
    store_id: [u8; 16],
    key_kind: KeyKind,
    pub(crate) format: RowFormat,
    columns: Vec<String>,
    pub(crate) packed: Vec<Packed>,
    unpacked: OnceLock<Vec<Entry>>,
}

/// A key that was looked up, with the entries that hold it, narrowest first.
#[derive(Clone)]
pub(crate) struct Packed {
    pub key: Vec<u8>,
    error: Option<Box<Message>>,
    /// Keys that match one entry share it.
    pub matches: Vec<Arc<CheckedEntry>>,
}

impl Entries {
    /// `points` are the normalised `keys`. The stores come base first, and the highest entry for each
    /// stored key wins.
    pub(crate) fn find<'k>(
        (keys, points): (impl Iterator<Item = &'k [u8]>, &Points),
        stores: Vec<FetchedPages>,
    ) -> Result<Self> {
        let top = stores.last().expect("a look-up asks a store");
        let mut entries = Self::unmatched((keys, points), top.pages, top.store_id);
        let mut found = vec![Vec::new(); entries.len()];
        for mut store in stores {
            store.search(points, &mut found)?;
        }
        for (packed, found) in entries.packed.iter_mut().zip(&found) {
            packed.matches.extend(found.iter().filter_map(|found| found.entry.clone()));
        }
        Ok(entries)
    }

    /// The keys before any page is searched. Those that are invalid have their errors.
    pub(crate) fn unmatched<'k>(
        (keys, points): (impl Iterator<Item = &'k [u8]>, &Points),
        pages: &Pages,
        store_id: [u8; 16],
    ) -> Self {
        let packed = keys.zip(points.iter()).map(|(key, point)| {
            let cause = point.is_empty().then(|| pages.point(key).err()).flatten();
            let error = cause.map(|cause| cause.message().clone().into());
            Packed { key: key.to_vec(), error, matches: Vec::new() }
        });
        Self {
            store_id,
            key_kind: pages.key_kind,
            format: pages.rows.clone(),
            columns: pages.rows.columns(),
            packed: packed.collect(),
            unpacked: OnceLock::new(),
        }
    }

    /// Makes each of these keys invalid for its cause, unless it was found.
    pub(crate) fn with_faults(mut self, faults: &[(usize, Message)]) -> Self {
        for (key, cause) in faults {
            let packed = &mut self.packed[*key];
            packed.error = packed.matches.is_empty().then(|| cause.clone().into());
        }
        self
    }

    /// For each key, [why it is invalid](Entry::error), if it is.
    pub fn errors_by_key(&self) -> impl ExactSizeIterator<Item = Option<&Message>> {
        self.packed.iter().map(|found| found.error.as_deref())
    }

    /// Each key with its rows, which are unpacked one at a time. The `len` of a key's rows is known
    /// without unpacking any, and is 0 if the key is proven absent or [invalid](Entries::errors_by_key).
    ///
    /// ```
    /// fn absent(entries: &vsum::Entries) -> usize {
    ///     entries.rows_by_key().filter(|(_, rows)| rows.len() == 0).count()
    /// }
    /// ```
    pub fn rows_by_key(
        &self,
    ) -> impl ExactSizeIterator<Item = (&[u8], impl ExactSizeIterator<Item = Row> + Clone)> {
        self.packed.iter().map(|found| {
            let rows = found.matches.iter().flat_map(|entry| entry.unpack(&self.format));
            (&*found.key, counted(found.matches.iter().map(|entry| entry.rows).sum(), rows))
        })
    }

    /// For each key, its [matches](Entry::matches): the stored entry that each of its rows belongs to.
    pub fn matches_by_key(
        &self,
    ) -> impl ExactSizeIterator<Item = impl Iterator<Item = &str> + Clone> {
        self.packed.iter().map(|found| {
            found.matches.iter().filter(|_| !self.key_kind.is_text()).flat_map(|entry| {
                std::iter::repeat_n(str::from_utf8(&entry.key).unwrap_or_default(), entry.rows)
            })
        })
    }

    /// What the store's keys are.
    pub fn key_kind(&self) -> KeyKind {
        self.key_kind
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

    /// The names of the cells in each [`Row::Cells`].
    pub fn columns(&self) -> &[String] {
        &self.columns
    }
}

/// An iterator that is known to give so many items.
fn counted<T>(
    count: usize,
    mut items: impl Iterator<Item = T> + Clone,
) -> impl ExactSizeIterator<Item = T> + Clone {
    (0..count).map(move |_| items.next().expect("the items were counted"))
}

impl std::ops::Deref for Entries {
    type Target = [Entry];

    fn deref(&self) -> &[Entry] {
        self.unpacked.get_or_init(|| {
            let entries = self.rows_by_key().zip(self.matches_by_key()).zip(self.errors_by_key());
            let entries = entries.map(|(((key, rows), matches), error)| Entry {
                error: error.cloned(),
                key: key.to_vec(),
                rows: rows.collect(),
                matches: matches.map(String::from).collect(),
            });
            entries.collect()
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
