//! The files that keyed stores are made from: CSV, JSON Lines and lists.
//!
//! `columns`, `json` and `list` each read one form, and hand its keys to an `intake`. That normalises
//! them, counts what was left out, and refuses the file if its `doubts` are not settled.

mod columns;
mod doubts;
mod exactness;
mod intake;
mod json;
mod keys_file;
mod lines;
mod list;
mod members;
mod misgivings;
mod ranges;
mod syntax;
mod write;

use std::path::Path;

use vsum_engine::unstable::bulk::{Cancelling, EngineExt};

pub(crate) use self::{columns::Earlier, misgivings::KeysInMemory, write::RowWriter};
use self::{
    intake::{Intake, Put},
    lines::{Beginning, Lines},
    ranges::UnnamedEnds,
};
use super::{
    format::Findings,
    remedy::{Attempt, Flag, Refusal},
    source::Source,
    text::Text,
};
use crate::{
    Engine, Result, TextFile,
    error::{Context, Note, ensure, error},
    keyed::{
        kind::KeyKind,
        pages::rows::{KeyNames, RowFormat},
    },
};

pub(crate) struct KeyedFile<'a> {
    settings: TextFile,
    kind: KeyKind,
    source: Source,
    engine: &'a Engine,
}

impl<'a> KeyedFile<'a> {
    /// The copy of a pipe goes in `scratch`.
    pub fn open(
        file: &TextFile,
        kind: KeyKind,
        scratch: &Path,
        engine: &'a Engine,
    ) -> Result<Self> {
        let (settings, source) = file.open_or_stdin(scratch)?;
        Ok(Self { settings, kind, source, engine })
    }

    /// Reads a list. `store` is the format that it must have.
    pub fn lines(
        self,
        store: Option<&RowFormat>,
        notes: &mut Vec<Note>,
        put: Put,
    ) -> Result<(RowFormat, Findings)> {
        self.read(store.is_none(), notes, put, |text, intake| list::read(text, store, intake))
    }

    /// Reads a list of keys to delete, in which any counts do not matter.
    pub fn deletions(
        self,
        notes: &mut Vec<Note>,
        visit: &mut dyn FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        self.lines(Some(&RowFormat::Counts), notes, &mut |key, _| visit(key)).map(drop)
    }

    /// Reads CSV or JSON Lines, whichever the file is. An empty name for `to` says that the rows are no ranges.
    pub fn rows(
        self,
        KeyNames { key, to }: KeyNames,
        earlier: Earlier,
        notes: &mut Vec<Note>,
        put: Put,
    ) -> Result<(RowFormat, Findings)> {
        let store = earlier.required();
        let may_be_ranges = to.is_none() && store.is_none() && !self.settings.format.has_exact_keys;
        let ends = UnnamedEnds::new(self.kind, key).filter(|_| may_be_ranges);
        let names = KeyNames { key, to: to.filter(|name| !name.is_empty()) };
        self.read(store.is_none(), notes, put, |text, intake| {
            let Beginning { characters: start, last_comment } =
                Lines::new(text.decoded()?).beginning(intake.format)?;
            let is_json = matches!(start.as_bytes(), [b'{', b'"' | b'}', ..])
                && intake.format.delimiter.is_none();
            match store {
                Some(store) if start.is_empty() => Ok(store.clone()),
                None if start.is_empty() => Err(error!(Invalid, "the file has no rows").into()),
                Some(RowFormat::JsonLines { .. }) if !is_json => {
                    let cause =
                        error!(Invalid, "the store was made from JSON Lines, and this is not that");
                    Err(Refusal::from(cause).offer_comment(&start))
                }
                Some(RowFormat::Csv { .. }) if is_json => {
                    let cause =
                        error!(Invalid, "the store was made from CSV, and this is JSON Lines");
                    Err(Refusal::from(cause)
                        .offer([Flag::Delimiter(b',')], "if it is CSV after all"))
                }
                _ if is_json => json::read(text, names, ends, intake),
                _ => columns::read(text, names, earlier, ends, intake).map_err(|refusal| {
                    let has_key =
                        |comment: &str| comment.to_lowercase().contains(&key.to_lowercase());
                    match last_comment.filter(|_| intake.format.header_line.is_none()) {
                        _ if start.starts_with('[') => json::refuse_array(refusal),
                        Some((line, comment)) => refusal.offer_if(
                            has_key(&comment),
                            [Flag::HeaderLine(line)],
                            "if that comment is the header",
                        ),
                        None if intake.misgivings.keys == 0 => refusal.offer_comment(&start),
                        None => refusal,
                    }
                }),
            }
        })
    }

    /// Reads a file of rows to put into a store, which has the form that the store was made from.
    pub fn rows_like(self, store: &RowFormat, notes: &mut Vec<Note>, put: Put) -> Result<()> {
        let (_, findings) = match store.key_names() {
            Some(names) => self.rows(names, Earlier::Required(store), notes, put),
            None if *store == RowFormat::Values => Err(error!(
                Invalid,
                "the store was made from a program's bytes, so no file has its rows: use Changes::put in the library"
            )),
            None => self.lines(Some(store), notes, put),
        }?;
        ensure!(
            !findings.format.has_shared_rows,
            Invalid,
            "the store's keys come out of an array, so rows share keys. Putting a row would lose the others \
             under its keys, and leave its old copies under other keys: encode or publish a full dump"
        );
        Ok(())
    }

    /// Runs `read` on the file. `is_new_store` says that the file is all that a store will have.
    fn read<T>(
        self,
        is_new_store: bool,
        notes: &mut Vec<Note>,
        put: Put,
        read: impl FnOnce(&mut Text, &mut Intake) -> Attempt<T>,
    ) -> Result<(T, Findings)> {
        let Self { settings, kind, source, engine } = self;
        let mut file = Cancelling::new(engine, source);
        let attempt = || -> Result<_> {
            let mut intake = Intake::new(kind, &settings.format, is_new_store, put);
            let mut text = Text::new(&mut file, &settings.format)?;
            let outcome = read(&mut text, &mut intake)?;
            let members = intake.members.take();
            let (format, found) = intake.finish()?;
            notes.extend(found.into_iter().map(|note| settings.about_file(note)));
            Ok((outcome, Findings { format, has_last_line_end: text.has_last_line_end, members }))
        };
        let outcome = attempt();
        engine.check_cancelled().and(outcome).at(&settings.path)
    }
}
