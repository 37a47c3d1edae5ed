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
    keyed::{kind::KeyKind, pages::rows::RowFormat},
    manifest::Pages,
    store::{FileSet, Survey, encode::Encoder},
    table::{
        KeyedFile, KeysInMemory,
        format::{Format, Occasion},
    },
};

/// What [`Store::update`](crate::Store::update) changes. Deletions come first, so a key that is
/// both deleted and put is there afterwards.
///
/// Keys are read as entries of the store's [kind](crate::keyed::KeyKind). A change to a domain or a range
/// is to that one entry, and leaves alone any that are wider or narrower. A file is read with the settings of
/// the store's own file wherever it has none, and what that one had [skipped](TextFile::skip) is left out again.
#[derive(Clone, Default)]
#[must_use]
pub struct Changes {
    deleted: Vec<Vec<u8>>,
    delete_files: Vec<TextFile>,
    put: Vec<(Vec<u8>, Vec<u8>)>,
    put_files: Vec<TextFile>,
    is_as_written: bool,
    pub(super) spare: Option<u32>,
    pub(in crate::store) occasion: Occasion,
}

impl Changes {
    /// No changes yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Deletes a key with all of its rows. A key that is not there gets a [note](crate::Store::typed_notes).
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
    /// made from, and a CSV has the same columns in any order. It is refused if the keys come out of an array.
    pub fn put_file(mut self, rows: TextFile) -> Self {
        self.put_files.push(rows);
        self
    }

    /// As [`TextFile::as_written`], for all of the keys and files.
    pub fn as_written(self) -> Self {
        Self { is_as_written: true, ..self }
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
        if self.spare.is_some() {
            survey.each_entry((pages, layout), engine, |entry| sorter.keep(entry))?;
        }
        let mut usual = Format::of_store(pages)?;
        let mut notes = self.feed((pages, &usual), &mut sorter, staging.path(), engine)?;
        self.remember_skips(&pages.rows, &mut usual);
        let unseen = match self.spare {
            Some(_) if pages.key_kind == KeyKind::Hex || pages.key_lengths.is_some() => {
                Some(&[][..])
            }
            _ => pages.key_lengths.as_deref(),
        };
        let pages = &Pages {
            key_lengths: sorter.key_lengths(unseen),
            reading: usual.for_store(),
            ..pages.clone()
        };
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

    /// JSON Lines may have any members, so nothing else would notice in a later file what these leave out.
    pub(in crate::store) fn remember_skips(&self, rows: &RowFormat, usual: &mut Format) {
        if let RowFormat::JsonLines { .. } = rows {
            usual
                .skipped
                .extend(self.put_files.iter().flat_map(|file| file.format.skipped.clone()));
            usual.skipped.sort();
            usual.skipped.dedup();
        }
    }

    /// `usual` has the settings with which the store's own file was read.
    pub(super) fn feed(
        &self,
        (Pages { rows, key_kind, .. }, usual): (&Pages, &Format),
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
        let settings = |own: &Format, is_to_delete: bool| {
            let mut format = Format { occasion: self.occasion.clone(), ..own.clone() };
            format.is_as_written |= self.is_as_written;
            format.occasion.takes_wide_entries |= is_to_delete;
            format.for_changes(usual)
        };
        let open = |TextFile { path, format }: &TextFile, is_to_delete| {
            let file = TextFile { path: path.clone(), format: settings(format, is_to_delete) };
            KeyedFile::open(&file, *key_kind, scratch, engine)
        };
        let [to_delete, to_put] =
            [true, false].map(|is_to_delete| settings(&Format::default(), is_to_delete));
        let [mut deleted, mut put] =
            [&to_delete, &to_put].map(|own| KeysInMemory::new(*key_kind, own, false));
        for key in &self.deleted {
            deleted.check(key, *rows == RowFormat::Set);
            sorter.push_written(Action::Delete, key, None)?;
        }
        deleted.finish()?;
        for file in &self.delete_files {
            open(file, true)?.deletions(&mut notes, &mut |key| sorter.delete(key))?;
        }
        for (key, value) in &self.put {
            put.check(key, *rows == RowFormat::Set);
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
        put.finish()?;
        for file in &self.put_files {
            open(file, false)?.rows_like(rows, &mut notes, &mut |key, row| sorter.put(key, row))?;
        }
        Ok(notes)
    }
}

impl fmt::Debug for Changes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Changes").field("spare", &self.spare).finish_non_exhaustive()
    }
}
