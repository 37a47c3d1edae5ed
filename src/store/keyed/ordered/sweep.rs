//! Goes through sorted entries, and keeps those that hold the current point.

use std::collections::BTreeSet;

use crate::{
    Result,
    error::ensure,
    keyed::{
        kind::KeyKind,
        pages::{
            MAX_PAGE_BYTES,
            page::{self, Entry},
        },
    },
    store::keyed::record::quoted_key,
};

/// The entries that hold one *start*, which is the first point of some entry.
#[derive(Default)]
pub(super) struct Sweep {
    kind: KeyKind,
    pub start: Vec<u8>,
    /// The greatest point before `start` at which an entry starts or ends. The same entries hold every
    /// point between the two.
    pub below: Vec<u8>,
    /// The entries that start here, one after another.
    pub starting: Vec<u8>,
    /// The last point of the latest of those. Most starts have only one entry.
    latest_last: Vec<u8>,
    latest_offset: usize,
    /// The other entries that hold `start`, each after its last point.
    earlier: BTreeSet<(Vec<u8>, Vec<u8>)>,
    pub earlier_bytes: usize,
}

impl Sweep {
    pub fn new(kind: KeyKind) -> Self {
        Self { kind, ..Self::default() }
    }

    /// Takes the next entry. If that has another start, `visit` first sees the one that is complete.
    pub fn push(&mut self, entry: Entry, visit: impl FnOnce(&Self) -> Result<()>) -> Result<()> {
        let span = self.kind.span(entry.key)?;
        if span.first != self.start {
            self.finish(visit)?;
            self.move_to(span.first)?;
        }
        (self.latest_offset, self.latest_last) = (self.starting.len(), span.last.into_owned());
        self.starting.extend_from_slice(entry.bytes);
        ensure!(
            self.bytes() <= MAX_PAGE_BYTES,
            Limit,
            "the entries that hold the start of {} are past the limit of {} MiB together: join ranges that \
             overlap, or shorten their rows",
            self.quoted_start(),
            MAX_PAGE_BYTES >> 20
        );
        Ok(())
    }

    /// Has `visit` see the last start, if there was any entry.
    pub fn finish(&self, visit: impl FnOnce(&Self) -> Result<()>) -> Result<()> {
        if self.starting.is_empty() { Ok(()) } else { visit(self) }
    }

    fn move_to(&mut self, next: &[u8]) -> Result<()> {
        std::mem::swap(&mut self.below, &mut self.start);
        next.clone_into(&mut self.start);
        let mut settle = |last: &[u8], entry: &[u8]| {
            if last >= next {
                self.earlier_bytes += entry.len();
                self.earlier.insert((last.to_vec(), entry.to_vec()));
            } else if *last > *self.below {
                last.clone_into(&mut self.below);
            }
        };
        let (others, latest) = self.starting.split_at(self.latest_offset);
        for entry in page::entries(others) {
            let entry = entry?;
            settle(&self.kind.span(entry.key)?.last, entry.bytes);
        }
        settle(&self.latest_last, latest);
        self.starting.clear();
        while self.earlier.first().is_some_and(|(last, _)| **last < *next) {
            let (last, entry) = self.earlier.pop_first().expect("there is a first");
            self.earlier_bytes -= entry.len();
            self.below = last.max(std::mem::take(&mut self.below));
        }
        Ok(())
    }

    /// The entries that start before `start`, and hold it.
    pub fn earlier(&self) -> impl Iterator<Item = &[u8]> {
        self.earlier.iter().map(|(_, entry)| &entry[..])
    }

    /// The bytes of all the entries that hold `start`.
    pub fn bytes(&self) -> usize {
        self.earlier_bytes + self.starting.len()
    }

    /// The key of an entry that starts here, as messages show it.
    pub fn quoted_start(&self) -> String {
        quoted_key(self.kind, page::chunks(&self.starting).next().unwrap_or_default())
    }
}
