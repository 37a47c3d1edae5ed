//! A storage node: shards, and answering queries over them.

mod answer;
#[cfg(feature = "files")]
pub mod file;
#[cfg(feature = "files")]
pub mod format;
mod partial;
#[cfg(all(feature = "files", target_os = "linux"))]
mod readahead;
mod shard;
mod stepped;
mod uninit;

pub use self::{
    answer::AnswerStream, shard::Shard, stepped::SteppedAnswer, uninit::answer_batch_uninit,
};
