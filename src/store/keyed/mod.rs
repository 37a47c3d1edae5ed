//! Makes and updates keyed stores.
//!
//! `sorter` brings each key's rows together. `sizing` chooses the pages, `place` puts each entry in one
//! by `cuckoo` hashing, and `build` writes them. `update` changes only the pages that it must.

mod buckets;
mod build;
mod cuckoo;
mod input;
mod place;
mod read;
mod sizing;
mod sorter;
mod update;

pub use self::input::{Changes, Keyed};
