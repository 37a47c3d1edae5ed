//! A storage node: shards, and answering queries over them.

mod answer;
pub(crate) mod file;
pub(crate) mod format;
mod partial;
mod shard;

pub use shard::Shard;
