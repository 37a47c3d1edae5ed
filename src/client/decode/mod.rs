//! From the nodes' answers to a checked result.
//!
//! A `feed` hands out the answers a window at a time, and the scheme's [`WindowDecoder`] turns each
//! window into rows of the result. Those rows go to a `sink`, and are checked against the manifest.

mod audit;
mod decoder;
mod decoding;
mod faults;
mod feed;
mod sink;
mod window;
mod word;

pub(super) use self::{
    audit::Audit,
    feed::Feed,
    sink::Sink,
    window::{Window, WindowDecoder},
    word::WordDecoder,
};
pub use self::{decoder::Decoder, faults::Report};
#[cfg(feature = "http")]
pub(crate) use self::{faults::Faults, feed::Body};
