//! What a request is for: the secret itself, and the part of it that is public.

use zeroize::Zeroizing;

use crate::{Result, error::error, manifest::Extent, pages::Layout};

/// A [`Function`](crate::Function) that has been checked against a manifest. It is the secret.
pub(super) enum Wanted<'a> {
    /// Some bytes of one message. `weight` is that message with the weight 1.
    Message {
        extent: Extent,
        weight: Zeroizing<[(usize, u64); 1]>,
    },
    /// The weights that are not zero, in the order of their messages. There may be millions, so
    /// they are borrowed.
    Sum(&'a [(usize, u64)]),
    Keys(&'a [Vec<u8>]),
}

impl Wanted<'_> {
    pub fn message(extent: Extent) -> Self {
        Self::Message { weight: [(extent.message, 1)].into(), extent }
    }

    /// The weights that are not zero, in the order of their messages.
    pub fn weights(&self) -> Result<&[(usize, u64)]> {
        match self {
            Self::Message { weight, .. } => Ok(&weight[..]),
            Self::Sum(weights) => Ok(weights),
            Self::Keys(_) => Err(error!(Invalid, "a look-up by key has no weights")),
        }
    }

    pub fn extent(&self) -> Option<&Extent> {
        if let Self::Message { extent, .. } = self { Some(extent) } else { None }
    }
}

/// All that a node may learn of what is [`Wanted`]. The scheme and every size depend on no more.
#[derive(Clone, Copy)]
pub(super) enum Demand {
    Message,
    Sum,
    Keys(Batch),
}

/// How many keys one request looks up, and in what kind of store.
#[derive(Clone, Copy)]
pub(super) struct Batch {
    pub layout: Layout,
    pub keys: usize,
}
