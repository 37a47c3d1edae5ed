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

use std::ops::Range;

pub(crate) use bins::{BinHasher, Bins};
#[cfg(feature = "client")]
pub(crate) use circuit::{Circuit, Combination, Stage};
pub(crate) use cut::{Cut, Run};
pub(crate) use dense::{Dense, Support};
pub(crate) use parts::{CoefficientEncoding, Part, Parts};

/// A linear map, in the form that is cheapest to hold and to evaluate.
pub(crate) enum Map<'a> {
    Dense(Dense<'a>),
    Sparse(Box<dyn Sparse + 'a>),
    Parts(Parts<'a>),
    /// Output `m` is message `m`, in one row.
    Identity,
}

/// One input row times a coefficient.
#[derive(Clone, Copy)]
pub(crate) struct Term {
    pub message: u32,
    pub row: u32,
    pub coefficient: u64,
}

/// A map whose outputs have few terms each. It lists them on demand, so that it can be stored as
/// a pattern and not as millions of terms.
pub(crate) trait Sparse: Send + Sync {
    fn outputs(&self) -> usize;

    /// Appends the terms of one output that read these messages.
    fn terms(&self, output: usize, messages: Range<usize>, terms: &mut Vec<Term>);
}
