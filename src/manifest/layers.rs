//! A keyed release is a *base* store, and up to two *layers* above it.
//!
//! A layer is a small keyed store of the entries that have changed, in which a *tombstone* marks a
//! deleted key. A look-up asks every store, and for each stored key the highest entry wins.

use std::{panic::RefUnwindSafe, sync::Arc};

use super::Manifest;
use crate::{
    Error, Result,
    error::{Operation, ensure, error},
};

/// The most stores in a release, with the base.
pub(crate) const MAX_STORES: usize = 3;

/// Where in a feed on this machine a manifest was found.
pub(crate) trait InFeed: Send + Sync + RefUnwindSafe {
    /// Fails unless a request may be answered from the manifest now. It gives the number of any newer release.
    fn check(&self) -> Result<Option<u64>>;
}

impl Manifest {
    /// The stores that a look-up asks: the base, and then each layer of changes up to this one. Only a
    /// keyed [release](crate::feed) has more than one.
    pub fn stores(&self) -> Vec<&Self> {
        let mut stores: Vec<_> =
            std::iter::successors(Some(self), |store| store.below.as_deref()).collect();
        stores.reverse();
        stores
    }

    pub(crate) fn is_layer(&self) -> bool {
        self.pages().is_some_and(|(pages, _)| pages.is_layer())
    }

    /// Puts this store on top of the rest of its release. The base has nothing below it.
    pub(crate) fn stacked_on(self, below: Option<Self>) -> Result<Self> {
        let fits = match (self.pages(), &below) {
            (_, None) => !self.is_layer(),
            (Some((own, _)), Some(below)) => below.pages().is_some_and(|(lower, _)| {
                own.is_layer()
                    && own.previous.is_some_and(|id| id.0 == below.shape.store_id())
                    && (own.key_kind, &own.rows) == (lower.key_kind, &lower.rows)
                    && self.code == below.code
            }),
            (None, Some(_)) => false,
        };
        ensure!(fits, Malformed, "the release's stores are not a base and its layers");
        Ok(Self { below: below.map(Arc::new), ..self })
    }

    #[cfg(feature = "store")]
    pub(crate) fn found_in(self, feed: impl InFeed + 'static) -> Self {
        Self { in_feed: Some(Arc::new(feed)), ..self }
    }

    /// Refuses a store of a feed that has come without its release, or whose release may no longer answer. It gives
    /// the number of any newer release.
    pub(crate) fn expect_current(&self) -> Result<Option<u64>> {
        self.in_feed.as_ref().map_or(Ok(None), |feed| feed.check())
    }

    /// Refuses a layer that has come without its base, since it would show most keys as absent.
    pub(crate) fn expect_whole_list(&self) -> Result<()> {
        ensure!(
            !self.is_layer() || self.below.is_some(),
            Invalid,
            "the store is only a layer of changes to a published list: give the list's profile, or its \
             feed's folder"
        );
        Ok(())
    }
}

/// The error for one request to a layer.
pub(crate) fn needs_every_layer() -> Error {
    error!(
        Invalid,
        [
            "the list is a base with layers of changes, so one request cannot answer for it: use ",
            Operation::Lookup,
            " with the list's profile"
        ]
    )
}
