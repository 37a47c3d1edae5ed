//! Stores whose entries are spans, in the order of their starts.
//!
//! `sorter` puts the entries in order, and `sweep` goes through them and knows which hold each start.
//! From the sizes that it finds, `cuts` chooses where the pages begin, and `build` writes them. An
//! `update` changes only the pages that it reaches, if it is small and they have room. Otherwise its changes
//! are merged with every old entry, and the pages are cut at the old fences.

mod build;
mod cuts;
mod sorter;
mod sweep;
mod update;

pub(super) use self::{
    build::Uncut,
    sorter::MergeSorter,
    update::{Patch, patch},
};
