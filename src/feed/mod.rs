//! Lists that change: signed, numbered and expiring releases.
//!
//! A publisher writes releases into a *feed*, which is a folder that any static web server can serve. Nodes
//! follow the feed, and a client asks them by a [`Profile`](crate::session::Profile), which names the list and
//! its publisher's key. `docs/publishing.md` goes through all three.

#[cfg(feature = "store")]
mod checkpoints;
mod document;
mod release;
mod signature;
mod standing;

#[cfg(feature = "http")]
pub(crate) use self::checkpoints::CHECKPOINT_REACH;
#[cfg(feature = "store")]
pub(crate) use self::{
    checkpoints::is_checkpoint,
    document::MAX_NUMBER,
    signature::{MAX_KEY_BYTES, is_secret_key},
};
pub(crate) use self::{
    document::{Document, MAX_RELEASE_BYTES, StoreRecord, check_name},
    release::Roughly,
    signature::{ReleaseId, Signed},
    standing::{GRACE, Standing},
};
pub use self::{release::Release, signature::PublicKey};
#[cfg(feature = "store")]
pub use crate::store::feed::{Publication, Published, SigningKey};
