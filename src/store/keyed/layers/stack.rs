//! Reads a keyed list from its base and its layers.

use std::{collections::HashMap, path::Path};

use vsum_engine::unstable::bulk::EngineExt;

use crate::{
    Engine, Result,
    client::function::not_keyed,
    keyed::{
        kind::breadth::Breadth,
        pages::{
            Layout,
            page::{self, Entry},
        },
    },
    manifest::Pages,
    store::{
        Survey,
        keyed::{read::PageReader, record::Outcome, sorter::Sorter},
    },
};

/// Changes are compared with the stores in batches of about this many bytes. A batch reads a page only once.
const BATCH_BYTES: usize = if cfg!(test) { 4 << 10 } else { 64 << 20 };
/// About what a change takes in memory beside its entry.
const CHANGE_BYTES: usize = 200;

#[derive(Clone, Copy)]
pub(in crate::store) struct Stack<'a> {
    /// The base comes first, and all are keyed.
    pub(super) surveys: &'a [Survey],
}

/// A key's new entry or its deletion, while its old entry is being looked for.
struct Change {
    entry: Vec<u8>,
    is_deleted: bool,
    before: Option<Vec<u8>>,
}

fn entry_of(bytes: &[u8]) -> Entry<'_> {
    Entry { key: page::chunks(bytes).next().expect("an entry starts with its key"), bytes }
}

fn pages_of(survey: &Survey) -> (&Pages, Layout) {
    survey.manifest.pages().expect("a stack is keyed")
}

impl<'a> Stack<'a> {
    pub fn new(surveys: &'a [Survey]) -> Result<Self> {
        let is_keyed = surveys.iter().all(|survey| survey.manifest.pages().is_some());
        is_keyed.then_some(Self { surveys }).ok_or_else(not_keyed)
    }

    /// The description of the highest store.
    pub fn pages(&self) -> &'a Pages {
        pages_of(self.surveys.last().expect("there is a base")).0
    }

    pub fn keys(&self) -> u64 {
        self.pages().list_keys.unwrap_or(self.pages().keys)
    }

    pub(super) fn entry_bytes(&self) -> Vec<u64> {
        self.surveys.iter().map(|survey| pages_of(survey).0.entry_bytes).collect()
    }

    /// Visits the entries and tombstones of each store in turn, from the one with the index `first` up.
    pub(super) fn each_stored_entry(
        &self,
        first: usize,
        engine: &Engine,
        mut visit: impl FnMut(Entry) -> Result<()>,
    ) -> Result<()> {
        let mut surveys = self.surveys[first..].iter();
        surveys.try_for_each(|survey| survey.each_entry(pages_of(survey), engine, &mut visit))
    }

    /// The widest entries that any of the stores has. It reads them all.
    pub fn breadth(&self, engine: &Engine) -> Result<Breadth> {
        let (mut breadth, kind) = (Breadth::default(), self.pages().key_kind);
        self.each_stored_entry(0, engine, |entry| {
            breadth.widen(kind, entry.key);
            Ok(())
        })?;
        Ok(breadth)
    }

    /// Visits each of the list's entries once. Layers need a working file, which goes in `scratch`.
    pub fn each_entry(
        &self,
        scratch: &Path,
        engine: &Engine,
        mut visit: impl FnMut(Entry) -> Result<()>,
    ) -> Result<()> {
        if self.surveys.len() == 1 {
            return self.each_stored_entry(0, engine, visit);
        }
        let Pages { key_kind, rows, .. } = self.pages();
        let mut sorter = Sorter::new(*key_kind, scratch)?;
        self.each_stored_entry(0, engine, |entry| sorter.keep(entry))?;
        sorter.finish(engine, &mut |Outcome { entry, .. }| {
            if rows.is_tombstone(entry) { Ok(()) } else { visit(entry) }
        })
    }

    /// Visits each key in the sorter, after the entry that the list has for it.
    pub(super) fn compare(
        &self,
        sorter: Sorter,
        engine: &Engine,
        mut visit: impl FnMut(Option<Entry>, Outcome) -> Result<()>,
    ) -> Result<()> {
        let mut flush = |batch: &mut Vec<Change>| {
            self.surveys.iter().try_for_each(|survey| find_entries(survey, batch, engine))?;
            batch.drain(..).try_for_each(|Change { entry, is_deleted, before }| {
                let before = before.as_deref().map(entry_of);
                let before = before.filter(|&entry| !self.pages().rows.is_tombstone(entry));
                let (entry, was_absent) = (entry_of(&entry), is_deleted && before.is_none());
                visit(before, Outcome { entry, is_deleted, was_absent, recalled: None })
            })
        };
        let (mut batch, mut bytes) = (Vec::new(), 0);
        sorter.finish(engine, &mut |Outcome { entry, is_deleted, .. }| {
            batch.push(Change { entry: entry.bytes.to_vec(), is_deleted, before: None });
            bytes += entry.bytes.len() + CHANGE_BYTES;
            if bytes > BATCH_BYTES {
                bytes = 0;
                flush(&mut batch)?;
            }
            Ok(())
        })?;
        flush(&mut batch)
    }
}

/// Notes in each change the entry or tombstone that one store has for its key, if it has any.
fn find_entries(survey: &Survey, changes: &mut [Change], engine: &Engine) -> Result<()> {
    let (pages, layout) = pages_of(survey);
    let (mut points, mut wanted) = (Vec::new(), HashMap::new());
    for Change { entry, before, .. } in changes {
        let key = entry_of(entry).key;
        points.push(pages.key_kind.span(key)?.first.to_vec());
        wanted.insert(key, before);
    }
    let mut messages = pages.messages_of(&points);
    messages.sort_unstable();
    messages.dedup();
    let mut reader = PageReader::new(survey, layout, engine);
    for &message in messages.iter() {
        engine.check_cancelled()?;
        for entry in page::entries(&reader.read(message)?) {
            let entry = entry?;
            if let Some(before) = wanted.get_mut(entry.key) {
                **before = Some(entry.bytes.to_vec());
            }
        }
    }
    Ok(())
}
