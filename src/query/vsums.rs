//! The v-sum set: how it is written, and the sparse map that it stands for.

use std::{borrow::Cow, ops::Range};

use super::{
    Shape,
    subsets::{MAX_FUNCTIONS, Subset, binomial, members, odd_below, rank, subsets},
};
use crate::{
    Field, Result,
    error::{ensure, error},
    field::Matrix,
    plan::{Sparse, Term},
};

const WORD: usize = 4;
const NEGATIVE: u32 = 1 << 31;

/// A row with a sign.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Slot {
    pub row: u32,
    pub negative: bool,
}

impl Slot {
    pub const BYTES: usize = WORD;

    pub fn to_bytes(self) -> [u8; WORD] {
        (self.row | if self.negative { NEGATIVE } else { 0 }).to_le_bytes()
    }

    pub fn from_bytes(bytes: [u8; WORD]) -> Self {
        let word = u32::from_le_bytes(bytes);
        Self { row: word & !NEGATIVE, negative: word & NEGATIVE != 0 }
    }
}

/// The size of a v-sum set.
pub(crate) fn bytes(shape: Shape, functions: usize, slots: usize) -> usize {
    (2 + functions + slots) * WORD + functions * shape.messages() * shape.field().symbol_bytes()
}

/// Appends a v-sum set. `instances` counts those of each level, and `slots` has all their rows.
pub(crate) fn write(
    bytes: &mut Vec<u8>,
    catalogue: &Matrix,
    basis: Subset,
    instances: impl Iterator<Item = usize>,
    slots: impl Iterator<Item = Slot>,
) {
    let counts =
        [catalogue.height() as u32, basis].into_iter().chain(instances.map(|count| count as u32));
    bytes.extend(counts.flat_map(u32::to_le_bytes));
    bytes.extend(catalogue.field().pack(catalogue.elements()));
    bytes.extend(slots.flat_map(Slot::to_bytes));
}

/// The instances of one level, which all have the same types.
struct Level {
    first_output: usize,
    /// Where the first instance's slots start in the bytes.
    start: usize,
    slots: usize,
    /// The types that meet the basis. The client regenerates the others.
    types: Vec<Subset>,
}

pub(super) struct VSums<'a> {
    bytes: Cow<'a, [u8]>,
    field: Field,
    messages: usize,
    /// Where the catalogue starts in the bytes.
    catalogue: usize,
    levels: Vec<Level>,
    outputs: usize,
    /// How many times a function is applied to a row, over all outputs.
    pub applications: u64,
}

impl<'a> VSums<'a> {
    /// Checks every count and row of the set in `bytes[body]`, before allocating for it.
    pub fn parse(
        bytes: Cow<'a, [u8]>,
        body: Range<usize>,
        shape: Shape,
        rows: usize,
    ) -> Result<Self> {
        let (field, messages) = (shape.field(), shape.messages());
        let word = |index: usize| {
            let word = bytes[body.clone()].as_chunks::<WORD>().0.get(index);
            word.map(|&word| u32::from_le_bytes(word) as usize)
                .ok_or_else(|| error!(Malformed, "the query ends inside its list of levels"))
        };
        let (functions, basis) = (word(0)?, word(1)? as Subset);
        ensure!(
            (1..=MAX_FUNCTIONS).contains(&functions) && basis >> functions == 0,
            Malformed,
            "the query has {functions} functions with basis {basis:#b}; at most {MAX_FUNCTIONS} are allowed"
        );
        let counts = (0..functions).map(|level| word(2 + level)).collect::<Result<Vec<_>>>()?;
        let catalogue = body.start + (2 + functions) * WORD;
        let mut start = catalogue + functions * messages * field.symbol_bytes();
        let slots: usize = counts
            .iter()
            .enumerate()
            .map(|(below, count)| count * binomial(functions, below))
            .sum();
        ensure!(
            start + slots * WORD == body.end,
            Malformed,
            "the query's levels need {slots} rows, which is not what its length holds"
        );
        ensure!(
            field.holds(&bytes[catalogue..start]),
            Malformed,
            "the query's catalogue is not over {field}"
        );
        let words = bytes[start..body.end].as_chunks().0.iter();
        let highest = words.map(|&word| Slot::from_bytes(word).row).max().unwrap_or(0);
        ensure!(
            (highest as usize) < rows,
            Malformed,
            "the query reads row {highest}, but has only {rows} rows"
        );

        let (mut levels, mut outputs, mut applications) = (Vec::new(), 0, 0);
        for (below, &count) in counts.iter().enumerate().filter(|(_, count)| **count > 0) {
            let types: Vec<_> =
                subsets(functions, below + 1).filter(|set| set & basis != 0).collect();
            let (slots, sums) = (binomial(functions, below), count * types.len());
            levels.push(Level { first_output: outputs, start, slots, types });
            start += count * slots * WORD;
            outputs += sums;
            applications += (sums * (below + 1)) as u64;
        }
        Ok(Self { bytes, field, messages, catalogue, levels, outputs, applications })
    }
}

impl Sparse for VSums<'_> {
    fn outputs(&self) -> usize {
        self.outputs
    }

    fn terms(&self, output: usize, messages: Range<usize>, terms: &mut Vec<Term>) {
        let level =
            &self.levels[self.levels.partition_point(|level| level.first_output <= output) - 1];
        let place = output - level.first_output;
        let (instance, kind) = (place / level.types.len(), level.types[place % level.types.len()]);
        let slots = self.bytes[level.start + instance * level.slots * WORD..].as_chunks().0;
        let catalogue = &self.bytes[self.catalogue..];
        for function in members(kind) {
            let slot = Slot::from_bytes(slots[rank(kind ^ 1 << function)]);
            let negative = odd_below(kind, function) ^ slot.negative;
            for message in messages.clone() {
                let weight = self.field.get(catalogue, function * self.messages + message);
                if weight != 0 {
                    let coefficient = self.field.signed(negative, weight);
                    terms.push(Term { message: message as u32, row: slot.row, coefficient });
                }
            }
        }
    }
}
