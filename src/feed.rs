//! Lists that change: signed, numbered and expiring releases.
//!
//! A publisher writes releases into a *feed*, which is a folder that any static web server can serve. Nodes
//! follow the feed, and a client asks them by a [`Profile`](crate::session::Profile), which names the list and
//! its publisher's key. `docs/publishing.md` goes through all three.

pub use crate::release::{PublicKey, Release};
#[cfg(feature = "store")]
pub use crate::store::feed::{Publication, Published, SigningKey};
