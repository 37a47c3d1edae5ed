//! Takes in the keys of one file: normalises them, passes them on, and counts what is left out.

use std::borrow::Cow;

use super::doubts::{Doubts, Tally};
use crate::{
    Error, Result,
    error::{Level, Message, Note, Setting, error, message},
    key_kind::KeyKind,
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
    /// Whether the file is all that a store will have, and so should not be empty.
    pub is_whole_store: bool,
    pub notes: Vec<Note>,
    pub doubts: Doubts,
    pub comments: usize,
    put: Put<'a>,
    has_keys: bool,
    skipped: Tally,
    /// Why the first of the skipped lines is no entry.
    first_fault: Option<Error>,
}

impl<'a> Intake<'a> {
    pub fn new(kind: KeyKind, format: &'a Format, put: Put<'a>) -> Self {
        Self {
            kind,
            format,
            is_whole_store: false,
            notes: Vec::new(),
            doubts: Doubts::default(),
            comments: 0,
            put,
            has_keys: false,
            skipped: Tally::default(),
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
        [written]
            .into_iter()
            .chain(last)
            .for_each(|key| self.doubts.check_key(self.kind, line, key));
        let stored = match last {
            Some(last) => self.kind.stored_range(written, last).map(Cow::Owned),
            None => self.kind.stored(written.as_bytes()),
        };
        let why = match stored {
            Ok(key) => return Ok(Some(key)),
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
        self.reject(line, Refusal::from(cause).offer_comment(written)).map(|()| None)
    }

    pub fn put(&mut self, key: &[u8], row: Option<&[u8]>) -> Attempt<()> {
        self.has_keys = true;
        Ok((self.put)(key, row)?)
    }

    /// Stops at a line that is no entry, unless such lines are to be skipped.
    pub fn reject(&mut self, line: usize, refusal: Refusal) -> Attempt<()> {
        if !self.format.skips_invalid {
            return Err(refusal.offer([Flag::SkipInvalid], "to leave out such lines"));
        }
        self.skipped.count(line);
        self.first_fault.get_or_insert_with(|| refusal.into_cause());
        Ok(())
    }

    /// All that the user should be told about the file.
    pub fn finish(mut self) -> Attempt<Vec<Note>> {
        if self.comments > 0 {
            self.note(format!("comments, which were left out: {}", self.comments));
        }
        if let Some(fault) = &self.first_fault {
            if !self.has_keys {
                let skipping = Setting::SkipInvalid.on();
                let cause = error!(
                    Invalid,
                    [
                        format!("no line is an entry of the kind {}, so ", self.kind),
                        skipping,
                        " cannot help"
                    ]
                );
                return Err(cause.into());
            }
            let count = self.skipped.lines;
            self.notes.push(Note::warning(message![
                format!("lines that are no entries, which were skipped: {count}. The first is "),
                fault.message()
            ]));
        }
        if self.is_whole_store && !self.has_keys {
            self.notes.push(Note::warning("it has no keys, so every look-up will find nothing"));
        }
        self.notes.extend(self.doubts.take_all());
        Ok(self.notes)
    }
}
