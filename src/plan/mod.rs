//! Linear maps from input rows to output rows: all that the engine is ever asked to compute.
//!
//! The input is one node's stripe of each message. An input row is named by its message and its
//! place in a window of that stripe; a [`Cut`] says where it lies.

mod bins;
#[cfg(feature = "client")]
mod circuit;
mod cut;
mod dense;
mod parts;
mod sparse;
mod tags;

use std::{borrow::Cow, sync::Arc};

pub(crate) use bins::{BinHasher, Bins};
#[cfg(feature = "client")]
pub(crate) use circuit::{Circuit, Combination, Stage};
pub(crate) use cut::{Cut, Run};
pub(crate) use dense::{Dense, Support};
pub(crate) use parts::{CoefficientEncoding, Part, Parts};
pub(crate) use sparse::{Pattern, Slot, Sparse, Term};
pub(crate) use tags::{TagPiece, TagShape, Tags};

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
