//! What can be done with a store.

use std::{
    path::{Path, PathBuf},
    time::SystemTime,
};

use super::{
    Changes, FeedFolder, Input, Output, Problem, Survey, parent, read_manifest, repair::repair,
    restore::restore, shard_path,
};
use crate::{
    Code, Engine, Manifest, Result, Shape,
    error::{Context, Note, ensure, message},
    feed::Release,
    table::format::Format,
};

/// A folder with a manifest and a shard for each node.
///
/// ```
/// use vsum::{Client, Code, Field, Files, Function, Store};
///
/// # let temporary = tempfile::tempdir()?;
/// # let folder = temporary.path().join("store");
/// let code = Code::reed_solomon(Field::GF256, 3, 2)?;
/// let mut store = Store::encode(Files::new(["docs"]), &folder, &code)?;
///
/// std::fs::remove_file(store.shard_path(1))?;
/// assert_eq!(store.verify()?[0].node, Some(1));
/// store.repair()?;
///
/// let page = store.fetch(&Client::new(store.manifest()), &Function::named("limits.md"))?;
/// assert!(page.result.starts_with(b"# Limits"));
/// # Ok::<(), vsum::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Store {
    folder: PathBuf,
    manifest: Manifest,
    /// For a feed, its newest release. `folder` is then that of the release's highest store.
    release: Option<Release>,
    notes: Vec<Note>,
    engine: Engine,
}

impl Store {
    /// Codes [`Files`](crate::Files) or [`Keyed`](crate::Keyed) rows over
    /// [`Field::GF256`](crate::Field::GF256), or a [`TextFile`](crate::TextFile) or a [`Table`](crate::Table) over a prime field, into a
    /// new store. The store appears whole or not at all.
    ///
    /// # Errors
    ///
    /// - [`Invalid`] if the input is empty, ambiguous or badly formed, if it does not suit the code's
    ///   field, or if the folder holds something that may not be replaced.
    /// - [`Limit`] if a line, a key, a number or the store is too large.
    /// - [`Io`] if reading or writing fails, an input file changes meanwhile, or another writer has the
    ///   folder.
    ///
    /// [`Invalid`]: crate::ErrorKind::Invalid
    /// [`Io`]: crate::ErrorKind::Io
    /// [`Limit`]: crate::ErrorKind::Limit
    pub fn encode<'a>(
        input: impl Into<Input<'a>>,
        folder: impl Into<Output>,
        code: &Code,
    ) -> Result<Self> {
        Self::encode_with(input, folder, code, Engine::default())
    }

    /// Like [`Store::encode`], on this engine.
    ///
    /// # Errors
    ///
    /// As [`Store::encode`], and [`Cancelled`] if the engine is cancelled.
    ///
    /// [`Cancelled`]: crate::ErrorKind::Cancelled
    pub fn encode_with<'a>(
        input: impl Into<Input<'a>>,
        folder: impl Into<Output>,
        code: &Code,
        engine: Engine,
    ) -> Result<Self> {
        let output = folder.into();
        let (manifest, notes) = input.into().encode(&output, code, &engine, &mut |_, _| Ok(()))?;
        let notes = notes.into_iter().collect();
        Ok(Self { folder: output.path, manifest, release: None, notes, engine })
    }

    /// Opens a store, given as its folder or as its manifest. If a folder's manifest is lost or
    /// damaged, the shards' copy stands in for it, and a [note](Store::typed_notes) says so.
    ///
    /// Given a [feed](crate::feed), it opens the newest release with all of its layers. Like any folder on this
    /// machine the feed is trusted, so the signature is not checked. An expired release, or one of a feed's stores
    /// by itself, can be verified, repaired and restored, but answers no request.
    ///
    /// # Errors
    ///
    /// As [`Manifest::open`], unless the shards can replace the manifest.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        if let Some(feed) = FeedFolder::at(path) {
            let (release, manifest) = feed.open(|store| Ok(Self::open(store)?.manifest))?;
            // Whoever has the feed's folder is its publisher, who must open it to renew it.
            let expired = (release.expires <= SystemTime::now()).then(|| {
                Note::warning(format!("{release}, has expired, so it answers no request"))
            });
            let (folder, release) = (feed.store(manifest.shape().store_id()), Some(release));
            let (notes, engine) = (Vec::from_iter(expired), Engine::default());
            return Ok(Self { folder, manifest, release, notes, engine });
        }
        let folder = if path.is_dir() { path } else { parent(path) };
        let (manifest, fault) = match read_manifest(path) {
            Err(_) if path.is_dir() || (path.ends_with(super::MANIFEST) && path.exists()) => {
                Survey::new(folder).map(|survey| (survey.manifest, survey.manifest_fault))?
            }
            read => (read?, None),
        };
        let manifest = FeedFolder::mark_if_inside(manifest, folder);
        let notes = fault.iter().map(stand_in_note).collect();
        let (folder, engine) = (folder.to_owned(), Engine::default());
        Ok(Self { folder, manifest, release: None, notes, engine })
    }

    /// Verifies, repairs, restores and updates on this engine.
    #[must_use]
    pub fn with_engine(self, engine: Engine) -> Self {
        Self { engine, ..self }
    }

    /// What the store holds. Clients need a copy.
    pub fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// The release that was opened, if the folder is a feed.
    pub fn release(&self) -> Option<&Release> {
        self.release.as_ref()
    }

    /// The folder of one of the [stores](Manifest::stores). Those below a layer lie beside it.
    pub(super) fn folder_of(&self, shape: Shape) -> PathBuf {
        match shape.store_id() {
            id if self.release.is_some() => parent(&self.folder).join(hex::encode(id)),
            _ => self.folder.clone(),
        }
    }

    /// The folder of each store, from the base up.
    fn folders(&self) -> Vec<PathBuf> {
        self.manifest.stores().iter().map(|store| self.folder_of(store.shape())).collect()
    }

    /// The file that a node's operator needs.
    pub fn shard_path(&self, node: usize) -> PathBuf {
        shard_path(&self.folder, node)
    }

    /// Notes on what was left out, or costs more than it need, in encoding, updating, opening or restoring.
    pub fn typed_notes(&self) -> &[Note] {
        &self.notes
    }

    /// The columns or members that a keyed store's file was read without, and that updates leave out too.
    ///
    /// # Errors
    ///
    /// `Malformed` if the manifest's record of that cannot be read.
    pub fn skipped(&self) -> Result<Vec<String>> {
        self.manifest
            .pages()
            .map_or(Ok(Vec::new()), |(pages, _)| Ok(Format::of_store(pages)?.skipped))
    }

    /// Reads every byte, and lists each file that is damaged, truncated, missing, from another
    /// store, or under another node's name.
    ///
    /// # Errors
    ///
    /// Damage to single files is no error. If neither the manifest nor the shards say what the store
    /// is, this fails as [`Store::open`] does. [`Cancelled`] if the engine is cancelled.
    ///
    /// [`Cancelled`]: crate::ErrorKind::Cancelled
    pub fn verify(&self) -> Result<Vec<Problem>> {
        let mut problems = Vec::new();
        for folder in self.folders() {
            problems.extend(Survey::new(&folder)?.problems(&self.engine)?);
        }
        Ok(problems)
    }

    /// Rewrites the files that [`Store::verify`] would name, byte for byte, and says what was wrong.
    /// That works if each block of 4 KiB is sound on some K shards. Otherwise nothing changes.
    ///
    /// # Errors
    ///
    /// - [`Malformed`] if too little is left, or the shards' data is not what the manifest describes.
    /// - [`Io`] if writing fails, or another writer has the folder.
    /// - Any error of [`Store::verify`].
    ///
    /// [`Io`]: crate::ErrorKind::Io
    /// [`Malformed`]: crate::ErrorKind::Malformed
    pub fn repair(&mut self) -> Result<Vec<Problem>> {
        let mut problems = Vec::new();
        for folder in self.folders() {
            let (manifest, found) = repair(&folder, &self.engine)?;
            problems.extend(found);
            if self.release.is_none() {
                self.manifest = FeedFolder::mark_if_inside(manifest, &folder);
            }
        }
        Ok(problems)
    }

    /// Writes a new version of a keyed store into another folder, from any K shards. The new version
    /// appears whole or not at all, and this version stays as it is.
    ///
    /// # Errors
    ///
    /// - [`Invalid`] if the store is not keyed, the changes do not suit its rows, or the folder is this
    ///   version's or may not be replaced.
    /// - [`Limit`] if a key or a line is too large, or the changes do not fit the pages. See
    ///   [`Changes::spare`].
    /// - [`Malformed`] if too little is left of the shards, or their data is not what the manifest
    ///   describes.
    /// - [`Io`] if reading or writing fails, and [`Cancelled`] if the engine is cancelled.
    ///
    /// [`Cancelled`]: crate::ErrorKind::Cancelled
    /// [`Invalid`]: crate::ErrorKind::Invalid
    /// [`Io`]: crate::ErrorKind::Io
    /// [`Limit`]: crate::ErrorKind::Limit
    /// [`Malformed`]: crate::ErrorKind::Malformed
    pub fn update(&self, changes: Changes, folder: impl Into<Output>) -> Result<Self> {
        let output = folder.into();
        // The old version's files may be links into another folder.
        let shards = (0..self.manifest.code().nodes()).map(|node| self.shard_path(node));
        let mut files =
            shards.chain([self.folder.join(super::MANIFEST)]).flat_map(|path| path.canonicalize());
        let current = Path::new(".").join(&self.folder).canonicalize().at(&self.folder)?;
        ensure!(
            !output
                .path
                .canonicalize()
                .is_ok_and(|target| target == current || files.any(|file| parent(&file) == target)),
            Invalid,
            "an update leaves the old version as it is, since nodes and clients still use it: choose another folder"
        );
        let survey = Survey::new(&self.folder)?;
        let (manifest, mut notes) = changes.apply(&survey, &output, &self.engine)?;
        notes.extend(survey.manifest_fault.iter().map(stand_in_note));
        Ok(Self {
            folder: output.path,
            manifest,
            release: None,
            notes: notes.into_iter().collect(),
            engine: self.engine.clone(),
        })
    }

    /// Writes out the original files, the table's values or the keyed rows, from any K shards. Returns
    /// the files' names.
    ///
    /// # Errors
    ///
    /// - [`Invalid`] if a file is in the way, another system stores the objects, or a set has a key
    ///   that cannot be written as a line.
    /// - [`Malformed`] if too little is left of the shards, their data is not what the manifest
    ///   describes, or a name would lie outside the folder.
    /// - [`Io`] if reading or writing fails, and [`Cancelled`] if the engine is cancelled.
    ///
    /// [`Cancelled`]: crate::ErrorKind::Cancelled
    /// [`Invalid`]: crate::ErrorKind::Invalid
    /// [`Io`]: crate::ErrorKind::Io
    /// [`Malformed`]: crate::ErrorKind::Malformed
    pub fn restore(&mut self, folder: impl Into<Output>) -> Result<Vec<String>> {
        let output = folder.into();
        self.manifest.expect_whole_list()?;
        let surveys = self.folders().into_iter().map(|folder| Survey::new(&folder));
        let surveys = surveys.collect::<Result<Vec<_>>>()?;
        restore(&surveys, &output.path, output.may_replace, &self.engine)?;
        let faults = surveys.iter().filter_map(|survey| survey.manifest_fault.as_ref());
        self.notes = faults.map(stand_in_note).collect();
        if self.release.is_none() {
            self.manifest = FeedFolder::mark_if_inside(surveys[0].manifest.clone(), &self.folder);
        }
        Ok(self.manifest.contents().file_names().into_iter().map(String::from).collect())
    }
}

/// The copy has the checksum that the shards' headers name, so it is the manifest itself.
fn stand_in_note(fault: &crate::Error) -> Note {
    Note::warning(message!["using the shards' copy of the manifest: ", fault.message()])
}
