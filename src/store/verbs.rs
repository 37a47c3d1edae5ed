//! What can be done with a store.

use std::path::{Path, PathBuf};

use super::{
    Changes, Input, Output, Problem, Survey, inspect::verify_shard, parent, read_manifest,
    repair::repair, restore::restore, shard_path,
};
use crate::{
    Code, Engine, Manifest, Result,
    error::{Context, Note, ensure, message},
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
    notes: Notes,
    engine: Engine,
}

/// Both forms are kept, since both are handed out by reference.
#[derive(Debug, Clone)]
struct Notes {
    typed: Vec<Note>,
    lines: Vec<String>,
}

impl FromIterator<Note> for Notes {
    fn from_iter<I: IntoIterator<Item = Note>>(notes: I) -> Self {
        let typed: Vec<_> = notes.into_iter().collect();
        Self { lines: typed.iter().map(Note::to_string).collect(), typed }
    }
}

impl Store {
    /// Codes [`Files`](crate::Files) or [`Keyed`](crate::Keyed) rows over
    /// [`Field::GF256`](crate::Field::GF256), or a [`Csv`](crate::Csv) or a [`Table`](crate::Table) over a prime field, into a
    /// new store. It appears whole or not at all.
    pub fn encode<'a>(
        input: impl Into<Input<'a>>,
        folder: impl Into<Output>,
        code: &Code,
    ) -> Result<Self> {
        Self::encode_with(input, folder, code, Engine::default())
    }

    /// Like [`Store::encode`], on this engine.
    pub fn encode_with<'a>(
        input: impl Into<Input<'a>>,
        folder: impl Into<Output>,
        code: &Code,
        engine: Engine,
    ) -> Result<Self> {
        let output = folder.into();
        let (manifest, notes) = input.into().encode(&output, code, &engine)?;
        Ok(Self { folder: output.path, manifest, notes: notes.into_iter().collect(), engine })
    }

    /// Opens a store, given as its folder or as its manifest. If a folder's manifest is lost or
    /// damaged, the shards' copy stands in for it, and a [note](Store::notes) says so.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let folder = if path.is_dir() { path } else { parent(path) };
        let (manifest, fault) = match read_manifest(path) {
            Err(_) if path.is_dir() || (path.ends_with(super::MANIFEST) && path.exists()) => {
                Survey::new(folder).map(|survey| (survey.manifest, survey.manifest_fault))?
            }
            read => (read?, None),
        };
        let notes = fault.iter().map(stand_in_note).collect();
        Ok(Self { folder: folder.to_owned(), manifest, notes, engine: Engine::default() })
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

    /// The file that a node's operator needs.
    pub fn shard_path(&self, node: usize) -> PathBuf {
        shard_path(&self.folder, node)
    }

    /// Notes on what was assumed, or may be wrong, in encoding, updating, opening or restoring.
    pub fn typed_notes(&self) -> &[Note] {
        &self.notes.typed
    }

    /// The [notes](Store::typed_notes) as the command prints them.
    pub fn notes(&self) -> &[String] {
        &self.notes.lines
    }

    /// Reads every byte, and lists each file that is damaged, truncated, missing, from another
    /// store, or under another node's name.
    pub fn verify(&self) -> Result<Vec<Problem>> {
        Survey::new(&self.folder)?.problems(&self.engine)
    }

    /// Reads every byte of one shard file by itself, and says what is wrong with it, if anything.
    pub fn verify_shard(path: impl AsRef<Path>, engine: &Engine) -> Result<Option<Problem>> {
        let path = path.as_ref();
        path.metadata().at(path)?;
        let fault = verify_shard(path, engine).err();
        engine.check_cancelled()?;
        Ok(fault.map(|cause| Problem { path: path.to_owned(), node: None, cause }))
    }

    /// Rewrites the files that [`Store::verify`] would name, byte for byte, and says what was wrong.
    /// That works if each block of 4 KiB is sound on some K shards. Otherwise nothing changes.
    pub fn repair(&mut self) -> Result<Vec<Problem>> {
        let (manifest, problems) = repair(&self.folder, &self.engine)?;
        self.manifest = manifest;
        Ok(problems)
    }

    /// Writes a new version of a keyed store into another folder, from any K shards. It appears whole
    /// or not at all, and this version stays as it is.
    pub fn update(&self, changes: Changes, folder: impl Into<Output>) -> Result<Self> {
        let output = folder.into();
        // The old version's files may be links into another folder.
        let shards = (0..self.manifest.code().nodes()).map(|node| self.shard_path(node));
        let mut files =
            shards.chain([self.folder.join(super::MANIFEST)]).flat_map(|path| path.canonicalize());
        let own = Path::new(".").join(&self.folder).canonicalize().at(&self.folder)?;
        ensure!(
            !output
                .path
                .canonicalize()
                .is_ok_and(|target| target == own || files.any(|file| parent(&file) == target)),
            Invalid,
            "an update leaves the old version as it is, since nodes and clients still use it: choose another folder"
        );
        let survey = Survey::new(&self.folder)?;
        let (manifest, mut notes) = changes.apply(&survey, &output, &self.engine)?;
        notes.extend(survey.manifest_fault.iter().map(stand_in_note));
        Ok(Self {
            folder: output.path,
            manifest,
            notes: notes.into_iter().collect(),
            engine: self.engine.clone(),
        })
    }

    /// Writes out the original files, the table's values or the keyed rows, from any K shards. It gives
    /// their names.
    pub fn restore(&mut self, folder: impl Into<Output>) -> Result<Vec<String>> {
        let output = folder.into();
        let survey = Survey::new(&self.folder)?;
        restore(&survey, &output.path, output.may_replace, &self.engine)?;
        self.notes = survey.manifest_fault.iter().map(stand_in_note).collect();
        self.manifest = survey.manifest;
        Ok(self.manifest.contents().file_names().into_iter().map(String::from).collect())
    }
}

fn stand_in_note(fault: &crate::Error) -> Note {
    Note::warning(message!["using the shards' copy of the manifest: ", fault.message()])
}
