//! A feed on disk: its `folder`, the publisher's `key`, and the making of a release.
//!
//! A `publication` says what to publish. `publish` writes its stores, has `guards` look at them, and signs.
//! Each release keeps the `recipe` for reading the next dump.

mod check;
mod folder;
mod guards;
mod key;
mod opened;
mod prune;
mod publication;
mod publish;
mod recipe;
mod records;

pub(crate) use self::folder::FeedFolder;
#[cfg(feature = "http")]
pub(crate) use self::folder::{FeedFile, MAX_LATEST_BYTES, hash_file, parse_latest, read_at_most};
pub use self::{
    key::SigningKey,
    publication::{Publication, Published},
};
