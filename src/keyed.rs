//! Keyed stores: rows that are looked up by key, with proof if a key has none.

#[cfg(feature = "store")]
pub use crate::store::keyed::{Changes, Keyed};
pub use crate::{
    client::{
        entries::{Entries, Entry},
        keys::Keys,
    },
    key_kind::KeyKind,
    pages::rows::Row,
};
