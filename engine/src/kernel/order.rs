//! The orders in which a pass can read a shard.

use std::{fmt, str::FromStr};

use crate::{Error, error::error};

/// A way to go through a shard's rows. All give the same answers, and which is fastest depends on the
/// CPU, on what else it is doing, and on the query.
///
/// V-sums always read in the order of the query, and these differ for them only in how far ahead they
/// prefetch. An [`Engine`](crate::Engine) finds the fastest by itself, unless it is
/// [given one](crate::Engine::with_order).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Order {
    /// Reads about eight places at once, for CPUs that need several streams to keep memory busy.
    Streams,
    /// Asks for the rows in address order, while it reads one or a few of them, for CPUs that are as fast
    /// on one stream as on several.
    Sequential,
    /// Reads few streams and asks for them far ahead, for CPUs that can wait on many cache lines.
    Prefetched,
    /// Adds up the rows that share a coefficient, multiplies each such sum once, and skips the rows that
    /// are not needed. It suits CPUs that multiply more slowly than they read. Only dense sums over
    /// GF(2^8) are sorted.
    Sorted,
}

impl Order {
    /// Every order. Later releases may add more.
    pub const ALL: &[Self] = &[Self::Streams, Self::Sequential, Self::Prefetched, Self::Sorted];

    /// The order for work that is not timed. A product in this order reads the same rows whatever its
    /// coefficients are, so a client can use it on secret ones.
    pub(crate) const USUAL: Self = Self::Streams;

    fn name(self) -> &'static str {
        match self {
            Self::Streams => "streams",
            Self::Sequential => "sequential",
            Self::Prefetched => "prefetched",
            Self::Sorted => "sorted",
        }
    }
}

impl FromStr for Order {
    type Err = Error;

    /// The order with this name.
    ///
    /// # Errors
    /// [`Invalid`](crate::ErrorKind::Invalid) if there is none.
    fn from_str(name: &str) -> Result<Self, Error> {
        Self::ALL.iter().copied().find(|order| order.name() == name).ok_or_else(|| {
            let names: Vec<_> = Self::ALL.iter().map(|order| order.name()).collect();
            error!(Invalid, "there is no order {name:?}; the orders are {}", names.join(", "))
        })
    }
}

impl fmt::Display for Order {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
