//! The parts that every scheme decodes with.
//!
//! A `feed` hands out the answers a window at a time, and a scheme's [`WindowDecoder`] turns each
//! window into rows. An [`Assembly`] puts those rows into a `sink`, and checks them against the
//! manifest.

mod assembly;
mod audit;
mod faults;
mod feed;
mod locate;
mod sink;
mod tags;
mod window;
mod word;

pub use self::faults::Report;
pub(super) use self::{
    assembly::{Assembly, Expected, MISMATCH, MessageAssembly},
    audit::Audit,
    feed::Feed,
    sink::Sink,
    tags::TagCheck,
    window::{Window, WindowDecoder},
    word::WordDecoder,
};
pub(crate) use self::{faults::Faults, feed::Body};
