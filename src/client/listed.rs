//! Obead and Kliewer's scheme: hides one function of a public catalogue, at the capacity rate.

use rand::{CryptoRng, RngExt, seq::SliceRandom};
use serde::{Deserialize, Serialize};
use zeroize::{Zeroize, ZeroizeOnDrop};

use super::{
    catalogue::Catalogue,
    layout::{Form, Layout, add_exchanged},
    setting::{Geometry, Setting},
    window::{CircuitDecoder, WindowDecoder},
};
use crate::{
    Query, Result,
    error::ensure,
    manifest::json::Base64,
    plan::{CircuitBuilder, Combination},
    query::{
        Kind,
        subsets::{Subset, binomial, members, subsets},
        vsums::{self, Slot},
    },
};

pub(super) fn layout(setting: &Setting, functions: usize) -> Result<Layout> {
    Layout::new(&setting.code, functions, Query::MAX_ROWS)
}

/// The sizes for a catalogue of this many functions, of this rank, with `weights` that are not zero.
pub(super) fn geometry(
    setting: &Setting,
    functions: usize,
    rank: usize,
    weights: usize,
) -> Result<Geometry> {
    let (layout, messages) = (layout(setting, functions)?, setting.shape.messages());
    let kept = |level| binomial(functions, level) - binomial(functions - rank, level);
    let (outputs, applications) = (layout.total(kept), layout.total(|level| kept(level) * level));
    let slots = layout.total(|level| binomial(functions, level - 1));
    let geometry = Geometry {
        kind: Kind::VSums,
        rows: layout.rows,
        width: CircuitDecoder::width(setting, layout),
        asked: setting.code.nodes(),
        outputs,
        body_bytes: vsums::bytes(setting.shape, functions, slots),
        terms: (applications * messages) as u128,
        work: applications as f64 * weights as f64 / (functions * messages * layout.rows) as f64,
    };
    geometry.admitted(setting)
}

#[derive(Clone, Serialize, Deserialize, Zeroize, ZeroizeOnDrop)]
#[serde(deny_unknown_fields)]
pub(super) struct Key {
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

impl Key {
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
            rows: Base64(rows.flat_map(Slot::to_bytes).collect()),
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
        let mut key = Self::new(catalogue, wanted, signed);
        key.rows.0.as_chunks_mut::<{ Slot::BYTES }>().0.shuffle(rng);
        key
    }

    pub fn geometry(&self, setting: &Setting) -> Result<Geometry> {
        let (order, rows) = (setting.field().order(), layout(setting, self.functions)?.rows);
        ensure!(
            self.wanted < self.functions
                && self.basis.is_sorted_by(|a, b| a < b)
                && self.basis.iter().all(|&function| function < self.functions)
                && self.relations.len() == self.basis.len() * self.functions
                && self.relations.iter().chain([&self.scale]).all(|&x| x < order)
                && self.rows.0.len() == rows * Slot::BYTES
                && (0..rows).all(|row| (self.row(row).row as usize) < rows),
            Malformed,
            "the secret is not one for this catalogue and code"
        );
        geometry(setting, self.functions, self.basis.len(), 0)
    }

    fn row(&self, row: usize) -> Slot {
        Slot::from_bytes(self.rows.0.as_chunks().0[row])
    }

    fn basis_set(&self) -> Subset {
        self.basis.iter().map(|function| 1 << function).sum()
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

    pub fn decoder(&self, setting: &Setting) -> Result<Box<dyn WindowDecoder>> {
        let (field, code, layout) =
            (setting.field(), &setting.code, layout(setting, self.functions)?);
        let mut builder = CircuitBuilder::new(code.nodes());
        let mut answers: Vec<_> = (0..code.nodes()).map(Combination::rows).collect();
        let peeled = layout.peel(code, self.wanted, &mut builder, |builder, node, level, _| {
            let sent =
                |set: Subset| if set & self.basis_set() != 0 { answers[node].next() } else { None };
            let kept =
                subsets(self.functions, level).map(sent).map(Option::unwrap_or_default).collect();
            self.regenerate(setting, builder, level, kept)
        })?;
        let mut outputs = vec![Combination::default(); code.need() * layout.rows];
        for (row, stripes) in peeled.into_iter().enumerate() {
            let Slot { row, negative } = self.row(row);
            for (stripe, value) in stripes.iter().enumerate() {
                let output = &mut outputs[stripe * layout.rows + row as usize];
                output.add(field, field.signed(negative, self.scale), value);
            }
        }
        Ok(Box::new(CircuitDecoder::new(field, builder.finish(outputs), None)))
    }

    /// Lemma 1: fills in the types that miss the basis, which the node did not send.
    ///
    /// Writing each basis function in terms of the others takes the whole form to zero, so what it
    /// makes of the kept part is minus the dropped part.
    fn regenerate(
        &self,
        setting: &Setting,
        builder: &mut CircuitBuilder,
        level: usize,
        mut kept: Form,
    ) -> Form {
        let (field, basis) = (setting.field(), self.basis_set());
        if level + self.basis.len() > self.functions {
            return kept;
        }
        let (mut image, mut substituted) = (kept.clone(), 0);
        for (&pivot, relation) in self.basis.iter().zip(self.relations.chunks(self.functions)) {
            substituted |= 1 << pivot;
            let remaining = subsets(self.functions, level)
                .enumerate()
                .filter(|(_, set)| set & substituted == 0);
            for (place, set) in remaining {
                let mut sum = std::mem::take(&mut image[place]);
                for function in members(set & !basis) {
                    add_exchanged(
                        field,
                        &mut sum,
                        field.neg(relation[function]),
                        &image,
                        set,
                        (function, pivot),
                    );
                }
                image[place] = builder.store(sum);
            }
        }
        for (place, _) in
            subsets(self.functions, level).enumerate().filter(|(_, set)| set & basis == 0)
        {
            kept[place].add(field, field.neg(1), &image[place]);
        }
        kept
    }
}
