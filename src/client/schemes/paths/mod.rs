//! Look-ups in a store with a tree of hashes. Each key or record has a *path* in each half of the store: the page
//! that holds it, and the page of hashes above that at each level.
//!
//! Each half of each level is a [section](super::many), from which the paths' pages are fetched with
//! fresh secrets. However many paths there are, a node makes one pass.

pub(super) mod keys;
mod plan;
mod proof;
pub(super) mod records;

use self::{
    plan::{NOT_OWN, Plan, Saved},
    proof::{PageAssembly, ProvenPages},
};
