//! How a keyed store's pages hold entries, and how they are proven. `docs/formats.md` has the
//! definitions.
//!
//! A keyed store's messages are equal *pages*. An *entry* is a key with all of its rows.
//!
//! - In a *hashed* store the pages are the buckets of a `cuckoo` table: an entry lies in one of the two
//!   pages that its key's hash names, so those two show whether the key is there.
//! - In an *ordered* store an entry stands for a span of points. The pages are parted by `fences`, and one
//!   page has every entry that holds a point.
//!
//! Further pages hold a Merkle tree, whose top level is in the manifest. A store of many records has the same
//! tree, over pages that are runs of records.

pub(crate) mod cuckoo;
pub(crate) mod fences;
mod layout;
pub(crate) mod page;
pub(crate) mod rows;
#[cfg(feature = "store")]
mod tree;

pub(crate) use self::layout::{Layout, Level, MAX_PAGE_BYTES, hash_page};
#[cfg(feature = "store")]
pub(crate) use self::tree::Tree;
