//! The formulas for every fresh row, which stay the same from one window to the next.
//!
//! The bundles of one shift have the same formulas, on later and later instances of the same nodes. So the
//! formulas are written once for each [`Piece`] of a level, and a kernel runs them for each of its bundles.

use std::ops::Range;

use vsum_engine::unstable::{
    algebra::{CodeExt, FieldExt, Matrix},
    bulk::{Circuit, Combination, Operand, Stage},
    wire::Subset,
};

use crate::{
    Code, Field, Result,
    client::schemes::layout::{Bundle, Form, Layout},
};

/// Up to this many stripes are each summed straight from the answers. That takes more multiplies
/// than going by the coded copies, but reading and writing memory then overlap.
const DIRECT_STRIPES: usize = 2;
/// A piece has at most this many coded copies for each bundle, which bounds the memory of its formulas.
const COPIES_PER_PIECE: usize = 512;
/// Formulas are kept until they have this many terms. The rest are written anew for each window.
const KEPT_TERMS: usize = 192 << 10;

/// Whether all or most of a layout's formulas are kept. Each shift has about `K * K` terms for each type.
pub(super) fn are_kept(layout: Layout, code: &Code) -> bool {
    ((layout.n * code.need().pow(2)) as u64) << layout.functions <= KEPT_TERMS as u64 / 3
}

/// How to get all of an instance's sums at one level from those that the node sent.
pub(in crate::client::schemes) struct Level {
    /// The sums that a node sends for each instance.
    pub(super) sent: usize,
    /// Computes the *derived* rows from the sent sums: those worth computing once and keeping.
    pub(super) circuit: Circuit,
    /// For each type, its sum over the sent rows (buffer 0) and the derived rows (buffer 1).
    form: Stage,
    /// The sets without the wanted function that have a fresh row at this level.
    sets: Vec<Subset>,
}

impl Level {
    /// `form` has a formula for each type, over the `sent` rows and the stages of `circuit`.
    pub fn new(
        code: &Code,
        layout: Layout,
        [level, wanted, sent]: [usize; 3],
        mut circuit: Circuit,
        form: Form,
    ) -> Self {
        let (field, mut formulas) = (code.field(), Stage::default());
        for (set, formula) in Subset::all(layout.functions, level).zip(form) {
            // The sum of a type with the wanted function is used once. Any other sum is side
            // information for each of the N - K nodes that do not hold its bundle.
            let uses = if set.contains(wanted) { 1 } else { code.nodes() - code.need() };
            let operands = formula.operands();
            let reads_stages = operands.iter().any(|operand| operand.buffer > 0);
            if reads_stages || (uses > 1 && operands.len() > 1) {
                let derived = Combination::row(1, circuit.outputs.push(field, operands));
                formulas.push(field, derived.operands());
            } else {
                formulas.push(field, operands);
            }
        }
        let sets = Subset::all(layout.functions - 1, level - 1).map(|set| set.open_gap(wanted));
        Self { sent, circuit, form: formulas, sets: sets.collect() }
    }
}

/// The K nodes that hold the bundles of one shift.
struct Holders {
    nodes: Vec<usize>,
    /// Maps what these nodes store to the K stripes of the result.
    decoder: Matrix,
    /// The same as formulas, unless the stripes are summed directly.
    stripes: Option<Stage>,
    /// Maps what these nodes store to what each of the N nodes stores.
    recode: Matrix,
}

impl Holders {
    fn new(layout: Layout, code: &Code, shift: usize, scale: u64) -> Result<Self> {
        let holds = |&node: &usize| layout.holding(node, 1, Bundle { shift, copy: 0 }).is_some();
        let nodes: Vec<_> = (0..code.nodes()).filter(holds).collect();
        let (field, need, plain) = (code.field(), code.need(), code.decoder(&nodes)?);
        let decoder =
            Matrix::from_fn(field, need, need, |row, at| field.mul(scale, plain[row][at]));
        let stripes = (need > DIRECT_STRIPES).then(|| {
            let mut stage = Stage::default();
            for weights in decoder.rows() {
                let copy = |(row, &coefficient)| Operand { buffer: 0, row, coefficient };
                stage.push(field, &(0..).zip(weights).map(copy).collect::<Vec<_>>());
            }
            stage
        });
        Ok(Self { nodes, decoder, stripes, recode: code.generator().times(&plain) })
    }
}

/// Some sets in each of some bundles of one shift, all of which take their side information from the same
/// nodes. Its fresh rows are numbered by bundle, and then by set.
pub(super) struct Piece {
    pub level: usize,
    shift: usize,
    /// Which of the shift's bundles these are.
    pub copies: Range<usize>,
    pub sets: Range<usize>,
    /// The number of its first row among those of the level.
    pub first_row: usize,
    /// Its [formulas](Recipe::formulas), if there was room to keep them.
    pub kept: Option<Box<Stage>>,
}

impl Piece {
    pub fn end_row(&self) -> usize {
        self.first_row + self.copies.len() * self.sets.len()
    }

    fn bundle(&self, index: usize) -> Bundle {
        Bundle { shift: self.shift, copy: self.copies.start + index }
    }
}

/// One of a node's instances.
#[derive(Clone, Copy)]
pub(super) struct Instance {
    pub node: usize,
    pub level: usize,
    pub index: usize,
}

pub(super) struct Recipe {
    pub field: Field,
    pub layout: Layout,
    wanted: usize,
    /// The holders of each shift's bundles.
    holders: Vec<Holders>,
    pub levels: Vec<Level>,
    /// The pieces of each level, in the order of peeling.
    pub pieces: Vec<Vec<Piece>>,
}

impl Recipe {
    /// The recipe for `scale` times function `wanted`.
    pub fn new(
        code: &Code,
        layout: Layout,
        (wanted, scale): (usize, u64),
        levels: Vec<Level>,
    ) -> Result<Self> {
        let holders = (0..layout.n).map(|shift| Holders::new(layout, code, shift, scale));
        let holders = holders.collect::<Result<_>>()?;
        let mut recipe =
            Self { field: code.field(), layout, wanted, holders, levels, pieces: Vec::new() };
        let mut kept_terms = 0;
        recipe.pieces = layout.levels().map(|level| recipe.cut(level, &mut kept_terms)).collect();
        Ok(recipe)
    }

    pub fn need(&self) -> usize {
        self.holders[0].nodes.len()
    }

    fn cut(&self, level: usize, kept_terms: &mut usize) -> Vec<Piece> {
        let (all_sets, most) =
            (self.levels[level - 1].sets.len(), COPIES_PER_PIECE.div_ceil(self.need()));
        let (alike, mut pieces) = (self.layout.alike_bundles(level), Vec::<Piece>::new());
        for shift in 0..self.layout.n {
            for (copies, first) in alike
                .iter()
                .flat_map(|own| (0..all_sets).step_by(most).map(move |first| (own.clone(), first)))
            {
                let (sets, first_row) =
                    (first..all_sets.min(first + most), pieces.last().map_or(0, Piece::end_row));
                let mut piece = Piece { level, shift, copies, sets, first_row, kept: None };
                if *kept_terms < KEPT_TERMS {
                    let formulas = piece.kept.insert(self.formulas(&piece).into());
                    *kept_terms += formulas.terms(0..formulas.rows()) + self.need().pow(2);
                }
                pieces.push(piece);
            }
        }
        pieces
    }

    /// The layout's number for each fresh row, in the order of peeling.
    pub fn rows(&self) -> impl Iterator<Item = usize> {
        self.pieces.iter().flatten().flat_map(move |piece| {
            (0..piece.copies.len()).flat_map(move |index| {
                piece
                    .sets
                    .clone()
                    .map(move |set| self.layout.row(piece.level, piece.bundle(index), set))
            })
        })
    }

    /// The instances that a piece's first bundle is peeled from: that of each holder, and then for each
    /// holder those of its side information. The next bundle has the next instance in each place.
    pub fn instances(&self, piece: &Piece) -> Vec<Instance> {
        let holding = |level, bundle: Bundle| {
            self.holders[bundle.shift].nodes.iter().map(move |&node| {
                let index = self.layout.holding(node, level, bundle).expect("the node is a holder");
                Instance { node, level, index }
            })
        };
        let own = holding(piece.level, piece.bundle(0));
        let sides = own
            .clone()
            .filter(|own| own.level > 1)
            .flat_map(|own| holding(own.level - 1, self.side(own)));
        own.chain(sides).collect()
    }

    fn side(&self, Instance { node, level, index }: Instance) -> Bundle {
        self.layout.side(node, level, index)
    }

    /// The formulas that take a piece's K coded copies of a row to its K stripes, unless
    /// [`Recipe::formulas`] gives those directly.
    pub fn stripes(&self, piece: &Piece) -> Option<&Stage> {
        self.holders[piece.shift].stripes.as_ref()
    }

    /// K formulas for each of a piece's sets. Buffers `2 * i` and `2 * i + 1` are the sent and the derived rows
    /// of its [instance](Recipe::instances) `i`.
    pub fn formulas(&self, piece: &Piece) -> Stage {
        let (instances, holders) = (self.instances(piece), &self.holders[piece.shift]);
        let (mut stage, mut terms) = (Stage::default(), Vec::new());
        for &set in &self.levels[piece.level - 1].sets[piece.sets.clone()] {
            for output in 0..self.need() {
                terms.clear();
                if holders.stripes.is_some() {
                    self.add_copy(&mut terms, 1, (&instances, output), set);
                } else {
                    for (holder, &weight) in holders.decoder[output].iter().enumerate() {
                        self.add_copy(&mut terms, weight, (&instances, holder), set);
                    }
                }
                stage.push(self.field, &terms);
            }
        }
        stage
    }

    /// Adds the terms of `factor` times a holder's coded copy of a fresh row. With w the wanted function and
    /// S the row's set, the copy is `(-1)^(S below w) * (sum(S + w) - (-1)^(S above w) * side(S))`, where
    /// `S below w` counts the members of S below w.
    fn add_copy(
        &self,
        terms: &mut Vec<Operand>,
        factor: u64,
        (instances, holder): (&[Instance], usize),
        set: Subset,
    ) {
        let Self { field, wanted, .. } = *self;
        let mut add_sum = |factor: u64, instance: usize, sum_type: Subset| {
            let operands =
                self.levels[instances[instance].level - 1].form.operands(sum_type.rank());
            terms.extend(operands.iter().map(|operand| Operand {
                buffer: 2 * instance as u32 + operand.buffer,
                row: operand.row,
                coefficient: field.mul(factor, operand.coefficient),
            }));
        };
        let (own, own_factor) = (instances[holder], field.signed(set.is_odd_below(wanted), factor));
        add_sum(own_factor, holder, set.with(wanted));
        if own.level > 1 {
            let side_factor = field.signed(!set.is_odd_above(wanted), own_factor);
            let weights = &self.holders[self.side(own).shift].recode[own.node];
            for (instance, &weight) in ((1 + holder) * self.need()..).zip(weights) {
                add_sum(field.mul(weight, side_factor), instance, set);
            }
        }
    }
}
