//! Keyed stores: rows that are looked up by key, with proof if a key has none.

pub use crate::{
    client::entries::{Entries, Entry},
    key_kind::KeyKind,
    pages::rows::Row,
};
#[cfg(feature = "store")]
pub use crate::{
    store::keyed::{Changes, Keyed},
    table::KeysFile,
};
