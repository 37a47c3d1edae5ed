//! Errors and notes, and the hints in them that each front end words its own way.

mod hint;
mod sentence;

use std::{
    fmt, io,
    panic::{RefUnwindSafe, UnwindSafe},
    sync::Arc,
};

pub use self::{
    hint::{Hint, Operation, Setting, Value},
    sentence::{Level, Message, Note},
};

/// The result of anything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong: a [kind](Error::kind) for programs and a sentence for people.
///
/// The sentence is complete by itself. `Display` names a setting by its command-line flag, and
/// [`Error::message`] lets a front end use other words. If another error lay behind this one, such
/// as an [`io::Error`], that is the [source](std::error::Error::source).
#[derive(Debug, Clone)]
pub struct Error(Box<Details>);

#[derive(Debug, Clone)]
struct Details {
    kind: ErrorKind,
    message: Message,
    source: Option<Arc<dyn std::error::Error + Send + Sync>>,
    failed_nodes: Vec<usize>,
}

// The source is only ever read, so a panic cannot leave it half changed.
impl UnwindSafe for Error {}
impl RefUnwindSafe for Error {}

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
    /// Parts that are each valid but do not belong together, such as a query for another node.
    Mismatch,
    /// A node does not hold the manifest's store: one of the two is of another version, or another store.
    Stale,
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
    pub(crate) fn new(kind: ErrorKind, message: impl Into<Message>) -> Self {
        let message = message.into();
        Self(Box::new(Details { kind, message, source: None, failed_nodes: Vec::new() }))
    }

    /// Errors are made in hundreds of places, so each of those is kept to one call.
    #[cold]
    #[inline(never)]
    pub(crate) fn formatted(kind: ErrorKind, message: fmt::Arguments) -> Self {
        Self::new(kind, fmt::format(message))
    }

    /// Keeps the error that led to this one.
    pub(crate) fn caused_by(
        mut self,
        source: impl std::error::Error + Send + Sync + 'static,
    ) -> Self {
        self.0.source = Some(Arc::new(source));
        self
    }

    #[cfg(feature = "client")]
    pub(crate) fn blaming(mut self, nodes: Vec<usize>) -> Self {
        self.0.failed_nodes = nodes;
        self
    }

    /// Puts the file, node or line that the error is about in front of the message.
    pub(crate) fn about(self, subject: impl fmt::Display) -> Self {
        self.after(format!("{subject}: "))
    }

    /// Puts some words in front of the message, which may hold hints.
    pub(crate) fn after(mut self, start: impl Into<Message>) -> Self {
        self.0.message = start.into().and(self.0.message);
        self
    }

    /// Appends to the message what the user can do about the error.
    #[cfg(feature = "client")]
    pub(crate) fn advise(mut self, advice: impl Into<Message>) -> Self {
        self.0.message = self.0.message.and("; ").and(advice);
        self
    }

    /// The broad cause.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The sentence, with its hints.
    pub fn message(&self) -> &Message {
        &self.0.message
    }

    /// The kind of the first [`io::Error`] among the sources, if there is one.
    pub fn io_kind(&self) -> Option<io::ErrorKind> {
        let first: &(dyn std::error::Error + 'static) = self;
        let mut sources = std::iter::successors(Some(first), |error| error.source());
        sources.find_map(|source| source.downcast_ref().map(io::Error::kind))
    }

    /// The nodes that are known to have failed or lied, in order. If an answer was wrong but the
    /// request had too few spare nodes to tell whose, that node is not listed.
    pub fn failed_nodes(&self) -> &[usize] {
        &self.0.failed_nodes
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.message.fmt(f)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(self.0.source.as_deref()?)
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        // An error of this crate that passed through a `Read` or a `Write` comes back wrapped in an
        // `io::Error`. Unwrapping it keeps its kind.
        error
            .downcast()
            .unwrap_or_else(|error| Self::new(ErrorKind::Io, error.to_string()).caused_by(error))
    }
}

/// Says what an error is about, keeping its kind and source.
pub(crate) trait Context<T>: Sized {
    fn about(self, subject: impl fmt::Display) -> Result<T>;

    #[cfg(feature = "node")]
    fn at(self, path: &std::path::Path) -> Result<T> {
        self.about(path.display())
    }
}

impl<T, E: Into<Error>> Context<T> for Result<T, E> {
    fn about(self, subject: impl fmt::Display) -> Result<T> {
        self.map_err(|error| error.into().about(subject))
    }
}

/// Joins pieces of text, hints and other messages into a [`Message`].
#[cfg(feature = "client")]
macro_rules! message {
    ($($part:expr),+ $(,)?) => {
        $crate::error::Message::default()$(.and($part))+
    };
}

/// Makes an [`Error`] from a kind and a format string, or from a kind and the parts of a
/// [`Message`] in square brackets.
macro_rules! error {
    ($kind:ident, [$($part:expr),+ $(,)?]) => {
        $crate::Error::new($crate::ErrorKind::$kind, $crate::error::message![$($part),+])
    };
    ($kind:ident, $($message:tt)+) => {
        $crate::Error::formatted($crate::ErrorKind::$kind, format_args!($($message)+))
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

#[cfg(feature = "client")]
pub(crate) use message;
pub(crate) use {ensure, error};
