//! What an operation that succeeded has to tell the user.

use std::fmt;

use super::{Hint, Message};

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

impl Note {
    #[cfg(feature = "client")]
    pub(crate) fn new(level: Level, message: impl Into<Message>) -> Self {
        Self { level, message: message.into() }
    }

    #[cfg(feature = "client")]
    pub(crate) fn warning(message: impl Into<Message>) -> Self {
        Self::new(Level::Warning, message)
    }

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
