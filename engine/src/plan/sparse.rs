//! A map whose outputs each have a few terms, in patterns that repeat.

use std::ops::Range;

use crate::{Field, field::FieldExt};

const NEGATIVE: u32 = 1 << 31;

/// One input row times a coefficient.
#[derive(Clone, Copy)]
pub struct Term {
    /// The message that the row is from.
    pub message: u32,
    /// The row's index in a window.
    pub row: u32,
    /// What the row is multiplied by.
    pub coefficient: u64,
}

/// A map whose outputs have few terms each. It is stored as a few [patterns](Pattern), and not as
/// millions of terms.
pub(crate) trait Sparse: Send + Sync {
    /// The patterns, in the order of their outputs.
    fn patterns(&self) -> &[Pattern];

    /// Appends the terms of one of a pattern's sums that read these messages. Each term's `row` is
    /// the number of a slot.
    fn pattern_terms(
        &self,
        pattern: usize,
        sum: usize,
        messages: Range<usize>,
        terms: &mut Vec<Term>,
    );

    /// The row that an instance of a pattern has in each slot.
    fn slots(&self, pattern: usize, instance: usize) -> &[[u8; Slot::BYTES]];
}

impl dyn Sparse + '_ {
    pub fn outputs(&self) -> usize {
        self.patterns().last().map_or(0, |pattern| pattern.outputs().end)
    }

    /// Appends the terms of one output that read these messages.
    pub fn terms(
        &self,
        field: Field,
        output: usize,
        messages: Range<usize>,
        terms: &mut Vec<Term>,
    ) {
        let index = self.patterns().partition_point(|pattern| pattern.first_output <= output) - 1;
        let Pattern { first_output, sums, .. } = self.patterns()[index];
        let (instance, sum) = ((output - first_output) / sums, (output - first_output) % sums);
        let (start, slots) = (terms.len(), self.slots(index, instance));
        self.pattern_terms(index, sum, messages, terms);
        for term in &mut terms[start..] {
            let Slot { row, negative } = Slot::from_bytes(slots[term.row as usize]);
            (term.row, term.coefficient) = (row, field.signed(negative, term.coefficient));
        }
    }
}

/// Some sums over numbered *slots*. Each *instance* puts a signed row into every slot, and has an
/// output for every sum.
#[derive(Clone, Copy)]
pub(crate) struct Pattern {
    pub first_output: usize,
    pub sums: usize,
    pub slots: usize,
    pub instances: usize,
}

impl Pattern {
    pub fn outputs(&self) -> Range<usize> {
        self.first_output..self.first_output + self.instances * self.sums
    }
}

/// A row with a sign.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Slot {
    /// The row's index in a window.
    pub row: u32,
    /// Whether the row is negated.
    pub negative: bool,
}

impl Slot {
    /// The size of a slot in a query.
    pub const BYTES: usize = 4;

    /// The row's index, with the sign in the top bit.
    pub fn to_bytes(self) -> [u8; Self::BYTES] {
        (self.row | if self.negative { NEGATIVE } else { 0 }).to_le_bytes()
    }

    /// The reverse of [`Slot::to_bytes`].
    pub fn from_bytes(bytes: [u8; Self::BYTES]) -> Self {
        let word = u32::from_le_bytes(bytes);
        Self { row: word & !NEGATIVE, negative: word & NEGATIVE != 0 }
    }
}
