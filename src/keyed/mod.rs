//! Keyed stores: rows that are looked up by key, with proof if a key has none.

pub(crate) mod kind;
pub(crate) mod pages;

pub use self::{kind::KeyKind, pages::rows::Row};
pub use crate::client::{
    entries::{Entries, Entry},
    keys::Keys,
};
#[cfg(feature = "store")]
pub use crate::store::keyed::{Changes, Keyed};
