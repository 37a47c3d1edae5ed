//! The body of a `listed` query: how it is written, and the sparse map that it stands for.
//!
//! The body does not list its sums term by term. It has the catalogue and some *instances*, each a list of
//! signed rows, and a fixed rule makes the *v-sums* of an instance. `docs/schemes.md` has the rule.

use std::ops::Range;

use super::{
    Shape,
    subsets::{MAX_FUNCTIONS, Subset, binomial},
};
use crate::{
    Field, Result,
    error::{ensure, error},
    field::FieldExt,
    plan::{Pattern, QueryBytes, Slot, Sparse, Term},
};

const WORD: usize = 4;

/// The size of the body that [`write()`] appends.
pub fn bytes(shape: Shape, functions: usize, slots: usize) -> u64 {
    let weights = functions as u64 * shape.messages() as u64;
    ((2 + functions + slots) * WORD) as u64 + weights * shape.field().symbol_bytes() as u64
}

/// Appends a query's body. `instances` gives the number of instances at each level, and `slots` has
/// the rows of all of them.
pub fn write(
    bytes: &mut Vec<u8>,
    catalogue: &crate::field::Matrix,
    basis: Subset,
    instances: impl Iterator<Item = usize>,
    slots: impl Iterator<Item = Slot>,
) {
    let counts =
        [catalogue.height() as u32, basis.0].into_iter().chain(instances.map(|count| count as u32));
    bytes.extend(counts.flat_map(u32::to_le_bytes));
    bytes.extend(catalogue.field().pack(catalogue.elements()));
    bytes.extend(slots.flat_map(Slot::to_bytes));
}

/// The instances of one level. Each gives one sum for every *type*: a set of functions.
struct Level {
    /// Where the first instance's slots start in the bytes.
    start: usize,
    /// The types whose sums are sent: those with a basis function. The client works out the others.
    types: Vec<Subset>,
}

pub(super) struct VSums<'a> {
    bytes: QueryBytes<'a>,
    field: Field,
    messages: usize,
    /// Where the catalogue starts in the bytes.
    catalogue: usize,
    levels: Vec<Level>,
    /// A pattern for each of `levels`.
    patterns: Vec<Pattern>,
    /// How many times a function is applied to a row, over all outputs.
    pub applications: u64,
}

impl<'a> VSums<'a> {
    /// Reads the body in `bytes[body]`. It checks every count and row before allocating for them.
    pub fn parse(
        bytes: QueryBytes<'a>,
        body: Range<usize>,
        shape: Shape,
        rows: usize,
    ) -> Result<Self> {
        let field = shape.field();
        let messages = shape.messages();
        let word = |index: usize| {
            let word = bytes[body.clone()].as_chunks::<WORD>().0.get(index);
            word.map(|&word| u32::from_le_bytes(word) as usize)
                .ok_or_else(|| error!(Malformed, "the query ends inside its list of levels"))
        };
        let functions = word(0)?;
        let basis = word(1)? as u32;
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

        let (mut levels, mut patterns) = (Vec::new(), Vec::new());
        let mut outputs = 0;
        let mut applications = 0;
        for (below, &count) in counts.iter().enumerate().filter(|(_, count)| **count > 0) {
            let types: Vec<_> =
                Subset::all(functions, below + 1).filter(|set| set.meets(Subset(basis))).collect();
            let slots = binomial(functions, below);
            let sums = count * types.len();
            if sums > 0 {
                patterns.push(Pattern {
                    first_output: outputs,
                    sums: types.len(),
                    slots,
                    instances: count,
                });
                levels.push(Level { start, types });
            }
            start += count * slots * WORD;
            outputs += sums;
            applications += (sums * (below + 1)) as u64;
        }
        Ok(Self { bytes, field, messages, catalogue, levels, patterns, applications })
    }
}

impl Sparse for VSums<'_> {
    fn patterns(&self) -> &[Pattern] {
        &self.patterns
    }

    fn pattern_terms(
        &self,
        level: usize,
        sum: usize,
        messages: Range<usize>,
        terms: &mut Vec<Term>,
    ) {
        let sum_type = self.levels[level].types[sum];
        let catalogue = &self.bytes[self.catalogue..];
        for function in sum_type.members() {
            let (row, negative) =
                (sum_type.without(function).rank() as u32, sum_type.is_odd_below(function));
            for message in messages.clone() {
                let weight = self.field.get(catalogue, function * self.messages + message);
                if weight != 0 {
                    let coefficient = self.field.signed(negative, weight);
                    terms.push(Term { message: message as u32, row, coefficient });
                }
            }
        }
    }

    fn slots(&self, level: usize, instance: usize) -> &[[u8; WORD]] {
        let count = self.patterns[level].slots;
        &self.bytes[self.levels[level].start..].as_chunks().0[instance * count..][..count]
    }
}
