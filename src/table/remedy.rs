//! The flags that say how to read a file, and the search for flags that make a refused file work.

use std::io;

use encoding_rs::Encoding;

use super::format::Format;
use crate::{
    Error, ErrorKind, Field, Result,
    decimal::Mark,
    error::{Hint, Message, Setting, Value, message},
};

/// The most sets of flags that are tried on a refused file, since each try reads all of it.
const MAX_TRIES: usize = 24;
/// One suggestion may combine the remedies for this many successive errors.
const MAX_STEPS: usize = 4;

#[derive(Clone, PartialEq)]
pub(super) enum Flag {
    Encoding(&'static Encoding),
    Delimiter(u8),
    Decimal(Mark),
    HeaderLine(usize),
    MissingZero,
    MissingMark(String),
    Label(String),
    Skip(String),
    Comment(String),
    SkipInvalid,
    Round(u32),
    WidestField,
}

impl Format {
    fn with(&self, flags: &[Flag]) -> Self {
        let mut format = self.clone();
        for flag in flags.iter().cloned() {
            match flag {
                Flag::Encoding(encoding) => format.encoding = Some(encoding),
                Flag::Delimiter(delimiter) => format.delimiter = Some(delimiter),
                Flag::Decimal(mark) => format.mark = Some(mark),
                Flag::HeaderLine(line) => format.header_line = Some(line),
                Flag::MissingZero => format.missing_is_zero = true,
                Flag::MissingMark(text) => format.missing_marks.push(text),
                Flag::Label(column) => format.labels.push(column),
                Flag::Skip(column) => format.skipped.push(column),
                Flag::Comment(mark) => format.comment_marks.push(mark),
                Flag::SkipInvalid => format.skips_invalid = true,
                Flag::Round(places) => format.round = Some(places),
                Flag::WidestField => format.field = Some(Field::P61),
            }
        }
        format
    }
}

impl Flag {
    fn setting(&self) -> (Setting, Value) {
        let list = |item: &String| Value::List(vec![item.clone()]);
        match self {
            Self::Encoding(encoding) => {
                (Setting::Encoding, Value::Text(encoding.name().to_lowercase()))
            }
            Self::Delimiter(byte) => (Setting::Delimiter, Value::Character(char::from(*byte))),
            Self::Decimal(Mark::Point) => (Setting::Decimal, Value::Character('.')),
            Self::Decimal(Mark::Comma) => (Setting::Decimal, Value::Character(',')),
            Self::HeaderLine(line) => (Setting::HeaderLine, Value::Number(*line as u64)),
            Self::MissingZero => (Setting::Missing, Value::Number(0)),
            Self::MissingMark(text) => (Setting::MissingMark, list(text)),
            Self::Label(column) => (Setting::Label, list(column)),
            Self::Skip(column) => (Setting::Skip, list(column)),
            Self::Comment(mark) => (Setting::Comment, list(mark)),
            Self::SkipInvalid => (Setting::SkipInvalid, Value::On),
            Self::Round(places) => (Setting::Round, Value::Number((*places).into())),
            Self::WidestField => (Setting::Field, Value::Text("p61".into())),
        }
    }

    pub fn hint(&self) -> Hint {
        let (setting, value) = self.setting();
        Hint::Set(setting, value)
    }

    /// Whether both flags can be given together.
    fn goes_with(&self, other: &Self) -> bool {
        let (setting, value) = self.setting();
        setting != other.setting().0 || matches!(value, Value::List(_))
    }
}

/// Whether text can be shown in a flag, and copied from a terminal as it is.
pub(super) fn can_be_typed(text: &str) -> bool {
    let is_hidden =
        |c: char| c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    (1..=60).contains(&text.len()) && !text.contains(is_hidden)
}

/// Flags that might make a refused file readable.
#[derive(Clone)]
struct Remedy {
    flags: Vec<Flag>,
    /// Tells the user when these flags are the right choice: "if ..." or "to ...".
    purpose: String,
}

/// Why a file cannot be read as it is, with the remedies that are worth trying.
pub(super) struct Refusal {
    cause: Error,
    remedies: Vec<Remedy>,
}

pub(super) type Attempt<T> = Result<T, Refusal>;

impl From<Error> for Refusal {
    fn from(cause: Error) -> Self {
        Self { cause, remedies: Vec::new() }
    }
}

impl From<io::Error> for Refusal {
    fn from(cause: io::Error) -> Self {
        Error::from(cause).into()
    }
}

impl Refusal {
    pub fn offer(
        mut self,
        flags: impl IntoIterator<Item = Flag>,
        purpose: impl Into<String>,
    ) -> Self {
        let flags: Vec<_> = flags.into_iter().collect();
        if self.remedies.iter().all(|remedy| remedy.flags != flags) {
            self.remedies.push(Remedy { flags, purpose: purpose.into() });
        }
        self
    }

    pub fn kind(&self) -> ErrorKind {
        self.cause.kind()
    }

    pub fn into_cause(self) -> Error {
        self.cause
    }

    /// The error with its likeliest remedy, for a table that cannot be tried again.
    pub fn with_first_remedy(self) -> Error {
        match self.remedies.first() {
            Some(remedy) => self.cause.advise(message!["try ", remedy.message()]),
            None => self.cause,
        }
    }

    pub fn advise(self, advice: &str) -> Self {
        Self { cause: self.cause.advise(advice), ..self }
    }

    /// Builds the error to show. `read` tries the file again with a remedy's flags, and a remedy is
    /// suggested only if the whole file can then be read.
    pub fn explain(self, format: &Format, read: &mut dyn FnMut(&Format) -> Attempt<()>) -> Error {
        let mut search = Search { format, read, tries: 0, obstacle: None };
        let working = self.remedies.into_iter().filter_map(|remedy| search.complete(remedy, 1));
        let working: Vec<_> = working.collect();
        let has_needless_flags = |remedy: &Remedy| {
            let is_part =
                |other: &Remedy| other.flags.iter().all(|flag| remedy.flags.contains(flag));
            working.iter().any(|other| other.flags.len() < remedy.flags.len() && is_part(other))
        };
        let suggestions: Vec<_> = working
            .iter()
            .filter(|remedy| !has_needless_flags(remedy))
            .map(Remedy::message)
            .collect();
        match search.obstacle {
            _ if !suggestions.is_empty() => {
                self.cause.advise(message!["pass ", Message::join(suggestions, ", or ")])
            }
            Some((lead, other)) if other.message() != self.cause.message() => {
                self.cause.advise(message![lead, other.message()])
            }
            _ => self.cause,
        }
    }
}

impl Remedy {
    /// The flags and their purpose. The items for one setting make one hint, since only a command
    /// line can name a setting twice.
    fn message(&self) -> Message {
        let mut settings = Vec::new();
        for (setting, value) in self.flags.iter().map(Flag::setting) {
            let earlier = settings.iter_mut().find(|(earlier, _)| *earlier == setting);
            match (earlier, value) {
                (Some((_, Value::List(items))), Value::List(more)) => items.extend(more),
                (_, value) => settings.push((setting, value)),
            }
        }
        let hints = settings.into_iter().map(|(setting, value)| Hint::Set(setting, value).into());
        Message::join(hints.chain([Message::from(self.purpose.as_str())]), " ")
    }
}

struct Search<'a> {
    format: &'a Format,
    read: &'a mut dyn FnMut(&Format) -> Attempt<()>,
    tries: usize,
    /// A further error that the likeliest remedy ran into, and for which no flag helps. It comes
    /// after the words that lead to it.
    obstacle: Option<(&'static str, Error)>,
}

impl Search<'_> {
    /// Adds to a remedy the flags that the rest of the file needs, if there are such flags.
    fn complete(&mut self, remedy: Remedy, steps: usize) -> Option<Remedy> {
        let format = self.format.with(&remedy.flags);
        if self.tries == MAX_TRIES || format == *self.format {
            return None;
        }
        self.tries += 1;
        let Err(next) = (self.read)(&format) else { return Some(remedy) };
        if next.remedies.is_empty() && self.tries == steps {
            let only_skips = remedy.flags == [Flag::SkipInvalid];
            self.obstacle =
                Some((if only_skips { "and " } else { "and with that settled, " }, next.cause));
        }
        let is_compatible = |more: &Remedy| {
            more.flags.iter().all(|flag| remedy.flags.iter().all(|other| flag.goes_with(other)))
        };
        next.remedies.into_iter().filter(|more| steps < MAX_STEPS && is_compatible(more)).find_map(
            |more| {
                let flags = [remedy.flags.clone(), more.flags].concat();
                self.complete(
                    Remedy { flags, purpose: format!("{} and {}", remedy.purpose, more.purpose) },
                    steps + 1,
                )
            },
        )
    }
}
