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
    keyed::{
        kind::KeyKind,
        pages::rows::{KeyNames, RowFormat},
    },
    store::{FileSet, encode::Encoder},
    table::{
        Earlier, KeyedFile, KeysInMemory,
        format::{Findings, Format},
    },
};

/// The room that a new store leaves for updates, in percent.
pub(super) const DEFAULT_SPARE: u32 = 5;
const MAX_SPARE: u32 = 1000;

/// Passes on each of a program's keys, with its value if it has one.
type Feed<'a> = dyn FnOnce(&mut dyn FnMut(&[u8], Option<&[u8]>) -> Result<()>) -> Result<()> + 'a;
pub(in crate::store) struct Feeder<'a>(Box<Feed<'a>>);

/// Keys with their rows, for [`Store::encode`](crate::Store::encode) over
/// [`Field::GF256`](crate::Field::GF256). A key may have many rows. It is exact bytes, unless it has
/// another [kind](Keyed::kind).
///
/// Keys that look like a mistake are refused, since they would make the keys that were meant seem absent: padded
/// ones, say, or the lines of a hosts file. The error names the setting that settles it.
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
    Program(RowFormat, Format, Feeder<'a>),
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
        let feed: Box<Feed> = Box::new(|put| {
            pairs.into_iter().try_for_each(|(key, value)| put(key.as_ref(), Some(value.as_ref())))
        });
        Self::new(Source::Program(RowFormat::Values, Format::default(), Feeder(feed)))
    }

    /// A set of these keys.
    pub fn set(keys: impl IntoIterator<Item: AsRef<[u8]>> + 'a) -> Self {
        let feed: Box<Feed> =
            Box::new(|put| keys.into_iter().try_for_each(|key| put(key.as_ref(), None)));
        Self::new(Source::Program(RowFormat::Set, Format::default(), Feeder(feed)))
    }

    /// Says what the keys are. Default: exact bytes. Giving [`KeyKind::Text`] says that they are exact whatever
    /// they look like.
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
    pub fn kind(mut self, kind: KeyKind) -> Self {
        self.format().has_exact_keys = kind.is_text();
        Self { kind, ..self }
    }

    /// As [`TextFile::as_written`], for keys from a file or from memory.
    pub fn as_written(mut self) -> Self {
        self.format().is_as_written = true;
        self
    }

    /// Allows a store with no keys, in which every look-up finds nothing.
    pub fn allow_empty(mut self) -> Self {
        self.format().occasion.takes_no_keys = true;
        self
    }

    pub(in crate::store) fn format(&mut self) -> &mut Format {
        match &mut self.source {
            Source::Rows(file, _) | Source::Lines(file) => &mut file.format,
            Source::Program(_, format, _) => format,
        }
    }

    /// Makes each of the [rows](Keyed::rows) a range of addresses or numbers, from its key up to and
    /// including what this column or member has. The empty name says that the rows are no ranges, although they
    /// look so.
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
        let (origin, _) = self.read(&mut sorter, &target, None, &mut notes)?;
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
            to.as_deref().is_none_or(str::is_empty)
                || (kind.has_ranges() && matches!(source, Source::Rows(..))),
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

    /// Reads all of the keys and rows into the sorter. A file with the columns of `earlier` keeps their order.
    pub(super) fn read(
        mut self,
        sorter: &mut Sorter,
        target: &Target,
        earlier: Option<&RowFormat>,
        notes: &mut Vec<Note>,
    ) -> Result<(Origin, Findings)> {
        *self.format() = self.format().clone().for_keys();
        let Self { source, kind, to, .. } = self;
        let open =
            |file: &TextFile| KeyedFile::open(file, kind, target.staging.path(), target.engine());
        let mut put = |key: &[u8], row: Option<&[u8]>| sorter.put(key, row);
        let (stem, (rows, findings)) = match source {
            Source::Rows(file, key) => {
                let names = KeyNames { key: &key, to: to.as_deref() };
                let earlier = earlier.map_or(Earlier::None, Earlier::Preferred);
                (file.stem(), open(&file)?.rows(names, earlier, notes, &mut put)?)
            }
            Source::Lines(file) => (file.stem(), open(&file)?.lines(None, notes, &mut put)?),
            Source::Program(rows, format, Feeder(feed)) => {
                let mut keys = KeysInMemory::new(kind, &format, true);
                feed(&mut |key, value| {
                    keys.check(key, value.is_none());
                    sorter.push_written(Action::Put, key, value)
                })?;
                keys.finish()?;
                ("keys".into(), (rows, Findings { format, has_last_line_end: true, members: None }))
            }
        };
        let extension = match rows {
            RowFormat::Set | RowFormat::Counts => "txt",
            RowFormat::Csv { .. } => "csv",
            RowFormat::JsonLines { .. } | RowFormat::Values => "jsonl",
        };
        let name = format!("{stem}.{extension}");
        let is_exact = kind.is_text() && findings.format.trusts_keys();
        let key_lengths = sorter.key_lengths(Some(&[])).filter(|_| !is_exact);
        let reading = findings.format.for_store();
        let (previous, list_keys) = (None, None);
        Ok((
            Origin { name, rows, key_kind: kind, previous, list_keys, key_lengths, reading },
            findings,
        ))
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
