//! The body of a `listed` query: how it is written, and the sparse map that it stands for.
//!
//! The body does not list its sums term by term. It has the catalogue and some *instances*, each a list of
//! signed rows, and a fixed rule makes the *v-sums* of an instance. `docs/schemes.md` has the rule.

use std::{ops::Range, sync::OnceLock};

use super::{
    Shape,
    subsets::{MAX_FUNCTIONS, Subset, binomial},
};
use crate::{
    Field, Result,
    error::{ensure, error},
    field::FieldExt,
    plan::{Instances, QueryBytes, Slot, Sparse, Template, Use},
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

/// The instances of one level. Each has a slot for every set of `size - 1` functions, and a sum for every
/// *type*: a set of `size` functions. Only the types with a basis function are sent, since the client can
/// work out the others.
struct Level {
    size: usize,
    instances: usize,
    /// The sums that are sent for each instance.
    sums: usize,
}

pub(super) struct VSums<'a> {
    bytes: QueryBytes<'a>,
    field: Field,
    messages: usize,
    functions: usize,
    basis: Subset,
    /// Where the catalogue starts in the bytes, and where the slots lie.
    catalogue: usize,
    slots: Range<usize>,
    levels: Vec<Level>,
    /// One for each level. They are built on first use, and so only once the node's limits have been checked.
    templates: OnceLock<Vec<Template>>,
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
        let start = catalogue + functions * messages * field.symbol_bytes();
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

        let (basis, slots) = (Subset(basis), start..body.end);
        let others = functions - basis.members().count();
        let level = |(size, &instances)| Level {
            size,
            instances,
            sums: binomial(functions, size) - binomial(others, size),
        };
        // A level lacks sums only if there is no basis, and then they all do.
        let levels = (1..).zip(&counts).map(level).filter(|own| own.instances * own.sums > 0);
        let (levels, templates) = (levels.collect(), OnceLock::new());
        Ok(Self { bytes, field, messages, functions, basis, catalogue, slots, levels, templates })
    }

    /// How many times a function is applied to a row, over all outputs.
    pub fn applications(&self) -> u64 {
        self.levels.iter().map(|level| (level.instances * level.sums * level.size) as u64).sum()
    }

    /// The sum of a type applies each of its functions to the slot for the rest of the type.
    fn template(&self, level: &Level) -> Template {
        let uses = |sum_type: Subset| {
            sum_type.members().map(move |function| {
                Use::new(
                    sum_type.without(function).rank(),
                    function,
                    sum_type.is_odd_below(function),
                )
            })
        };
        let sent = Subset::all(self.functions, level.size).filter(|set| set.meets(self.basis));
        Template::new(binomial(self.functions, level.size - 1), sent.map(uses))
    }
}

impl Sparse for VSums<'_> {
    fn outputs(&self) -> usize {
        self.levels.iter().map(|level| level.instances * level.sums).sum()
    }

    fn template_sizes(&self) -> [usize; 2] {
        let bytes = |&Level { size, sums, .. }| Template::bytes(sums, sums * size);
        let most_sums = self.levels.iter().map(|level| level.sums).max().unwrap_or(0);
        [self.levels.iter().map(bytes).sum(), most_sums]
    }

    fn weights(&self, messages: &[usize]) -> Vec<Vec<u64>> {
        let catalogue = &self.bytes[self.catalogue..];
        let weight =
            |function, message| self.field.get(catalogue, function * self.messages + message);
        let of_function = |function| messages.iter().map(|&own| weight(function, own)).collect();
        (0..self.functions).map(of_function).collect()
    }

    fn instances(&self) -> Instances<'_> {
        let build = || self.levels.iter().map(|level| self.template(level)).collect();
        let counts = self.levels.iter().map(|level| level.instances);
        Instances {
            templates: self.templates.get_or_init(build).iter().zip(counts).collect(),
            slots: self.bytes[self.slots.clone()].as_chunks().0,
        }
    }
}
