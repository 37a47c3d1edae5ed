//! The files that keyed stores are made from: CSV, JSON Lines and lists.
//!
//! `columns`, `json` and `list` each read one form, and hand its keys to an `intake`. That normalises
//! them, and keeps count of what was left out and of what looks like a mistake.

mod columns;
mod doubts;
mod encodings;
mod exactness;
mod intake;
mod json;
mod lines;
mod list;
mod members;
mod syntax;
mod write;

use std::{io::Read, path::Path};

pub(crate) use self::write::RowWriter;
use self::{
    intake::{Intake, Put},
    lines::{Beginning, Lines},
};
use super::{
    format::Format,
    remedy::{Attempt, Flag, Refusal},
    source::Source,
    text::Text,
};
use crate::{
    Engine, Error, Result, TextFile,
    error::{Context, Note, Setting, error},
    key_kind::KeyKind,
    pages::rows::{KeyNames, RowFormat},
};

pub(crate) struct KeyedFile<'a> {
    settings: TextFile,
    kind: KeyKind,
    source: Source,
    engine: &'a Engine,
}

/// The keys in a file, to be looked up.
#[derive(Clone)]
#[non_exhaustive]
pub struct KeysFile {
    /// Each line that is not empty, as it is written.
    pub keys: Vec<Vec<u8>>,
    /// What was assumed about the file, or looks wrong in it.
    pub notes: Vec<Note>,
    /// Further warnings, which matter only if the store's keys are [exact](KeyKind::Text).
    pub warnings_if_exact: Vec<Note>,
}

impl std::fmt::Debug for KeysFile {
    /// Leaves out the keys, which are the secret.
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("KeysFile").field("keys", &self.keys.len()).finish_non_exhaustive()
    }
}

impl TextFile {
    /// Reads keys to look up, one on each line that is not empty.
    ///
    /// # Errors
    ///
    /// - [`Invalid`] if the file is not text in one encoding.
    /// - [`Limit`] if a line is past 16 MiB.
    /// - [`Io`] if the file cannot be read.
    ///
    /// [`Invalid`]: crate::ErrorKind::Invalid
    /// [`Io`]: crate::ErrorKind::Io
    /// [`Limit`]: crate::ErrorKind::Limit
    pub fn read_keys_file(&self) -> Result<KeysFile> {
        let (mut keys, mut notes, engine) = (Vec::new(), Vec::new(), Engine::default());
        let file = KeyedFile::open(self, KeyKind::Text, &std::env::temp_dir(), &engine)?;
        let settings = file.settings.clone();
        let mut put = |key: &[u8], _: Option<&[u8]>| {
            keys.push(key.to_vec());
            Ok(())
        };
        let doubts = file.read(&mut notes, &mut put, |text, intake| {
            list::read_exact(text, intake)?;
            Ok(intake.doubts.take_of_exact_text())
        })?;
        let warnings_if_exact = doubts.into_iter().map(|note| settings.about_file(note)).collect();
        Ok(KeysFile { keys, notes, warnings_if_exact })
    }

    /// Like [`TextFile::read_keys_file`] for a store of exact keys, with the notes as the command prints
    /// them.
    ///
    /// # Errors
    ///
    /// As [`TextFile::read_keys_file`].
    pub fn read_keys(&self) -> Result<(Vec<Vec<u8>>, Vec<String>)> {
        let KeysFile { keys, notes, warnings_if_exact } = self.read_keys_file()?;
        Ok((keys, notes.iter().chain(&warnings_if_exact).map(Note::to_string).collect()))
    }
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
    ) -> Result<RowFormat> {
        self.read(notes, put, |text, intake| {
            intake.is_whole_store = store.is_none();
            list::read(text, store, intake)
        })
    }

    /// Reads a list of keys to delete, in which any counts do not matter.
    pub fn deletions(
        self,
        notes: &mut Vec<Note>,
        visit: &mut dyn FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        self.lines(Some(&RowFormat::Counts), notes, &mut |key, _| visit(key)).map(drop)
    }

    /// Reads CSV or JSON Lines, whichever the file is. `store` is the format that it must have.
    pub fn rows(
        self,
        names: KeyNames,
        store: Option<&RowFormat>,
        notes: &mut Vec<Note>,
        put: Put,
    ) -> Result<RowFormat> {
        self.read(notes, put, |text, intake| {
            intake.is_whole_store = store.is_none();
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
                _ if is_json => json::read(text, names, intake),
                _ => {
                    columns::read(text, names, store, intake).map_err(|refusal| match last_comment
                        .filter(|_| intake.format.header_line.is_none())
                    {
                        _ if start.starts_with('[') => json::refuse_array(refusal),
                        Some(line) => {
                            refusal.offer([Flag::HeaderLine(line)], "if that comment is the header")
                        }
                        None => refusal.offer_comment(&start),
                    })
                }
            }
        })
    }

    /// Reads a file of the form that a store was made from.
    pub fn rows_like(self, store: &RowFormat, notes: &mut Vec<Note>, put: Put) -> Result<()> {
        match store.key_names() {
            Some(names) => self.rows(names, Some(store), notes, put),
            None if *store == RowFormat::Values => Err(error!(
                Invalid,
                "the store was made from a program's bytes, so no file has its rows: use Changes::put in the library"
            )),
            None => self.lines(Some(store), notes, put),
        }
        .map(drop)
    }

    /// Runs `read` on the file. If that fails, the error suggests the settings that would help.
    fn read<T>(
        self,
        notes: &mut Vec<Note>,
        put: Put,
        read: impl Fn(&mut Text, &mut Intake) -> Attempt<T>,
    ) -> Result<T> {
        let mut file = self.engine.cancelling(self.source);
        let mut attempt = |format: &Format, put: Put| -> Attempt<_> {
            let mut intake = Intake::new(self.kind, format, put);
            let mut text = encodings::open(&mut file, format, &mut intake.notes)?;
            let is_web_page = is_web_page(&mut text)?;
            if is_web_page && !self.kind.is_text() {
                return Err(error!(Invalid, "{WEB_PAGE}").into());
            }
            if is_web_page && format.refuses_web_page {
                let way_out = "; if its lines really are the keys, publish it with ";
                return Err(error!(Invalid, [WEB_PAGE, way_out, Setting::Force.on()]).into());
            }
            intake.notes.extend(is_web_page.then(|| Note::warning(WEB_PAGE)));
            let outcome = read(&mut text, &mut intake)
                .map_err(|refusal| if is_web_page { refusal.advise(WEB_PAGE) } else { refusal })?;
            Ok((outcome, intake.finish()?))
        };
        let format = &self.settings.format;
        let explained = attempt(format, put).map_err(|refusal| -> Error {
            refusal.explain(format, &mut |format| attempt(format, &mut |_, _| Ok(())).map(drop))
        });
        let (outcome, found) =
            self.engine.check_cancelled().and(explained).at(&self.settings.path)?;
        notes.extend(found.into_iter().map(|note| self.settings.about_file(note)));
        Ok(outcome)
    }
}

const WEB_PAGE: &str = "this is a web page, and not a list: the download probably failed";

fn is_web_page(text: &mut Text) -> Result<bool> {
    let mut start = Vec::new();
    text.decoded()?.take(1024).read_to_end(&mut start)?;
    let start = start.trim_ascii_start().to_ascii_lowercase();
    let start = start.strip_prefix(b"\"").unwrap_or(&start);
    let tags = ["<!doctype", "<html", "<head", "<body", "<?xml", "<!--", "<title", "<meta", "<h1"];
    Ok(tags.iter().any(|tag| start.starts_with(tag.as_bytes())))
}
