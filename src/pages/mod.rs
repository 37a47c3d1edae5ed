//! How a keyed store's pages hold entries, and how they are proven. `docs/formats.md` has the
//! definitions.
//!
//! A keyed store's messages are equal *pages*. An *entry* is a key with all of its rows. The pages are
//! the buckets of a cuckoo table: an entry lies in one of the two pages that its key's hash names, so
//! those two show whether the key is there. Further pages hold a Merkle tree, whose top level is in the
//! manifest.

mod layout;
pub(crate) mod page;
pub(crate) mod rows;
#[cfg(feature = "store")]
mod tree;

pub(crate) use self::layout::{HALVES, Layout, Level, MAX_PAGE_BYTES, hash_page};
#[cfg(feature = "store")]
pub(crate) use self::{
    layout::{KeyHash, page_in_half},
    tree::Tree,
};
