//! Makes and updates keyed stores.
//!
//! `sorter` brings each key's rows together, `place` chooses each entry's page, and `build` sizes
//! the pages and writes them. `update` changes only the pages that it must.

mod buckets;
mod build;
mod input;
mod place;
mod read;
mod sorter;
mod update;

pub use self::input::{Changes, Keyed};
