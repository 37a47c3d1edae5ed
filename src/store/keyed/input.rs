//! What a keyed store is made from.

use std::fmt;

use super::{
    record::Action,
    sorter::Sorter,
    write::{Origin, Target},
};
use crate::{
    Field, Manifest, Output, Result, TextFile,
    error::{Note, Setting, ensure},
    key_kind::KeyKind,
    pages::rows::{KeyNames, RowFormat},
    store::{FileSet, encode::Encoder},
    table::KeyedFile,
};

/// The room that a new store leaves for updates, in percent.
pub(super) const DEFAULT_SPARE: u32 = 5;
const MAX_SPARE: u32 = 1000;

/// Puts a program's keys and values into a sorter.
type Feed<'a> = dyn FnOnce(&mut Sorter) -> Result<()> + 'a;
pub(in crate::store) struct Feeder<'a>(Box<Feed<'a>>);

/// Keys with their rows, for [`Store::encode`](crate::Store::encode) over
/// [`Field::GF256`](crate::Field::GF256). A key may have many rows. It is exact bytes, unless it has
/// another [kind](Keyed::kind).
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
    pub(in crate::store) source: Source<'a>,
    pub(in crate::store) kind: KeyKind,
    pub(in crate::store) to: Option<String>,
    pub(in crate::store) spare: u32,
}

pub(in crate::store) enum Source<'a> {
    Rows(TextFile, String),
    Lines(TextFile),
    Program(RowFormat, Feeder<'a>),
}

impl<'a> Keyed<'a> {
    fn new(source: Source<'a>) -> Self {
        Self { source, kind: KeyKind::Text, to: None, spare: DEFAULT_SPARE }
    }

    /// The rows of a CSV or JSON Lines file, under the text of this column or member.
    ///
    /// A member may be a path, such as `affected.package.name`. Where that leads through arrays, the row is
    /// stored under each key that it finds.
    pub fn rows(file: TextFile, key: impl Into<String>) -> Self {
        Self::new(Source::Rows(file, key.into()))
    }

    /// A set, with a key for each line of a file that is not empty.
    ///
    /// With a [kind](Keyed::kind) of key, the file is a list as people publish them: it may have comments,
    /// and be a hosts file, adblock rules, wildcards or `HASH:count`. A line that is no entry is an error,
    /// unless it is to be [skipped](TextFile::skip_invalid).
    pub fn lines(file: TextFile) -> Self {
        Self::new(Source::Lines(file))
    }

    /// Values under their keys. They are read once, and are not all held in memory.
    pub fn pairs(
        pairs: impl IntoIterator<Item = (impl AsRef<[u8]>, impl AsRef<[u8]>)> + 'a,
    ) -> Self {
        let feed = |sorter: &mut Sorter| {
            pairs.into_iter().try_for_each(|(key, value)| {
                sorter.push_written(Action::Put, key.as_ref(), Some(value.as_ref()))
            })
        };
        Self::new(Source::Program(RowFormat::Values, Feeder(Box::new(feed))))
    }

    /// A set of these keys.
    pub fn set(keys: impl IntoIterator<Item: AsRef<[u8]>> + 'a) -> Self {
        let feed = |sorter: &mut Sorter| {
            keys.into_iter()
                .try_for_each(|key| sorter.push_written(Action::Put, key.as_ref(), None))
        };
        Self::new(Source::Program(RowFormat::Set, Feeder(Box::new(feed))))
    }

    /// Says what the keys are. Default: exact bytes.
    ///
    /// ```
    /// use vsum::{Client, Code, Field, Keyed, Store, keyed::KeyKind};
    ///
    /// # let folder = tempfile::tempdir()?;
    /// let blocks = Keyed::set(["192.0.2.0/24", "192.0.2.128/25"]).kind(KeyKind::Ip);
    /// let store = Store::encode(blocks, folder.path(), &Code::reed_solomon(Field::GF256, 3, 2)?)?;
    ///
    /// let found = store.lookup(&Client::new(store.manifest()), ["192.0.2.200"])?.result;
    /// assert_eq!(found[0].matches, ["192.0.2.128/25", "192.0.2.0/24"]);
    /// # Ok::<(), vsum::Error>(())
    /// ```
    pub fn kind(self, kind: KeyKind) -> Self {
        Self { kind, ..self }
    }

    /// Makes each of the [rows](Keyed::rows) a range of addresses or numbers, from its key up to and
    /// including what this column or member has.
    pub fn to(self, last: impl Into<String>) -> Self {
        Self { to: Some(last.into()), ..self }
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
        let (spare, mut notes) = (self.spare, Vec::new());
        let (mut sorter, target) = self.prepare(output, encoder)?;
        let origin = self.read(&mut sorter, &target, &mut notes)?;
        Ok((sorter.lay_out(origin, spare, target, &mut notes)?, notes))
    }

    /// Checks the settings, and makes the places for the keys and for the store.
    pub(super) fn prepare<'e>(
        &self,
        output: &Output,
        encoder: &'e Encoder,
    ) -> Result<(Sorter, Target<'e>)> {
        let field = encoder.code.field();
        ensure!(
            field == Field::GF256,
            Invalid,
            "keys are stored over {}, not {field}",
            Field::GF256
        );
        check_spare(self.spare)?;
        let Self { source, kind, to, .. } = self;
        ensure!(
            to.is_none() || (kind.has_ranges() && matches!(source, Source::Rows(..))),
            Invalid,
            [
                Setting::To,
                " names the last of a range, and needs ",
                Setting::Key,
                " with ",
                KeyKind::Ip.hint(),
                " or ",
                KeyKind::Number.hint()
            ]
        );
        let staging = output.staging(FileSet::Store)?;
        Ok((Sorter::new(*kind, staging.path())?, Target { staging, encoder }))
    }

    /// Reads all of the keys and rows into the sorter.
    pub(super) fn read(
        self,
        sorter: &mut Sorter,
        target: &Target,
        notes: &mut Vec<Note>,
    ) -> Result<Origin> {
        let Self { source, kind, to, .. } = self;
        let open =
            |file: &TextFile| KeyedFile::open(file, kind, target.staging.path(), target.engine());
        let mut put = |key: &[u8], row: Option<&[u8]>| sorter.put(key, row);
        let (stem, rows) = match source {
            Source::Rows(file, key) => {
                let names = KeyNames { key: &key, to: to.as_deref() };
                (file.stem(), open(&file)?.rows(names, None, notes, &mut put)?)
            }
            Source::Lines(file) => (file.stem(), open(&file)?.lines(None, notes, &mut put)?),
            Source::Program(rows, Feeder(feed)) => feed(sorter).map(|()| ("keys".into(), rows))?,
        };
        let extension = match rows {
            RowFormat::Set | RowFormat::Counts => "txt",
            RowFormat::Csv { .. } => "csv",
            RowFormat::JsonLines { .. } | RowFormat::Values => "jsonl",
        };
        let name = format!("{stem}.{extension}");
        Ok(Origin { name, rows, key_kind: kind, previous: None, list_keys: None })
    }
}

pub(super) fn check_spare(percent: u32) -> Result<()> {
    ensure!(
        percent <= MAX_SPARE,
        Limit,
        [Setting::Spare, format!(" takes at most {MAX_SPARE} percent")]
    );
    Ok(())
}

impl fmt::Debug for Keyed<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Keyed")
            .field("kind", &self.kind)
            .field("spare", &self.spare)
            .finish_non_exhaustive()
    }
}
