//! Linear maps from input rows to output rows: all that the engine is ever asked to compute.
//!
//! The input is one node's stripe of each message. An input row is named by its message and its
//! place in a window of that stripe; a [`Cut`] says where it lies.

mod bins;
mod circuit;
mod cut;
mod dense;
mod parts;
pub mod point;
mod sparse;
mod tags;

use std::{borrow::Cow, sync::Arc};

pub use self::{
    bins::{BinHasher, Bins},
    circuit::{Circuit, Combination, Operand, Stage},
    cut::Cut,
    parts::{CoefficientEncoding, Part},
    sparse::{Slot, Term},
    tags::{TagPiece, TagShape},
};
pub(crate) use self::{
    cut::Run,
    dense::{Dense, Support},
    parts::Parts,
    sparse::{Instances, Sparse, Template, Use},
    tags::Tags,
};

/// A whole query. Its map and its tags both read their coefficients from it.
pub(crate) type QueryBytes<'a> = Arc<Cow<'a, [u8]>>;

/// A linear map, in the form that is cheapest to hold and to evaluate.
pub(crate) enum Map<'a> {
    Dense(Dense<'a>),
    Sparse(Box<dyn Sparse + 'a>),
    Parts(Parts<'a>),
    /// Output `m` is message `m`, in one row.
    Identity,
}
