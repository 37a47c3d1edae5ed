//! Takes in the keys of one file: normalises them, passes them on, and counts what is left out.

use std::{borrow::Cow, collections::BTreeSet};

use super::misgivings::Misgivings;
use crate::{
    Error, Result,
    error::{Level, Message, Note, Setting, ensure, error, message},
    keyed::kind::KeyKind,
    manifest::names::quoted,
    table::{
        format::Format,
        remedy::{Attempt, Flag, Refusal},
    },
};

/// Receives each stored key, with a packed row unless the store is a set.
pub(super) type Put<'a> = &'a mut dyn FnMut(&[u8], Option<&[u8]>) -> Result<()>;

pub(super) struct Intake<'a> {
    pub kind: KeyKind,
    pub format: &'a Format,
    /// The settings for later files, which reading this one fills in.
    pub found: Format,
    pub members: Option<BTreeSet<String>>,
    pub misgivings: Misgivings<'a>,
    pub comments: usize,
    notes: Vec<Note>,
    put: Put<'a>,
    skipped: usize,
    /// Why the first of the skipped lines is no entry.
    first_fault: Option<Error>,
}

impl<'a> Intake<'a> {
    /// `is_new_store` says that the file is all that a store will have.
    pub fn new(kind: KeyKind, format: &'a Format, is_new_store: bool, put: Put<'a>) -> Self {
        Self {
            kind,
            format,
            found: format.clone(),
            members: None,
            misgivings: Misgivings::new(kind, format, is_new_store),
            comments: 0,
            notes: Vec::new(),
            put,
            skipped: 0,
            first_fault: None,
        }
    }

    pub fn note(&mut self, message: impl Into<Message>) {
        self.notes.push(Note::new(Level::Note, message));
    }

    /// The stored key for what a line has, or `None` if the line is skipped. `last` makes it a range.
    pub fn stored_key<'k>(
        &mut self,
        line: usize,
        written: &'k str,
        last: Option<&str>,
    ) -> Attempt<Option<Cow<'k, [u8]>>> {
        let stored = match last {
            Some(last) => self.kind.stored_range(written, last).map(Cow::Owned),
            None => self.kind.stored(written.as_bytes()),
        };
        let why = match stored {
            Ok(key) => {
                [written]
                    .into_iter()
                    .chain(last)
                    .for_each(|key| self.misgivings.check_key(line, key));
                return Ok(Some(key));
            }
            Err(why) => why,
        };
        let key = quoted(written.as_bytes());
        let cause = match last.map(|last| quoted(last.as_bytes())) {
            Some(last) if why.starts_with("is ") => {
                error!(Invalid, "line {line}: the range from {key} to {last} has an end that {why}")
            }
            Some(last) => error!(Invalid, "line {line}: the range from {key} to {last} {why}"),
            None => error!(Invalid, "line {line}: {key} {why}"),
        };
        self.reject(Refusal::from(cause).offer_comment(written)).map(|()| None)
    }

    pub fn put(&mut self, key: &[u8], row: Option<&[u8]>) -> Attempt<()> {
        self.misgivings.keys += 1;
        Ok((self.put)(key, row)?)
    }

    /// Stops at a line that is no entry, unless such lines are to be skipped.
    pub fn reject(&mut self, refusal: Refusal) -> Attempt<()> {
        if !self.format.skips_invalid {
            return Err(refusal.offer([Flag::SkipInvalid], "to leave out such lines"));
        }
        self.skipped += 1;
        self.first_fault.get_or_insert_with(|| refusal.into_cause());
        Ok(())
    }

    /// Refuses the file if it has raised a doubt. Otherwise it gives the settings for later files, and notes
    /// that count what the user had asked to leave out.
    pub fn finish(mut self) -> Result<(Format, Vec<Note>)> {
        if self.comments > 0 {
            self.note(format!("comments, which were left out: {}", self.comments));
        }
        if let Some(fault) = self.first_fault.take() {
            ensure!(
                self.misgivings.keys > 0,
                Invalid,
                [
                    format!("no line is an entry of the kind {}, so ", self.kind),
                    Setting::SkipInvalid.on(),
                    " cannot help; ",
                    fault.message()
                ]
            );
            // The user has asked for this, and the count shows how much it cost.
            self.notes.push(Note::warning(message![
                format!(
                    "lines that are no entries, which were skipped: {}. The first is ",
                    self.skipped
                ),
                fault.message()
            ]));
        }
        self.misgivings.refuse("line")?;
        Ok((self.found, self.notes))
    }
}
