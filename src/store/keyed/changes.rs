//! What an update changes.

use std::{fmt, path::Path};

use super::{
    input::{DEFAULT_SPARE, check_spare},
    record::Action,
    sorter::Sorter,
    write::{Origin, Target},
};
use crate::{
    Engine, Manifest, Output, Result, TextFile,
    client::function::not_keyed,
    error::{Note, Operation, ensure, error},
    manifest::Pages,
    pages::rows::RowFormat,
    store::{FileSet, Survey, encode::Encoder},
    table::KeyedFile,
};

/// What [`Store::update`](crate::Store::update) changes. Deletions come first, so a key that is
/// both deleted and put is there afterwards.
///
/// Keys are read as entries of the store's [kind](crate::keyed::KeyKind). A change to a domain or a range
/// is to that one entry, and leaves alone any that are wider or narrower.
#[derive(Clone, Default)]
#[must_use]
pub struct Changes {
    deleted: Vec<Vec<u8>>,
    delete_files: Vec<TextFile>,
    put: Vec<(Vec<u8>, Vec<u8>)>,
    put_files: Vec<TextFile>,
    pub(super) spare: Option<u32>,
}

impl Changes {
    /// No changes yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Deletes a key with all of its rows. A key that is not there gets a [note](crate::Store::notes).
    pub fn delete(mut self, key: impl AsRef<[u8]>) -> Self {
        self.deleted.push(key.as_ref().to_vec());
        self
    }

    /// Deletes the keys in a file, which is read as for [`Keyed::lines`](crate::Keyed::lines).
    pub fn delete_file(mut self, keys: TextFile) -> Self {
        self.delete_files.push(keys);
        self
    }

    /// Gives a key of a store of [pairs](crate::Keyed::pairs) this value, in place of all its old values. Put a
    /// key several times for several values. For a set, the value must be empty.
    pub fn put(mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Self {
        self.put.push((key.as_ref().to_vec(), value.as_ref().to_vec()));
        self
    }

    /// Replaces all the rows of each key that a file names. The file is of the kind that the store was
    /// made from, and a CSV has the same columns in any order.
    pub fn put_file(mut self, rows: TextFile) -> Self {
        self.put_files.push(rows);
        self
    }

    /// Lays all the pages out afresh, with room for this many percent more. Use it when the pages
    /// are too full, but note that the new shards then have nothing in common with the old.
    pub fn spare(self, percent: u32) -> Self {
        Self { spare: Some(percent), ..self }
    }

    pub(in crate::store) fn apply(
        &self,
        survey: &Survey,
        output: &Output,
        engine: &Engine,
    ) -> Result<(Manifest, Vec<Note>)> {
        let (pages, layout) = survey.manifest.pages().ok_or_else(not_keyed)?;
        ensure!(
            !pages.is_layer(),
            Invalid,
            ["the store is a layer of a published list: change the list with ", Operation::Publish]
        );
        check_spare(self.spare.unwrap_or(0))?;
        let staging = output.staging(FileSet::Store)?;
        let mut sorter = match self.spare {
            None => Sorter::amending(pages, staging.path())?,
            Some(_) => Sorter::new(pages.key_kind, staging.path())?,
        };
        if self.spare.is_some() || pages.key_kind.is_ordered() {
            survey.each_entry((pages, layout), engine, |entry| sorter.keep(entry))?;
        }
        let mut notes = self.feed(pages, &mut sorter, staging.path(), engine)?;
        let target = Target { staging, encoder: &Encoder { engine, code: survey.manifest.code() } };
        let manifest = match self.spare {
            None => sorter.amend((survey, pages, layout), DEFAULT_SPARE, target, &mut notes)?,
            Some(spare) => {
                let origin = Origin::after(pages, survey.manifest.shape());
                sorter.lay_out(origin, spare, target, &mut notes)?
            }
        };
        Ok((manifest, notes))
    }

    /// The same changes, with the settings of each file to delete and each file to put changed.
    pub(in crate::store) fn map_files(
        self,
        [to_delete, to_put]: [&dyn Fn(TextFile) -> TextFile; 2],
    ) -> Self {
        Self {
            delete_files: self.delete_files.into_iter().map(to_delete).collect(),
            put_files: self.put_files.into_iter().map(to_put).collect(),
            ..self
        }
    }

    pub(super) fn feed(
        &self,
        Pages { rows, key_kind, .. }: &Pages,
        sorter: &mut Sorter,
        scratch: &Path,
        engine: &Engine,
    ) -> Result<Vec<Note>> {
        let files = self.delete_files.iter().chain(&self.put_files);
        ensure!(
            files.filter(|file| file.is_stdin()).count() <= 1,
            Invalid,
            "standard input can be read once: give one -"
        );
        let mut notes = Vec::new();
        self.deleted.iter().try_for_each(|key| sorter.push_written(Action::Delete, key, None))?;
        for file in &self.delete_files {
            KeyedFile::open(file, *key_kind, scratch, engine)?
                .deletions(&mut notes, &mut |key| sorter.delete(key))?;
        }
        for (key, value) in &self.put {
            match rows {
                RowFormat::Values => sorter.push_written(Action::Put, key, Some(value))?,
                RowFormat::Set if value.is_empty() => {
                    sorter.push_written(Action::Put, key, None)?
                }
                RowFormat::Set => {
                    return Err(error!(Invalid, "the store is a set, and its keys have no values"));
                }
                _ => {
                    return Err(error!(
                        Invalid,
                        "the store was made from a file of rows: put such a file"
                    ));
                }
            }
        }
        for file in &self.put_files {
            let file = KeyedFile::open(file, *key_kind, scratch, engine)?;
            file.rows_like(rows, &mut notes, &mut |key, row| sorter.put(key, row))?;
        }
        Ok(notes)
    }
}

impl fmt::Debug for Changes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Changes").field("spare", &self.spare).finish_non_exhaustive()
    }
}
