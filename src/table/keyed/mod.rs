//! The files that keyed stores are made from: CSV, JSON Lines and plain lists.

mod columns;
mod json;
mod lines;
mod start;
mod write;

use std::{fs::File, io::Read, path::Path};

use encoding_rs::WINDOWS_1252;

pub(crate) use self::write::RowWriter;
use super::{
    remedy::{Attempt, Flag, Format, Refusal},
    text::Text,
};
use crate::{
    Csv, Engine, Error, Result,
    error::{Context, Message, Note, error},
    pages::rows::RowFormat,
};

/// Takes a key, and its row as it is stored, if it has one.
type Put<'a> = &'a mut dyn FnMut(&[u8], Option<&[u8]>) -> Result<()>;

pub(crate) struct KeyedFile<'a> {
    csv: Csv,
    file: File,
    engine: &'a Engine,
}

impl Csv {
    /// Reads a plain list of keys, one on each line that is not empty, and gives notes on what it assumed.
    pub fn read_keys(&self) -> Result<(Vec<Vec<u8>>, Vec<String>)> {
        let (mut keys, mut notes) = (Vec::new(), Vec::new());
        KeyedFile::open(self, &std::env::temp_dir(), &Engine::default())?.lines(
            &mut notes,
            &mut |key| {
                keys.push(key.to_vec());
                Ok(())
            },
        )?;
        Ok((keys, notes.iter().map(Note::to_string).collect()))
    }
}

impl<'a> KeyedFile<'a> {
    /// A pipe is first copied to `scratch`.
    pub fn open(csv: &Csv, scratch: &Path, engine: &'a Engine) -> Result<Self> {
        let (csv, file) = csv.open_or_stdin(scratch)?;
        Ok(Self { csv, file, engine })
    }

    /// Reads a key from each line.
    pub fn lines(
        self,
        notes: &mut Vec<Note>,
        visit: &mut dyn FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        self.read(notes, &mut |key, _| visit(key), |text, _, notes, put| {
            let mut has_spaces = false;
            lines::each(text.decoded()?, |_, line| {
                has_spaces |= line.trim_ascii().len() < line.len();
                put(line, None)
            })?;
            notes.extend(has_spaces.then(|| {
                "some lines start or end with a space, which is part of their key".into()
            }));
            Ok(())
        })
    }

    /// Reads CSV or JSON Lines, whichever the file is. `store` is the format that it must have.
    pub fn rows(
        self,
        key: &str,
        store: Option<&RowFormat>,
        notes: &mut Vec<Note>,
        put: Put,
    ) -> Result<RowFormat> {
        self.read(notes, put, |text, format, notes, put| {
            let start = first_characters(text)?;
            let is_json = matches!(start[..], [b'{', b'"' | b'}']) && format.delimiter.is_none();
            match store {
                Some(store) if start.is_empty() => Ok(store.clone()),
                None if start.is_empty() => Err(error!(Invalid, "the file has no rows").into()),
                Some(RowFormat::JsonLines { .. }) if !is_json => {
                    Err(error!(Invalid, "the store was made from JSON Lines, and this is not that")
                        .into())
                }
                Some(RowFormat::Csv { .. }) if is_json => {
                    let cause =
                        error!(Invalid, "the store was made from CSV, and this is JSON Lines");
                    Err(Refusal::from(cause)
                        .offer([Flag::Delimiter(b',')], "if it is CSV after all"))
                }
                _ if is_json => Ok(json::read(text, format, key, put)?),
                _ => columns::read(text, format, key, store, notes, put).map_err(|refusal| {
                    if start.starts_with(b"[") { json::refuse_array(refusal) } else { refusal }
                }),
            }
        })
    }

    /// Reads a file of the kind that a store was made from.
    pub fn rows_like(self, store: &RowFormat, notes: &mut Vec<Note>, put: Put) -> Result<()> {
        let key = match store {
            RowFormat::Set => return self.lines(notes, &mut |key| put(key, None)),
            RowFormat::Csv { columns, key_column, .. } => &columns[*key_column],
            RowFormat::JsonLines { member } => member,
            RowFormat::Values => {
                return Err(error!(
                    Invalid,
                    "the store was made from a program's bytes, so no file has its rows: use Changes::put in the library"
                ));
            }
        };
        self.rows(key, Some(store), notes, put).map(drop)
    }

    /// Runs `read` on the file. If that fails, it finds out which flags would help.
    fn read<T>(
        self,
        notes: &mut Vec<Note>,
        put: Put,
        read: impl Fn(&mut Text, &Format, &mut Vec<Message>, Put) -> Attempt<T>,
    ) -> Result<T> {
        let mut file = self.engine.cancelling(self.file);
        let mut attempt = |format: &Format, notes: &mut Vec<Message>, put: Put| {
            let mut text = Text::new(&mut file, format.encoding)?;
            if format.encoding.is_none() && text.encoding() == WINDOWS_1252 {
                // Either reading would change some keys, which would then seem absent.
                if text.has_utf8()? {
                    let cause = error!(
                        Invalid,
                        "some of the file is UTF-8, and some is not: convert it to one encoding"
                    );
                    return Err(Refusal::from(cause)
                        .offer([Flag::Encoding(WINDOWS_1252)], "if that is its code page"));
                }
                notes.push("its encoding was taken to be Windows-1252".into());
            }
            read(&mut text, format, notes, put)
        };
        let format = &self.csv.format;
        let mut own_notes = Vec::new();
        let explained = attempt(format, &mut own_notes, put).map_err(|refusal| -> Error {
            refusal.explain(format, &mut |format| {
                attempt(format, &mut Vec::new(), &mut |_, _| Ok(())).map(drop)
            })
        });
        notes.extend(self.csv.assumptions(own_notes));
        self.engine.check_cancelled().and(explained).at(&self.csv.path)
    }
}

/// The first two bytes that are not white space.
fn first_characters(text: &mut Text) -> Result<Vec<u8>> {
    let visible =
        text.decoded()?.bytes().filter(|byte| !byte.as_ref().is_ok_and(u8::is_ascii_whitespace));
    Ok(visible.take(2).collect::<Result<_, _>>()?)
}
