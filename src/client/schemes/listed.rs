//! Obead and Kliewer's scheme: hides one function of a public catalogue, at the capacity rate.
//!
//! The [`Layout`] says which rows each node sums. A secret permutation of the rows, and a secret
//! sign for each, then make every node's list look the same whichever function is wanted.

use rand::{CryptoRng, RngExt, seq::SliceRandom};
use serde::{Deserialize, Serialize};
use vsum_engine::unstable::{
    algebra::{FieldExt, Matrix},
    bulk::{Circuit, Combination},
    wire::{Kind, MAX_ROWS, Slot, Subset, binomial, vsums},
};
use zeroize::{Zeroize, ZeroizeOnDrop, Zeroizing};

use super::{
    Catalogue, SavedState,
    capacity::{self, zero_weight},
    layout::{Form, Layout, add_exchanged},
    peel::{self, Level, Peeler},
    traits::{DecodingState, Definition, Draft, Fitted, Options, QueryWriter, Written},
};
use crate::{
    Result, Scheme,
    client::{
        answers::{Audit, WindowDecoder},
        parameters::{Geometry, Parameters, Tagging},
        wanted::Wanted,
    },
    error::ensure,
    manifest::json::Base64,
};

/// A sum that was not sent is computed straight from those that were, if that takes at most this
/// many terms. Longer formulas are computed in stages, which share their work.
const MAX_DIRECT_TERMS: usize = 70;

pub(super) struct Listed;

impl Definition for Listed {
    fn preference(&self) -> Option<u8> {
        Some(2)
    }

    fn for_sum<'a>(&self, options: Options<'a>) -> Fitted<'a> {
        capacity::fit(options, || fit(options.parameters, options.catalogue))
    }
}

struct Writer<'a> {
    parameters: &'a Parameters,
    /// Without a catalogue, the functions are the single messages.
    catalogue: Option<&'a Catalogue>,
    layout: Layout,
    geometry: Geometry,
}

fn fit<'a>(parameters: &'a Parameters, catalogue: Option<&'a Catalogue>) -> Fitted<'a> {
    let messages = parameters.shape.messages();
    let functions = catalogue.map_or(messages, |catalogue| catalogue.functions.height());
    let rank = catalogue.map_or(messages, |catalogue| catalogue.basis.len());
    let weights = catalogue.map_or(messages, |catalogue| {
        catalogue.functions.elements().iter().filter(|&&weight| weight != 0).count()
    });
    let geometry = geometry(parameters, functions, rank, weights)?;
    Ok(Box::new(Writer { parameters, catalogue, layout: layout(parameters, functions)?, geometry }))
}

impl QueryWriter for Writer<'_> {
    fn geometry(&self) -> Geometry {
        self.geometry
    }

    fn write(
        &self,
        wanted: &Wanted,
        Draft { manifest, rng, queries, .. }: Draft,
    ) -> Result<Written> {
        let weights = wanted.weights()?;
        let single_messages;
        let catalogue = match self.catalogue {
            Some(catalogue) => catalogue,
            None => {
                single_messages =
                    Catalogue::of(Matrix::identity(self.parameters.field(), self.layout.functions));
                &single_messages
            }
        };
        let state = State::draw(catalogue, catalogue.find(weights)?, self.layout.rows, rng);
        state.write(self.layout, catalogue, queries);
        let stand_in = (state.scale == 0).then(|| catalogue.functions.select(&[state.wanted]));
        Ok(capacity::written((manifest, self.parameters), SavedState::Listed(state), stand_in))
    }
}

pub(crate) fn layout(parameters: &Parameters, functions: usize) -> Result<Layout> {
    Layout::new(&parameters.code, functions, MAX_ROWS)
}

/// The sizes of a request, for a catalogue with this many functions, this rank, and this many
/// non-zero weights.
fn geometry(
    parameters: &Parameters,
    functions: usize,
    rank: usize,
    weights: usize,
) -> Result<Geometry> {
    let layout = layout(parameters, functions)?;
    let messages = parameters.shape.messages();
    // A node sends only the sums whose type has a basis function.
    let kept = |level| binomial(functions, level) - binomial(functions - rank, level);
    let outputs = layout.total(kept);
    let applications = layout.total(|level| kept(level) * level);
    let slots = layout.total(|level| binomial(functions, level - 1));
    let geometry = Geometry {
        kind: Kind::VSums,
        rows: layout.rows,
        width: peel::width(parameters, layout, [outputs, rank], 1),
        asked: parameters.code.nodes(),
        outputs,
        body_bytes: vsums::bytes(parameters.shape, functions, slots),
        terms: applications as u128 * messages as u128,
        work: applications as f64 * weights as f64
            / (functions as f64 * messages as f64 * layout.rows as f64),
        group: 1,
        tags: Tagging::None,
    };
    geometry.admitted(parameters)
}

#[derive(Clone, Serialize, Deserialize, Zeroize, ZeroizeOnDrop)]
#[serde(deny_unknown_fields)]
pub(crate) struct State {
    pub functions: usize,
    /// The catalogue's [basis and relations](Catalogue).
    pub basis: Vec<usize>,
    pub relations: Vec<u64>,
    /// The result is `scale` times function `wanted`.
    pub wanted: usize,
    pub scale: u64,
    /// The permutation and signs: for each row of the layout, a [`Slot`].
    pub rows: Base64,
}

impl State {
    pub fn new(
        catalogue: &Catalogue,
        (wanted, scale): (usize, u64),
        rows: impl Iterator<Item = Slot>,
    ) -> Self {
        Self {
            functions: catalogue.functions.height(),
            basis: catalogue.basis.clone(),
            relations: catalogue.relations.elements().to_vec(),
            wanted,
            scale,
            rows: Base64(rows.map(Slot::to_bytes).collect::<Vec<_>>().into_flattened()),
        }
    }

    /// Draws a uniform permutation of the rows, and a uniform sign for each.
    pub fn draw(
        catalogue: &Catalogue,
        wanted: (usize, u64),
        rows: usize,
        rng: &mut impl CryptoRng,
    ) -> Self {
        let signed = (0..rows as u32).map(|row| Slot { row, negative: rng.random() });
        let mut state = Self::new(catalogue, wanted, signed);
        state.rows.0.as_chunks_mut::<{ Slot::BYTES }>().0.shuffle(rng);
        state
    }

    fn is_permutation(&self, rows: usize) -> bool {
        let mut is_free = vec![true; rows];
        let mut take = |row: Slot| is_free.get_mut(row.row as usize).is_some_and(std::mem::take);
        (0..rows).all(|row| take(self.row(row)))
    }

    fn row(&self, row: usize) -> Slot {
        Slot::from_bytes(self.rows.0.as_chunks().0[row])
    }

    fn basis_set(&self) -> Subset {
        self.basis.iter().copied().fold(Subset::default(), Subset::with)
    }

    /// What a node sees: the rows of all its instances, permuted and signed.
    pub fn slots(&self, layout: Layout, node: usize) -> impl Iterator<Item = Slot> {
        let instances = layout.levels().flat_map(move |level| {
            (0..layout.instances(level))
                .flat_map(move |index| layout.slots(self.wanted, node, level, index))
        });
        instances.map(|slot| {
            let hidden = self.row(slot.row as usize);
            Slot { negative: hidden.negative ^ slot.negative, ..hidden }
        })
    }

    pub fn write(&self, layout: Layout, catalogue: &Catalogue, queries: &mut [Vec<u8>]) {
        for (node, query) in queries.iter_mut().enumerate() {
            let instances = layout.levels().map(|level| layout.instances(level));
            vsums::write(
                query,
                &catalogue.functions,
                self.basis_set(),
                instances,
                self.slots(layout, node),
            );
        }
    }

    /// Fills in the sums that the node did not send: those whose type has no basis function
    /// (the paper's Lemma 1). For the catalogue a, b and c = a + b, the sum `c1` is `a1 + b1`.
    ///
    /// Because the functions are dependent, each such sum is a combination of the sent ones. To
    /// find it, take the basis functions one at a time, and exchange each for the other functions,
    /// weighted by its factor in them. With the missing sums taken as zero, that leaves minus the
    /// missing sums in their places. `docs/schemes.md` has the rule.
    fn regenerate(
        &self,
        parameters: &Parameters,
        circuit: &mut Circuit,
        level: usize,
        mut kept: Form,
    ) -> Form {
        let field = parameters.field();
        let basis = self.basis_set();
        if level + self.basis.len() > self.functions {
            return kept;
        }
        // A missing sum's formula has a term for each type that can be drawn from the sum's own
        // functions and the basis functions.
        let is_direct = binomial(self.basis.len() + level, level) <= MAX_DIRECT_TERMS;
        let mut image = kept.clone();
        let mut substituted = Subset::default();
        for (&pivot, relation) in self.basis.iter().zip(self.relations.chunks(self.functions)) {
            substituted = substituted.with(pivot);
            let remaining = Subset::all(self.functions, level)
                .enumerate()
                .filter(|(_, set)| !set.meets(substituted));
            for (place, set) in remaining {
                let mut sum = std::mem::take(&mut image[place]);
                for function in set.members().filter(|&function| !basis.contains(function)) {
                    add_exchanged(
                        field,
                        &mut sum,
                        field.neg(relation[function]),
                        &image,
                        set,
                        (function, pivot),
                    );
                }
                let is_last = substituted == basis;
                image[place] = if is_direct || is_last { sum } else { circuit.store(field, sum) };
            }
        }
        for (place, _) in
            Subset::all(self.functions, level).enumerate().filter(|(_, set)| !set.meets(basis))
        {
            kept[place].add(field, field.neg(1), &image[place]);
        }
        kept
    }
}

impl DecodingState for State {
    fn scheme(&self) -> Scheme {
        Scheme::Listed
    }

    fn geometry(&self, parameters: &Parameters) -> Result<Geometry> {
        capacity::check_secret(parameters)?;
        let order = parameters.field().order();
        let rows = layout(parameters, self.functions)?.rows;
        ensure!(
            self.wanted < self.functions
                && self.basis.is_sorted_by(|a, b| a < b)
                && self.basis.iter().all(|&function| function < self.functions)
                && self.relations.len() == self.basis.len() * self.functions
                && self.relations.iter().chain([&self.scale]).all(|&x| x < order)
                && self.rows.0.len() == rows * Slot::BYTES
                && self.is_permutation(rows),
            Malformed,
            "the secret is not one for this catalogue and code"
        );
        geometry(parameters, self.functions, self.basis.len(), 0)
    }

    fn decoder(&self, parameters: &Parameters) -> Result<Box<dyn WindowDecoder>> {
        let layout = layout(parameters, self.functions)?;
        let level = |level| {
            let is_sent = |set: &Subset| set.meets(self.basis_set());
            let mut inputs = Combination::inputs();
            let types = Subset::all(self.functions, level);
            let sent = types.clone().map(|set| if is_sent(&set) { inputs.next() } else { None });
            let sent = sent.map(Option::unwrap_or_default).collect();
            let mut circuit = Circuit::default();
            let form = self.regenerate(parameters, &mut circuit, level, sent);
            let sizes = [level, self.wanted, types.filter(is_sent).count()];
            Level::new(&parameters.code, layout, sizes, circuit, form)
        };
        let levels = layout.levels().map(level).collect();
        let wanted = (self.wanted, self.scale.max(1));
        Ok(Box::new(Peeler::new(&parameters.code, layout, wanted, levels, |row| self.row(row))?))
    }

    fn fails_alike(&self, _: &Parameters, has_hash: bool, _: Option<Audit>) -> bool {
        has_hash
    }

    fn weights(&self, parameters: &Parameters) -> Option<Zeroizing<Vec<u8>>> {
        zero_weight(parameters, self.scale)
    }
}
