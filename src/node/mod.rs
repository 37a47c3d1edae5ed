//! A storage node: shards, and answering queries over them.

mod answer;
#[cfg(feature = "node")]
pub(crate) mod file;
#[cfg(feature = "node")]
pub(crate) mod format;
mod partial;
#[cfg(all(feature = "node", target_os = "linux"))]
mod readahead;
mod shard;
mod uninit;

#[cfg(feature = "store")]
pub(crate) use answer::AnswerStream;
#[cfg(feature = "http")]
pub(crate) use answer::Body;
pub use shard::Shard;
