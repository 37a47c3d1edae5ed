//! What a request is for: the secret itself, and the part of it that is public.

use zeroize::Zeroizing;

use crate::{Result, error::error, keyed::pages::Layout, manifest::Extent};

/// Pairs of a message and its weight, in the order of the messages and without the zeros.
pub(super) type Weights<'a> = &'a [(usize, u64)];

/// A [`Function`](crate::Function) that has been checked against a manifest. It is the secret.
pub(super) enum Wanted<'a> {
    /// Some bytes of one message. `weight` is that message with the weight 1.
    Message {
        extent: Extent,
        weight: Zeroizing<[(usize, u64); 1]>,
    },
    /// There may be millions of weights, so they are borrowed.
    Sum(Weights<'a>),
    /// Two or more.
    Sums(Vec<Weights<'a>>),
    Messages(Zeroizing<Vec<Extent>>),
    Keys(&'a [Vec<u8>]),
}

impl Wanted<'_> {
    pub fn message(extent: Extent) -> Self {
        Self::Message { weight: [(extent.message, 1)].into(), extent }
    }

    pub fn weights(&self) -> Result<Weights<'_>> {
        match self {
            Self::Message { weight, .. } => Ok(&weight[..]),
            Self::Sum(weights) => Ok(weights),
            Self::Sums(_) => Err(error!(Invalid, "several sums are no one function")),
            Self::Messages(_) => Err(error!(Invalid, "several messages are no one function")),
            Self::Keys(_) => Err(error!(Invalid, "a look-up by key has no weights")),
        }
    }

    /// The weights of the one function, or of each of several sums.
    pub fn functions(&self) -> Result<Vec<Weights<'_>>> {
        if let Self::Sums(sums) = self { Ok(sums.clone()) } else { Ok(vec![self.weights()?]) }
    }

    pub fn extent(&self) -> Option<&Extent> {
        if let Self::Message { extent, .. } = self { Some(extent) } else { None }
    }

    /// Each of the [messages](Wanted::extents), with the weight 1.
    pub fn as_sums(&self) -> Zeroizing<Vec<(usize, u64)>> {
        Zeroizing::new(self.extents().iter().map(|extent| (extent.message, 1)).collect())
    }

    /// The one message, or the several.
    pub fn extents(&self) -> &[Extent] {
        match self {
            Self::Message { extent, .. } => std::slice::from_ref(extent),
            Self::Messages(extents) => extents,
            Self::Sum(_) | Self::Sums(_) | Self::Keys(_) => &[],
        }
    }
}

/// All that a node may learn of what is [`Wanted`]. The scheme and every size depend on no more.
#[derive(Clone, Copy)]
pub(super) enum Demand {
    Message,
    Sum,
    /// Two or more.
    Sums(usize),
    Messages(Several),
    Keys(Batch),
}

impl Demand {
    /// How many things are wanted.
    pub fn count(self) -> usize {
        match self {
            Self::Message | Self::Sum => 1,
            Self::Sums(count) => count,
            Self::Messages(several) => several.count,
            Self::Keys(batch) => batch.count,
        }
    }

    /// The same for another number of messages or keys.
    pub fn with_count(self, count: usize) -> Self {
        match self {
            Self::Messages(several) => Self::Messages(Several { count, ..several }),
            Self::Keys(batch) => Self::Keys(Batch { count, ..batch }),
            other => other,
        }
    }
}

/// How many messages one request gets, and whether the store has a hash of each.
#[derive(Clone, Copy)]
pub(super) struct Several {
    pub count: usize,
    pub is_hashed: bool,
}

/// How many keys or records one request looks up, and in what tree of pages.
#[derive(Clone, Copy)]
pub(super) struct Batch {
    pub layout: Layout,
    pub count: usize,
}
