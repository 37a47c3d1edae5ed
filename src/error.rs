//! The crate's one error type.

use std::{fmt, io, path::Path};

/// The result of anything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong: a [kind](Error::kind) for programs and a sentence for people.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// The broad cause of an [`Error`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The arguments ask for something impossible.
    Invalid,
    /// Bytes that should be a shard, manifest, query, answer or secret are cut short or damaged.
    Malformed,
    /// The bytes are in a format version that this build does not know.
    Version,
    /// Sound parts that do not belong together, such as a query for another node.
    Mismatch,
    /// A stated limit would be passed.
    Limit,
    /// Too many nodes failed or lied, so there is no result that can be trusted.
    Faulty,
    /// The caller cancelled the work.
    Cancelled,
    /// Reading or writing failed.
    Io,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: String) -> Self {
        Self { kind, message }
    }

    /// Says in front what the error is about.
    pub(crate) fn about(self, subject: impl fmt::Display) -> Self {
        Self::new(self.kind, format!("{subject}: {}", self.message))
    }

    /// Adds a way out.
    pub(crate) fn advise(self, advice: &str) -> Self {
        Self::new(self.kind, format!("{}; {advice}", self.message))
    }

    /// The broad cause.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        error.downcast().unwrap_or_else(|error| Self::new(ErrorKind::Io, error.to_string()))
    }
}

/// Says what an error is about, keeping its kind.
pub(crate) trait Context<T>: Sized {
    fn about(self, subject: impl fmt::Display) -> Result<T>;

    fn at(self, path: &Path) -> Result<T> {
        self.about(path.display())
    }
}

impl<T, E: Into<Error>> Context<T> for Result<T, E> {
    fn about(self, subject: impl fmt::Display) -> Result<T> {
        self.map_err(|error| error.into().about(subject))
    }
}

/// Makes an [`Error`] from a kind and a format string.
macro_rules! error {
    ($kind:ident, $($message:tt)+) => {
        $crate::Error::new($crate::ErrorKind::$kind, format!($($message)+))
    };
}

/// Returns an [`Error`] unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($error:tt)+) => {
        if !$condition {
            return Err($crate::error::error!($($error)+));
        }
    };
}

pub(crate) use {ensure, error};
