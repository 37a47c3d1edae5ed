//! What a store can be made from.

use std::path::{Path, PathBuf};

use super::{
    FileSet, Keyed, MANIFEST, Output, Source,
    encode::Encoder,
    exclude::Pattern,
    find::{Finder, Search},
    gather::{self, FileSource},
};
use crate::{
    Code, Engine, Field, Manifest, Result, StoreKind, Table, TextFile,
    error::{Message, Note, Setting, ensure, error, message},
    manifest::{Contents, contents},
    table::{Columns, Imported, TableCells, format::Findings},
};

/// From this size on, downloading the manifest may well cost a client more than its requests do.
const LARGE_MANIFEST_BYTES: u64 = 4 << 20;

/// What [`Store::encode`](crate::Store::encode) takes: [`Files`], a [`TextFile`] file, a [`Table`], or [`Keyed`] rows.
#[derive(Debug)]
pub struct Input<'a>(pub(super) Kind<'a>);

#[derive(Debug)]
pub(super) enum Kind<'a> {
    Files(Files),
    Csv(TextFile),
    Table(Table<'a>),
    Keyed(Keyed<'a>),
}

impl From<Files> for Input<'_> {
    fn from(files: Files) -> Self {
        Self(Kind::Files(files))
    }
}

impl From<TextFile> for Input<'_> {
    fn from(table: TextFile) -> Self {
        Self(Kind::Csv(table))
    }
}

impl<'a> From<Table<'a>> for Input<'a> {
    fn from(table: Table<'a>) -> Self {
        Self(Kind::Table(table))
    }
}

impl<'a> From<Keyed<'a>> for Input<'a> {
    fn from(rows: Keyed<'a>) -> Self {
        Self(Kind::Keyed(rows))
    }
}

/// Files to store, by default one in each message. They are named by their paths below the folder
/// given, or by their file names.
#[derive(Debug, Clone)]
#[must_use]
pub struct Files {
    paths: Vec<PathBuf>,
    pub(super) search: Search,
    pub(super) arrangement: Arrangement,
    /// For a release, the feed's folder, which is passed over.
    pub(super) feed: Option<PathBuf>,
}

/// A feed saves this in each release, so the names of the variants are part of that format.
#[derive(Debug, Clone, Copy, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Arrangement {
    OneEach,
    Packed,
    Records(usize),
}

impl Files {
    /// These files, and all below these folders. `-` is standard input. A secret signing key is refused, and so
    /// is a link that leads out of them or to something that is excluded.
    pub fn new(paths: impl IntoIterator<Item: AsRef<Path>>) -> Self {
        let paths = paths.into_iter().map(|path| path.as_ref().to_owned()).collect();
        Self { paths, search: Search::default(), arrangement: Arrangement::OneEach, feed: None }
    }

    /// Leaves out files and folders that match a glob, such as `*.tmp`. With a leading `/` it must
    /// match the whole path below the folder given. A glob that matches nothing may be mistyped, so encoding
    /// refuses it.
    ///
    /// # Errors
    ///
    /// [`Invalid`] if the glob is empty or cannot be parsed.
    ///
    /// [`Invalid`]: crate::ErrorKind::Invalid
    pub fn exclude(mut self, glob: &str) -> Result<Self> {
        self.search.excluded.push(glob.parse()?);
        Ok(self)
    }

    /// Like [`Files::exclude`], for a glob that may match nothing.
    ///
    /// # Errors
    ///
    /// As for [`Files::exclude`].
    pub fn exclude_optional(mut self, glob: &str) -> Result<Self> {
        let mut pattern: Pattern = glob.parse()?;
        pattern.is_optional = true;
        self.search.excluded.push(pattern);
        Ok(self)
    }

    /// Stores what links lead to, wherever that is.
    pub fn follow_links(mut self) -> Self {
        self.search.follows_links = true;
        self
    }

    /// Packs the files, several to a message, into messages as long as the longest file. That saves
    /// padding, but the files cannot be summed.
    pub fn pack(self) -> Self {
        Self { arrangement: Arrangement::Packed, ..self }
    }

    /// Cuts the one file into records of this size, named 0, 1, 2 and so on.
    pub fn records(self, bytes: usize) -> Self {
        Self { arrangement: Arrangement::Records(bytes), ..self }
    }

    fn encode(&self, output: &Output, encoder: &Encoder) -> Result<(Manifest, Vec<Note>)> {
        let field = encoder.code.field();
        ensure!(
            field == Field::GF256,
            Invalid,
            "files are stored over {}, not {field}",
            Field::GF256
        );
        let finder =
            Finder::search(&self.paths, &self.search, self.feed.as_ref().unwrap_or(&output.path))?;
        let mut notes = Vec::new();
        let staging = output.staging(FileSet::Store)?;
        let found = finder.finish(&staging)?;
        let contents = match self.arrangement {
            Arrangement::OneEach => gather::one_each(&found),
            Arrangement::Packed => gather::packed(&found),
            Arrangement::Records(bytes) => gather::records(&found, bytes)?,
        };
        let manifest =
            encoder.encode(staging, &contents, &mut FileSource::new(&found, &contents))?;
        if let Contents::Files(files) = &contents {
            let stored: usize = files.iter().map(|file| file.bytes).sum();
            let padded = files.len() * contents.longest(field);
            notes.extend((padded > 2 * stored).then(|| {
                let growth = padded as f64 / stored as f64;
                Note::warning(message![
                    format!(
                        "padding each file to the longest makes them {growth:.1} times as large; "
                    ),
                    Setting::Pack.on(),
                    " avoids that"
                ])
            }));
        }
        Ok((manifest, notes))
    }
}

/// May refuse a table before any of it is written. One from a file comes with what reading that has shown.
pub(super) type ApproveTable<'a> =
    &'a mut dyn FnMut(&contents::Table, Option<&Findings>) -> Result<()>;

impl Input<'_> {
    /// Writes the store, and gives its manifest and notes for the user.
    pub(super) fn encode(
        self,
        output: &Output,
        code: &Code,
        engine: &Engine,
        approve: ApproveTable,
    ) -> Result<(Manifest, Vec<Note>)> {
        let (manifest, mut notes) = self.write(output, &Encoder { engine, code }, approve)?;
        // The store is complete, so a failure to measure its manifest is no reason to fail.
        if let Ok(file) = output.path.join(MANIFEST).metadata() {
            notes.extend(large_manifest_warning(&manifest, file.len()));
        }
        Ok((manifest, notes))
    }

    fn write(
        self,
        output: &Output,
        encoder: &Encoder,
        approve: ApproveTable,
    ) -> Result<(Manifest, Vec<Note>)> {
        let Encoder { engine, code } = *encoder;
        match self.0 {
            Kind::Files(files) => files.encode(output, encoder),
            Kind::Keyed(rows) => rows.encode(output, encoder),
            Kind::Csv(_) | Kind::Table(_) if code.field() == Field::GF256 => {
                Err(error!(Invalid, "a table needs a prime field, such as Field::P61"))
            }
            Kind::Csv(csv) => {
                let staging = output.staging(FileSet::Store)?;
                let Imported { table, mut columns, notes, findings } =
                    csv.import(code, staging.path(), engine)?;
                approve(&table, Some(&findings))?;
                Ok((encoder.encode_table(staging, table, &mut columns)?, notes))
            }
            Kind::Table(table) => {
                let staging = output.staging(FileSet::Store)?;
                let (table, mut cells, notes) = table.import(code, engine)?;
                approve(&table, None)?;
                Ok((encoder.encode_table(staging, table, &mut cells)?, notes))
            }
        }
    }
}

fn large_manifest_warning(manifest: &Manifest, bytes: u64) -> Option<Note> {
    if bytes < LARGE_MANIFEST_BYTES {
        return None;
    }
    let advice = match manifest.kind() {
        StoreKind::Files | StoreKind::PackedFiles => message![
            ": it grows with the number of files. A keyed store, made with ",
            Setting::Key,
            " or ",
            Setting::Lines,
            ", has a manifest of a few KiB however many keys it holds"
        ],
        StoreKind::Table if manifest.labels().is_some() => message![
            ": it holds every label, so leave out columns of text that are not needed with ",
            Setting::Skip
        ],
        StoreKind::Table | StoreKind::Keyed | StoreKind::Records => Message::default(),
    };
    let size = bytes as f64 / f64::from(1 << 20);
    let cause = format!("the manifest takes {size:.1} MiB, and every client must download it");
    Some(Note::warning(message![cause, advice]))
}

impl Source for TableCells<'_> {
    fn read(&mut self, message: usize, offset: usize, bytes: &mut [u8]) -> Result<()> {
        TableCells::read(self, message, offset, bytes);
        Ok(())
    }
}

impl Source for Columns {
    fn read(&mut self, message: usize, offset: usize, bytes: &mut [u8]) -> Result<()> {
        Columns::read(self, message, offset, bytes)
    }
}
