//! Makes and updates keyed stores.
//!
//! The `input`, or the `changes` to a store, go into a `sorter` as `record`s, which it merges into
//! entries. `hashed` or `ordered` then gives each entry its pages, and `write` makes a store of them.
//! An update may instead change a few pages in a `draft`. `layers` writes only what has changed, for a published list.
//!
//! Those are three passes through working files. In memory, a hashed store keeps each entry's length and its
//! two pages. An ordered one keeps its length, and that of the earlier entries that reach it.
//!
//! The pages are a store's messages, so nodes, `verify` and `repair` know nothing of keys.

mod buckets;
mod changes;
mod draft;
mod hashed;
mod input;
pub(super) mod layers;
mod ordered;
mod read;
mod record;
mod sorter;
mod write;

pub use self::{changes::Changes, input::Keyed};
pub(super) use self::{input::Source, record::quoted_key};
