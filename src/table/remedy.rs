//! The refusal of a file, with the flags that would settle its cause.

use std::io;

use crate::{
    Error, Result,
    decimal::Mark,
    error::{ErrorExt, Hint, Message, Setting, Value, joined, message},
};

#[derive(Clone)]
pub(super) enum Flag {
    Delimiter(u8),
    Decimal(Mark),
    HeaderLine(usize),
    HeaderRows(usize),
    MissingZero,
    MissingMark(String),
    Label(String),
    Numeric(String),
    Skip(String),
    WeightColumn(String),
    Comment(String),
    SkipInvalid,
    Round(u32),
    Floats,
    WidestField,
}

impl Flag {
    fn setting(self) -> (Setting, Value) {
        let list = |item| Value::List(vec![item]);
        match self {
            Self::Delimiter(byte) => (Setting::Delimiter, Value::Character(char::from(byte))),
            Self::Decimal(Mark::Point) => (Setting::Decimal, Value::Character('.')),
            Self::Decimal(Mark::Comma) => (Setting::Decimal, Value::Character(',')),
            Self::HeaderLine(line) => (Setting::HeaderLine, Value::Number(line as u64)),
            Self::HeaderRows(rows) => (Setting::HeaderRows, Value::Number(rows as u64)),
            Self::MissingZero => (Setting::Missing, Value::Number(0)),
            Self::MissingMark(text) => (Setting::MissingMark, list(text)),
            Self::Label(column) => (Setting::Label, list(column)),
            Self::Numeric(column) => (Setting::Numeric, list(column)),
            Self::Skip(column) => (Setting::Skip, list(column)),
            Self::WeightColumn(column) => (Setting::WeightColumn, Value::Text(column)),
            Self::Comment(mark) => (Setting::Comment, list(mark)),
            Self::SkipInvalid => (Setting::SkipInvalid, Value::On),
            Self::Round(places) => (Setting::Round, Value::Number(places.into())),
            Self::Floats => (Setting::Floats, Value::On),
            Self::WidestField => (Setting::Field, Value::Text("p61".into())),
        }
    }

    pub fn hint(self) -> Hint {
        let (setting, value) = self.setting();
        Hint::Set(setting, value)
    }
}

/// Whether text can be shown in a flag, and copied from a terminal as it is.
pub(super) fn can_be_typed(text: &str) -> bool {
    let is_hidden =
        |c: char| c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    (1..=60).contains(&text.len()) && !text.contains(is_hidden)
}

/// Why a file cannot be read as it is, and a remedy for each reading that the user may have meant.
pub(super) struct Refusal {
    cause: Error,
    remedies: Vec<Message>,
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

impl From<Refusal> for Error {
    fn from(Refusal { cause, remedies }: Refusal) -> Self {
        if remedies.is_empty() {
            return cause;
        }
        cause.advise(message!["pass ", joined(remedies, ", or ")])
    }
}

impl Refusal {
    /// `purpose` tells the user when these flags are the right choice: "if ..." or "to ...".
    pub fn offer(
        mut self,
        flags: impl IntoIterator<Item = Flag>,
        purpose: impl Into<Message>,
    ) -> Self {
        // The items for one setting make one hint, since only a command line can name a setting twice.
        let mut settings = Vec::new();
        for (setting, value) in flags.into_iter().map(Flag::setting) {
            let earlier = settings.iter_mut().find(|(earlier, _)| *earlier == setting);
            match (earlier, value) {
                (Some((_, Value::List(items))), Value::List(more)) => items.extend(more),
                (_, value) => settings.push((setting, value)),
            }
        }
        let hints = settings.into_iter().map(|(setting, value)| Hint::Set(setting, value).into());
        self.remedies.push(joined(hints.chain([purpose.into()]), " "));
        self
    }

    /// Like [`Refusal::offer`], if the file shows that the flags could be right.
    pub fn offer_if(
        self,
        could_be_right: bool,
        flags: impl IntoIterator<Item = Flag>,
        purpose: impl Into<Message>,
    ) -> Self {
        if could_be_right { self.offer(flags, purpose) } else { self }
    }

    pub fn into_cause(self) -> Error {
        self.cause
    }

    pub fn advise(self, advice: &str) -> Self {
        Self { cause: self.cause.advise(advice), ..self }
    }
}
