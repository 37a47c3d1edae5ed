//! The one error type.

mod making;
mod message;

use std::{
    fmt, io,
    panic::{RefUnwindSafe, UnwindSafe},
    sync::Arc,
};

pub use self::{
    making::{Context, ErrorExt, ensure, error},
    message::{Hinted, Message},
};

/// The result of anything that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong: a [kind](Error::kind) for programs and a sentence for people.
///
/// The sentence is complete by itself. If another error lay behind this one, such as
/// an [`io::Error`], that is the [source](std::error::Error::source).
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
    /// Bytes that should be in some format, such as a shard or a query, are cut short or damaged.
    Malformed,
    /// The bytes are in a format version that this build does not know.
    Version,
    /// Parts that are each valid but do not belong together, such as a query for another node.
    Mismatch,
    /// A node holds another store than the client expects, or another version of it.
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
    /// The broad cause.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The sentence, in a form that a front end can reword.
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
        // One of our errors that passed through a `Read` or a `Write` comes back wrapped in an
        // `io::Error`. Unwrapping it keeps its kind.
        error
            .downcast()
            .unwrap_or_else(|error| Self::new(ErrorKind::Io, error.to_string()).caused_by(error))
    }
}
