//! Stores whose entries are spans, in the order of their starts.
//!
//! `sorter` puts the entries in order, and `sweep` goes through them and knows which hold each start.
//! From the sizes that it finds, `cuts` chooses where the pages begin, and `build` writes them. An
//! update merges its changes with every old entry, and cuts the pages at the old fences.

mod build;
mod cuts;
mod sorter;
mod sweep;

pub(super) use self::{build::Uncut, sorter::MergeSorter};
