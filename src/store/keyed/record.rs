//! What the records of one key do to its entry.

use crate::{
    Result,
    error::{Level, Note, ensure},
    keyed::{
        kind::KeyKind,
        pages::{
            MAX_PAGE_BYTES,
            page::{self, Entry},
        },
    },
    manifest::names::quoted,
};

/// For any one key, `Keep` comes first, then `Delete`, and then `Put`.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Action {
    /// Carries the key's entry over from the previous version of the store.
    #[default]
    Keep,
    /// Removes the key's entry.
    Delete,
    /// Adds a row. The key's first `Put` discards the rows that were carried over.
    Put,
    /// Says what the key's entry was, for comparison alone. It may come at any time, and the last counts.
    Recall,
}

impl Action {
    /// The action that was cast to this byte.
    pub fn of_byte(byte: u8) -> Self {
        [Self::Keep, Self::Delete, Self::Put, Self::Recall][usize::from(byte)]
    }
}

/// The state of one key after all of its records.
#[derive(Clone, Copy)]
pub(super) struct Outcome<'a> {
    pub entry: Entry<'a>,
    /// A key that was only recalled counts as deleted.
    pub is_deleted: bool,
    /// Whether the key was deleted although no entry was carried over for it.
    pub was_absent: bool,
    pub recalled: Option<Entry<'a>>,
}

impl Outcome<'_> {
    /// The one record that does as much as all of the key's changes did.
    pub fn action(self) -> Action {
        if self.is_deleted { Action::Delete } else { Action::Put }
    }
}

/// Merges the records of one key. It can be cleared and used again.
#[derive(Default)]
pub(super) struct Slot {
    first: Action,
    last: Action,
    /// Each is empty until a record sets it.
    entry: Vec<u8>,
    recalled: Vec<u8>,
}

impl Slot {
    pub fn key(&self) -> Option<&[u8]> {
        page::chunks(if self.entry.is_empty() { &self.recalled } else { &self.entry }).next()
    }

    pub fn apply(&mut self, kind: KeyKind, action: Action, entry: Entry) -> Result<()> {
        if action == Action::Recall {
            entry.bytes.clone_into(&mut self.recalled);
            return Ok(());
        }
        let is_first = self.entry.is_empty();
        if is_first {
            self.first = action;
        }
        if !is_first && (self.last, action) == (Action::Put, Action::Put) {
            page::merge(&mut self.entry, entry);
        } else {
            entry.bytes.clone_into(&mut self.entry);
        }
        self.last = action;
        check_size(kind, entry.key, self.entry.len())
    }

    /// There is none before the first record.
    pub fn outcome(&self) -> Option<Outcome<'_>> {
        let key = self.key()?;
        let [entry, recalled] = [&self.entry, &self.recalled]
            .map(|bytes| (!bytes.is_empty()).then_some(Entry { key, bytes }));
        Some(Outcome {
            entry: entry.or(recalled)?,
            is_deleted: entry.is_none() || self.last == Action::Delete,
            was_absent: entry.is_some() && [self.first, self.last] == [Action::Delete; 2],
            recalled,
        })
    }

    pub fn clear(&mut self) {
        /// A slot keeps no more memory than this, or a few large entries would add up.
        const KEPT_BYTES: usize = 1 << 10;
        for bytes in [&mut self.entry, &mut self.recalled] {
            bytes.clear();
            bytes.shrink_to(KEPT_BYTES);
        }
    }
}

/// A stored key as messages show it.
pub(in crate::store) fn quoted_key(kind: KeyKind, key: &[u8]) -> String {
    quoted(&kind.shown(key).unwrap_or(key.into()))
}

pub(super) fn check_size(kind: KeyKind, key: &[u8], bytes: usize) -> Result<()> {
    ensure!(
        bytes <= MAX_PAGE_BYTES,
        Limit,
        "the key {} and its rows are past the limit of {} MiB: divide them among several keys",
        quoted_key(kind, key),
        MAX_PAGE_BYTES >> 20
    );
    Ok(())
}

/// Such a key is absent afterwards, as was asked, so the count is all there is to say.
pub(super) fn absent_note(keys: usize) -> Option<Note> {
    let message = format!("the store did not have {keys} of the keys to delete");
    (keys > 0).then(|| Note::new(Level::Note, message))
}
