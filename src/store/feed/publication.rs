//! What to publish, and what came of it.

use std::time::Duration;

use crate::{Changes, Field, Input, Manifest, TextFile, error::Note, feed::Release};

/// A list's next release, which [`Publication::publish`] writes into a feed. Every setting that is left out
/// stays as it was in the last release.
///
/// ```
/// use vsum::{Changes, Client, Engine, Keyed, Store, feed::{Publication, SigningKey}};
///
/// # let temporary = tempfile::tempdir()?;
/// # let [feed, key_file] = ["feed", "key"].map(|name| temporary.path().join(name));
/// SigningKey::create(&key_file, None)?;
/// let key = SigningKey::open(&key_file, || unreachable!("it has no password"))?;
///
/// let first = Publication::dump(Keyed::set(["ada", "alan"])).name("people");
/// first.publish(&feed, &key, &Engine::default())?;
/// let second = Publication::changes(Changes::new().delete("alan"));
/// assert_eq!(second.publish(&feed, &key, &Engine::default())?.release.number, 2);
///
/// let list = Store::open(&feed)?;
/// assert!(list.lookup(&Client::new(list.manifest()), ["alan"])?.result[0].rows.is_empty());
/// # Ok::<(), vsum::Error>(())
/// ```
#[derive(Debug)]
#[must_use]
pub struct Publication<'a> {
    pub(super) content: Content<'a>,
    pub(super) settings: Settings,
}

#[derive(Debug)]
pub(super) enum Content<'a> {
    Dump(Box<Input<'a>>),
    DumpAsBefore(Vec<TextFile>),
    Changes(Changes),
    Renewal,
}

#[derive(Debug, Default)]
pub(super) struct Settings {
    pub name: Option<String>,
    pub number: Option<u64>,
    pub lifetime: Option<Duration>,
    pub nodes: Option<usize>,
    pub need: Option<usize>,
    pub field: Option<Field>,
    pub is_forced: bool,
}

impl<'a> Publication<'a> {
    fn new(content: Content<'a>) -> Self {
        Self { content, settings: Settings::default() }
    }

    /// All of the data, as for [`Store::encode`](crate::Store::encode). The feed remembers how it is read.
    pub fn dump(input: impl Into<Input<'a>>) -> Self {
        Self::new(Content::Dump(Box::new(input.into())))
    }

    /// All of the data, to be read as the last dump was. A file's own settings come first, and are remembered
    /// too. In a new feed, these are plain [`Files`](crate::Files).
    pub fn dump_as_before(files: impl IntoIterator<Item = TextFile>) -> Self {
        Self::new(Content::DumpAsBefore(files.into_iter().collect()))
    }

    /// Changes to a keyed list. Their files are read as its dumps are. [`Changes::spare`] asks for a new base.
    pub fn changes(changes: Changes) -> Self {
        Self::new(Content::Changes(changes))
    }

    /// The same data, with a new expiry.
    pub fn renewal() -> Self {
        Self::new(Content::Renewal)
    }

    fn with(mut self, change: impl FnOnce(&mut Settings)) -> Self {
        change(&mut self.settings);
        self
    }

    /// The list's name, which the first release needs, and no later one can change.
    pub fn name(self, name: impl Into<String>) -> Self {
        self.with(|settings| settings.name = Some(name.into()))
    }

    /// The release's number, in place of the next. A feed that replaces a lost one must start above it.
    pub fn number(self, number: u64) -> Self {
        self.with(|settings| settings.number = Some(number))
    }

    /// How long clients will take the release for. At first: 7 days.
    pub fn expires(self, lifetime: Duration) -> Self {
        self.with(|settings| settings.lifetime = Some(lifetime))
    }

    /// N, the number of nodes in the Reed-Solomon code. At first: 3.
    pub fn nodes(self, nodes: usize) -> Self {
        self.with(|settings| settings.nodes = Some(nodes))
    }

    /// K, the number of nodes that hold all of the data between them. At first: 2.
    pub fn need(self, need: usize) -> Self {
        self.with(|settings| settings.need = Some(need))
    }

    /// A table's field. At first: [`Field::P61`].
    pub fn field(self, field: Field) -> Self {
        self.with(|settings| settings.field = Some(field))
    }

    /// Whether to publish a release that is empty, an error page or cut short; drops over half of the list; has an
    /// entry far wider than any before; changes its kind, columns or number of nodes; or shows what was left out.
    pub fn force(self, is_forced: bool) -> Self {
        self.with(|settings| settings.is_forced = is_forced)
    }
}

/// A release that is now the feed's newest.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Published {
    /// Its name, number and times.
    pub release: Release,
    /// The manifest of its highest store, which leads to [the others](Manifest::stores).
    pub manifest: Manifest,
    /// The bytes that a node with the last release must fetch.
    pub new_bytes: u64,
    /// For a keyed list, how many keys were added, given other rows, and deleted.
    pub changed_keys: Option<[u64; 3]>,
    /// What was left out, or costs more than it need.
    pub notes: Vec<Note>,
}
