//! A map for look-ups: sums of whole *groups* of neighbouring messages.
//!
//! One coefficient applies to a whole group, so larger groups make the query shorter and the answer
//! longer. A sum of groups has a *lane* for each place in a group, and each lane is one output.
//!
//! With several [bins](Bins), each sum is given for each bin, over only the groups in that bin.

use std::ops::Range;

use super::{Bins, QueryBytes, point};
use crate::Field;

/// How a sum's coefficients are written.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum CoefficientEncoding {
    /// A symbol for each group.
    Symbols = 1,
    /// A bit for each group, which says whether it is added.
    Bits = 2,
    /// A [DPF key](point), which expands to a bit for each group.
    Point = 3,
}

/// Some sums over the groups of one range of messages.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Part {
    /// The messages that are cut into groups.
    pub messages: Range<usize>,
    /// The messages in a group. The last group counts as padded with zeros.
    pub lanes: usize,
    /// The number of sums, in each bin.
    pub sums: usize,
    /// How each sum's coefficients are written.
    pub encoding: CoefficientEncoding,
    /// How the groups are shared out among bins.
    pub bins: Bins,
}

impl Part {
    /// The number of groups, and so of coefficients in a sum.
    pub fn groups(&self) -> usize {
        self.messages.len().div_ceil(self.lanes)
    }

    /// The outputs come bin by bin, then sum by sum, then lane by lane.
    pub fn outputs(&self) -> u128 {
        self.bins.count as u128 * self.sums as u128 * self.lanes as u128
    }

    /// The part's work: the number of its sums times the number of its messages.
    pub fn terms(&self) -> u128 {
        self.sums as u128 * self.messages.len() as u128
    }

    /// The length of one sum's coefficients.
    pub fn sum_bytes(&self, field: Field) -> usize {
        match self.encoding {
            CoefficientEncoding::Symbols => self.groups() * field.symbol_bytes(),
            CoefficientEncoding::Bits => self.groups().div_ceil(8),
            CoefficientEncoding::Point => point::key_bytes(self.groups()),
        }
    }
}

pub(crate) struct Parts<'a> {
    pub bytes: QueryBytes<'a>,
    /// Each part, and where its coefficients lie in `bytes`.
    pub parts: Vec<(Part, Range<usize>)>,
}

impl Parts<'_> {
    /// Each part, with the coefficients of all its sums.
    pub fn iter(&self) -> impl Iterator<Item = (&Part, &[u8])> {
        self.parts.iter().map(|(part, place)| (part, &self.bytes[place.clone()]))
    }
}
