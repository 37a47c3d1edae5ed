//! Making errors, and adding to what they say.

use std::{fmt, path::Path, sync::Arc};

use super::{Details, Error, ErrorKind, Message, Result};

/// Makes an [`Error`], or adds to one.
pub trait ErrorExt {
    /// An error with no source.
    fn new(kind: ErrorKind, message: impl Into<Message>) -> Self;

    /// The same from a format string. Errors are made in hundreds of places, and this keeps the code
    /// at each of those to one call.
    fn formatted(kind: ErrorKind, message: fmt::Arguments) -> Self;

    /// Keeps the error that led to this one.
    fn caused_by(self, source: impl std::error::Error + Send + Sync + 'static) -> Self;

    /// Sets the [failed nodes](Error::failed_nodes).
    fn blaming(self, nodes: Vec<usize>) -> Self;

    /// Puts the file, node or line that the error is about in front of the message.
    fn about(self, subject: impl fmt::Display) -> Self;

    /// Puts some words in front of the message.
    fn after(self, start: impl Into<Message>) -> Self;

    /// Appends to the message what the user can do about the error.
    fn advise(self, advice: impl Into<Message>) -> Self;
}

impl ErrorExt for Error {
    fn new(kind: ErrorKind, message: impl Into<Message>) -> Self {
        let message = message.into();
        Self(Box::new(Details { kind, message, source: None, failed_nodes: Vec::new() }))
    }

    #[cold]
    #[inline(never)]
    fn formatted(kind: ErrorKind, message: fmt::Arguments) -> Self {
        Self::new(kind, fmt::format(message))
    }

    fn caused_by(mut self, source: impl std::error::Error + Send + Sync + 'static) -> Self {
        self.0.source = Some(Arc::new(source));
        self
    }

    fn blaming(mut self, nodes: Vec<usize>) -> Self {
        self.0.failed_nodes = nodes;
        self
    }

    fn about(self, subject: impl fmt::Display) -> Self {
        self.after(format!("{subject}: "))
    }

    fn after(mut self, start: impl Into<Message>) -> Self {
        self.0.message = start.into().and(self.0.message);
        self
    }

    fn advise(mut self, advice: impl Into<Message>) -> Self {
        self.0.message = self.0.message.and("; ").and(advice);
        self
    }
}

/// Says what a result's error is about, keeping its kind and source.
pub trait Context<T>: Sized {
    /// As [`ErrorExt::about`].
    fn about(self, subject: impl fmt::Display) -> Result<T>;

    /// The same for a file.
    fn at(self, path: &Path) -> Result<T> {
        self.about(path.display())
    }
}

impl<T, E: Into<Error>> Context<T> for Result<T, E> {
    fn about(self, subject: impl fmt::Display) -> Result<T> {
        self.map_err(|error| error.into().about(subject))
    }
}

/// Makes an [`Error`] from a kind and a format string, or from a kind and the parts of a
/// [`Message`] in square brackets.
#[doc(hidden)]
#[macro_export]
macro_rules! __error {
    ($kind:ident, [$($part:expr),+ $(,)?]) => {
        <$crate::Error as $crate::unstable::errors::ErrorExt>::new(
            $crate::ErrorKind::$kind,
            $crate::Message::default()$(.and($part))+,
        )
    };
    ($kind:ident, $($message:tt)+) => {
        <$crate::Error as $crate::unstable::errors::ErrorExt>::formatted(
            $crate::ErrorKind::$kind,
            format_args!($($message)+),
        )
    };
}

/// Returns an [`Error`] unless the condition holds. The other arguments are those of [`error!`].
#[doc(hidden)]
#[macro_export]
macro_rules! __ensure {
    ($condition:expr, $($error:tt)+) => {
        if !$condition {
            return Err($crate::unstable::errors::error!($($error)+));
        }
    };
}

#[doc(inline)]
pub use {__ensure as ensure, __error as error};
