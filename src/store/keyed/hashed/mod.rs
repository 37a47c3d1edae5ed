//! Stores whose pages are the buckets of a cuckoo table.
//!
//! `sorter` brings each key's rows together. `sizing` chooses the pages, `place` puts each entry in one
//! by `cuckoo` hashing, and `build` writes them. `update` changes only the pages that it must.

mod build;
mod cuckoo;
mod place;
mod sizing;
mod sorter;
mod update;

pub(super) use self::{build::Unplaced, sorter::HashSorter, update::patch};
