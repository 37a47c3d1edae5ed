//! Errors and notes, and the hints in them that each front end words its own way.
//!
//! A [`Message`] has a [`Hint`] wherever it names a setting or an operation. `Display` gives the
//! command's words for those, and [`Message::worded`] puts others there.
//!
//! ```
//! use vsum::error::{Hint, Message, Setting, Value};
//!
//! let message = Message::from("q3--lines.csv exists: use ").and(Hint::Set(Setting::Force, Value::On));
//! assert_eq!(message.to_string(), "q3--lines.csv exists: use --force");
//! assert_eq!(message.worded(|_| "the Replace box".into()), "q3--lines.csv exists: use the Replace box");
//! assert_eq!(message.worded(|hint| hint.to_string().to_uppercase()), "q3--lines.csv exists: use --FORCE");
//! ```

mod hint;
mod note;

#[cfg(feature = "client")]
pub(crate) use vsum_engine::unstable::errors::{Context, ErrorExt, ensure, error};
pub use vsum_engine::{Error, ErrorKind, Message, Result};

pub use self::{
    hint::{Hint, Operation, Setting, Value},
    note::{Level, Note},
};

/// Joins pieces of text, hints and other messages into a [`Message`].
#[cfg(feature = "client")]
macro_rules! message {
    ($($part:expr),+ $(,)?) => {
        $crate::error::Message::default()$(.and($part))+
    };
}

#[cfg(feature = "client")]
pub(crate) use message;

/// The messages one after another, with `separator` between them.
#[cfg(feature = "client")]
pub(crate) fn joined(messages: impl IntoIterator<Item: Into<Message>>, separator: &str) -> Message {
    let messages = messages.into_iter().map(Into::into);
    messages.reduce(|joined, next| joined.and(separator).and(next)).unwrap_or_default()
}
