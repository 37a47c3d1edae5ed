//! A storage node's side of a request. A `shard` lies in the caller's memory, or in a `file` of a
//! certain `format`. `answer` computes a plan over one: whole, as a stream or in a batch. `stepped` lets
//! a host take turns among answers, `uninit` fills a C caller's buffers, and `partial` adds up the
//! answers of a shard's parts.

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
