//! What a keyed store is made from, and what an update changes.

use std::{fmt, path::Path};

use super::{
    build::{Origin, build},
    sorter::Sorter,
    update::patch,
};
use crate::{
    Csv, Engine, Field, Manifest, Output, Result,
    client::function::not_keyed,
    error::{Note, Setting, ensure, error},
    pages::rows::RowFormat,
    secrecy::system_random,
    store::{FileSet, Survey, encode::Encoder},
    table::KeyedFile,
};

/// The room that a new store leaves for updates, in percent.
const DEFAULT_SPARE: u32 = 5;
const MAX_SPARE: u32 = 1000;

/// Puts a program's keys and values into a sorter.
type Feeder<'a> = Box<dyn FnOnce(&mut Sorter) -> Result<()> + 'a>;

/// Keys with their rows, for [`Store::encode`](crate::Store::encode) over
/// [`Field::GF256`](crate::Field::GF256). A key is exact bytes, and may have many rows.
///
/// ```
/// use vsum::{Changes, Client, Code, Field, Keyed, Row, Store};
///
/// # let temporary = tempfile::tempdir()?;
/// # let [monday, tuesday] = ["1", "2"].map(|name| temporary.path().join(name));
/// let code = Code::reed_solomon(Field::GF256, 3, 2)?;
/// let store = Store::encode(Keyed::pairs([("ada", "1815"), ("alan", "1912")]), monday, &code)?;
/// let store = store.update(Changes::new().delete("alan").put("emmy", "1882"), tuesday)?;
///
/// let found = store.lookup(&Client::new(store.manifest()), ["emmy", "alan"])?.result;
/// assert_eq!(found[0].rows, [Row::Value(b"1882".into())]);
/// assert!(found[1].rows.is_empty());
/// # Ok::<(), vsum::Error>(())
/// ```
#[must_use]
pub struct Keyed<'a> {
    source: Source<'a>,
    spare: u32,
}

enum Source<'a> {
    Rows(Csv, String),
    Lines(Csv),
    Program(RowFormat, Feeder<'a>),
}

impl<'a> Keyed<'a> {
    fn new(source: Source<'a>) -> Self {
        Self { source, spare: DEFAULT_SPARE }
    }

    /// The rows of a CSV or JSON Lines file, under the text of this column or member.
    pub fn rows(file: Csv, key: impl Into<String>) -> Self {
        Self::new(Source::Rows(file, key.into()))
    }

    /// A set, with a key for each line of a file that is not empty.
    pub fn lines(file: Csv) -> Self {
        Self::new(Source::Lines(file))
    }

    /// Values under their keys. They are read once, and are not all held in memory.
    pub fn pairs(
        pairs: impl IntoIterator<Item = (impl AsRef<[u8]>, impl AsRef<[u8]>)> + 'a,
    ) -> Self {
        let feed = |sorter: &mut Sorter| {
            pairs
                .into_iter()
                .try_for_each(|(key, value)| sorter.put(key.as_ref(), Some(value.as_ref())))
        };
        Self::new(Source::Program(RowFormat::Values, Box::new(feed)))
    }

    /// A set of these keys.
    pub fn set(keys: impl IntoIterator<Item: AsRef<[u8]>> + 'a) -> Self {
        let feed = |sorter: &mut Sorter| {
            keys.into_iter().try_for_each(|key| sorter.put(key.as_ref(), None))
        };
        Self::new(Source::Program(RowFormat::Set, Box::new(feed)))
    }

    /// Leaves room for updates to add this many percent to the entries' bytes, up to 1000. Default: 5.
    pub fn spare(self, percent: u32) -> Self {
        Self { spare: percent, ..self }
    }

    pub(in crate::store) fn encode(
        self,
        output: &Output,
        encoder: &Encoder,
    ) -> Result<(Manifest, Vec<Note>)> {
        let field = encoder.code.field();
        ensure!(
            field == Field::GF256,
            Invalid,
            "keys are stored over {}, not {field}",
            Field::GF256
        );
        check_spare(self.spare)?;
        let staging = output.staging(FileSet::Store)?;
        let scratch = staging.path();
        let mut sorter = fresh_sorter(scratch)?;
        let mut notes = Vec::new();
        let open = |file: &Csv| KeyedFile::open(file, scratch, encoder.engine);
        let mut put = |key: &[u8], row: Option<&[u8]>| sorter.put(key, row);
        let (stem, rows) = match self.source {
            Source::Rows(file, key) => {
                (file.stem(), open(&file)?.rows(&key, None, &mut notes, &mut put)?)
            }
            Source::Lines(file) => {
                open(&file)?.lines(&mut notes, &mut |key| put(key, None))?;
                (file.stem(), RowFormat::Set)
            }
            Source::Program(rows, feed) => feed(&mut sorter).map(|()| ("keys".into(), rows))?,
        };
        let extension = match rows {
            RowFormat::Set => "txt",
            RowFormat::Csv { .. } => "csv",
            RowFormat::JsonLines { .. } | RowFormat::Values => "jsonl",
        };
        let origin = Origin { name: format!("{stem}.{extension}"), rows, previous: None };
        Ok((build(sorter, origin, self.spare, (staging, encoder), &mut notes)?, notes))
    }
}

fn check_spare(percent: u32) -> Result<()> {
    ensure!(
        percent <= MAX_SPARE,
        Limit,
        [Setting::Spare, format!(" takes at most {MAX_SPARE} percent")]
    );
    Ok(())
}

fn fresh_sorter(scratch: &Path) -> Result<Sorter> {
    let mut salt = [0; 32];
    system_random(&mut salt)?;
    Sorter::new(salt, scratch)
}

/// What [`Store::update`](crate::Store::update) changes. Deletions come first, so a key that is
/// both deleted and put is there afterwards.
#[derive(Clone, Default)]
#[must_use]
pub struct Changes {
    deleted: Vec<Vec<u8>>,
    delete_files: Vec<Csv>,
    put: Vec<(Vec<u8>, Vec<u8>)>,
    put_files: Vec<Csv>,
    spare: Option<u32>,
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

    /// Deletes the key on each line of a file.
    pub fn delete_file(mut self, keys: Csv) -> Self {
        self.delete_files.push(keys);
        self
    }

    /// Gives a key of a store of [pairs](Keyed::pairs) this value, in place of all that it had. Put a
    /// key several times for several values. For a set, the value must be empty.
    pub fn put(mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Self {
        self.put.push((key.as_ref().to_vec(), value.as_ref().to_vec()));
        self
    }

    /// Replaces all the rows of each key that a file names. The file is of the kind that the store was
    /// made from, and a CSV has the same columns in any order.
    pub fn put_file(mut self, rows: Csv) -> Self {
        self.put_files.push(rows);
        self
    }

    /// Lays all the pages out afresh, with room for this many percent more. That is the way on when
    /// they are too full, but the new shards then have nothing in common with the old.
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
        check_spare(self.spare.unwrap_or(0))?;
        let staging = output.staging(FileSet::Store)?;
        let mut sorter = match self.spare {
            None => Sorter::new(layout.salt, staging.path())?,
            Some(_) => {
                let mut sorter = fresh_sorter(staging.path())?;
                survey.each_entry(&layout, engine, |entry| sorter.keep(entry))?;
                sorter
            }
        };
        let mut notes = self.feed(&pages.rows, &mut sorter, staging.path(), engine)?;
        let target = (staging, &Encoder { engine, code: survey.manifest.code() });
        let manifest = match self.spare {
            None => patch(survey, (pages, layout), sorter, target, &mut notes)?,
            Some(spare) => {
                let previous = Some(survey.manifest.shape().store_id());
                let origin =
                    Origin { name: pages.name.clone(), rows: pages.rows.clone(), previous };
                build(sorter, origin, spare, target, &mut notes)?
            }
        };
        Ok((manifest, notes))
    }

    fn feed(
        &self,
        rows: &RowFormat,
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
        self.deleted.iter().try_for_each(|key| sorter.delete(key))?;
        for file in &self.delete_files {
            KeyedFile::open(file, scratch, engine)?
                .lines(&mut notes, &mut |key| sorter.delete(key))?;
        }
        for (key, value) in &self.put {
            match rows {
                RowFormat::Values => sorter.put(key, Some(value))?,
                RowFormat::Set if value.is_empty() => sorter.put(key, None)?,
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
            let file = KeyedFile::open(file, scratch, engine)?;
            file.rows_like(rows, &mut notes, &mut |key, row| sorter.put(key, row))?;
        }
        Ok(notes)
    }
}

impl fmt::Debug for Keyed<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Keyed").field("spare", &self.spare).finish_non_exhaustive()
    }
}

impl fmt::Debug for Changes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Changes").field("spare", &self.spare).finish_non_exhaustive()
    }
}
