//! Sentences for the user, in which each front end can put its own names for settings.

use std::fmt;

use super::{Hint, Operation, Setting};

/// A sentence for the user: plain text, with a [`Hint`] wherever it names a setting or an operation.
///
/// `Display` words the hints as the command does. A front end with other names calls
/// [`Message::worded`], which leaves the text alone, so a path or a cell that looks like a flag
/// stays as it is.
///
/// ```
/// use vsum::error::{Hint, Message, Setting, Value};
///
/// let message = Message::from("q3--lines.csv exists: use ").and(Hint::Set(Setting::Force, Value::On));
/// assert_eq!(message.to_string(), "q3--lines.csv exists: use --force");
/// assert_eq!(message.worded(|_| "the Replace box".into()), "q3--lines.csv exists: use the Replace box");
/// ```
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Message {
    text: String,
    /// Each hint, after the number of bytes of `text` that come before it.
    hints: Vec<(usize, Hint)>,
}

impl Message {
    /// This message, followed by some text, a hint or another message.
    #[must_use]
    pub fn and(self, next: impl Into<Self>) -> Self {
        self.followed_by(next.into())
    }

    fn followed_by(mut self, next: Self) -> Self {
        let offset = self.text.len();
        self.hints.extend(next.hints.into_iter().map(|(place, hint)| (offset + place, hint)));
        self.text.push_str(&next.text);
        self
    }

    /// The hints, in the order in which the sentence has them.
    pub fn hints(&self) -> impl ExactSizeIterator<Item = &Hint> {
        self.hints.iter().map(|(_, hint)| hint)
    }

    /// The sentence, with each hint in the words that `word` gives it.
    pub fn worded(&self, mut word: impl FnMut(&Hint) -> String) -> String {
        let mut sentence = String::new();
        let mut copied = 0;
        for (place, hint) in &self.hints {
            sentence += &self.text[copied..*place];
            sentence += &word(hint);
            copied = *place;
        }
        sentence + &self.text[copied..]
    }

    /// The messages one after another, with `separator` between them.
    #[cfg(feature = "client")]
    pub(crate) fn join(messages: impl IntoIterator<Item: Into<Self>>, separator: &str) -> Self {
        let messages = messages.into_iter().map(Into::into);
        messages.reduce(|joined, next| joined.and(separator).and(next)).unwrap_or_default()
    }
}

impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.worded(Hint::to_string))
    }
}

impl From<String> for Message {
    fn from(text: String) -> Self {
        Self { text, hints: Vec::new() }
    }
}

impl From<&str> for Message {
    fn from(text: &str) -> Self {
        text.to_owned().into()
    }
}

impl From<&Self> for Message {
    fn from(message: &Self) -> Self {
        message.clone()
    }
}

impl From<Hint> for Message {
    fn from(hint: Hint) -> Self {
        Self { text: String::new(), hints: vec![(0, hint)] }
    }
}

impl From<Setting> for Message {
    fn from(setting: Setting) -> Self {
        Hint::Name(setting).into()
    }
}

impl From<Operation> for Message {
    fn from(operation: Operation) -> Self {
        Hint::Run(operation).into()
    }
}

/// How much a [`Note`] matters.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Level {
    /// Something was assumed, and is probably right.
    Note,
    /// Something is probably not as the user wants it.
    Warning,
}

/// Something that the user should see, although the operation succeeded.
///
/// `Display` gives the line that the command prints, which starts with `note:` or `warning:`.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Note {
    /// How much it matters.
    pub level: Level,
    /// What happened.
    pub message: Message,
}

#[cfg(feature = "client")]
impl Note {
    pub(crate) fn new(level: Level, message: impl Into<Message>) -> Self {
        Self { level, message: message.into() }
    }

    pub(crate) fn warning(message: impl Into<Message>) -> Self {
        Self::new(Level::Warning, message)
    }
}

impl Note {
    /// The line for the user, with each hint in the words that `word` gives it.
    pub fn worded(&self, word: impl FnMut(&Hint) -> String) -> String {
        let level = match self.level {
            Level::Note => "note",
            Level::Warning => "warning",
        };
        format!("{level}: {}", self.message.worded(word))
    }
}

impl fmt::Display for Note {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.worded(Hint::to_string))
    }
}
