//! Peels the wanted function out of the capacity schemes' sums, one level at a time.
//!
//! [`Layout`] and `docs/schemes.md` explain the terms. For each fresh row of a level, each of the K
//! nodes that hold it sent a sum that includes the wanted function on that row. The rest of that
//! sum is side information: a combination of K sums that other nodes sent one level down.
//! Subtracting it leaves K coded copies of the row, which the code decodes.
//!
//! So only two levels of the answers are needed at a time. Every operand's address follows from the
//! [`Layout`], and nothing is stored for each term, so rows can be 4 KiB wide within the client's
//! memory. The sums that `listed` does not send come from a small circuit, worked out once for each level.

use std::{mem, ops::Range};

use num_integer::Integer;
use vsum_engine::unstable::{
    algebra::{CodeExt, FieldExt, Matrix},
    bulk::{BATCH_BYTES, Buffer, Circuit, Combination, EngineExt, Stage, Sums, Targets, Write},
    wire::{Slot, Subset, binomial, row_width},
};
use zeroize::Zeroizing;

use super::layout::{Bundle, Form, Layout};
use crate::{
    Code, Engine, Field, Limits, Result,
    client::{
        answers::{Feed, Window, WindowDecoder},
        parameters::Parameters,
    },
};

/// Rows are at least this wide if memory allows. A node reads them in a random order, and on
/// narrower rows its prefetchers hardly get going.
const WIDE_ROW: usize = 4352;
/// Rows may be wider, up to this, as long as a window stays within [`SMALL_WINDOW`].
const WIDEST_ROW: usize = 129 << 10;
const SMALL_WINDOW: usize = 24 << 20;
/// Memory that is set aside for all that does not grow with the layout.
const RESERVE: usize = 8 << 20;
/// Narrow rows come in batches of at most this many, since their addresses take room too.
const BATCH_ROWS: usize = 512;
/// Up to this many stripes are each summed straight from the answers. That takes more multiplies
/// than going by the coded copies, but reading and writing memory then overlap.
const DIRECT_STRIPES: usize = 2;

/// The width of rows at which decoding fits the client's memory. Each node sends `sent` sums,
/// `rank` of the functions are independent, and the result's rows are held `copies` times.
pub(super) fn width(
    parameters: &Parameters,
    layout: Layout,
    [sent, rank]: [usize; 2],
    copies: usize,
) -> usize {
    let code = &parameters.code;
    let functions = layout.functions;
    let sums = |level| layout.instances(level) * binomial(functions, level);
    let largest_level = layout.levels().map(sums).max().unwrap_or(0);
    let result_rows = code.need() * layout.rows;
    let held = 2 * code.nodes() * largest_level + copies * result_rows;
    // The formulas for each type, and where each row of the result goes.
    let tables = ((56 + 8 * (functions - rank)) << functions) + 32 * result_rows + 12 * layout.rows;
    let budget = parameters.memory.saturating_sub(RESERVE + tables);
    let node_limit = Limits::default().window_bytes as usize / sent.max(layout.rows);
    let wanted = (SMALL_WINDOW / held).clamp(WIDE_ROW, WIDEST_ROW);
    row_width(parameters.shape, held, budget, wanted.min(node_limit))
}

/// How to get all of an instance's sums at one level from those that the node sent.
pub(super) struct Level {
    /// The sums that a node sends for each instance.
    sent: usize,
    /// Computes the *derived* rows from the sent sums: those worth computing once and keeping.
    circuit: Circuit,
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
        let mut formulas = Stage::default();
        for (set, formula) in Subset::all(layout.functions, level).zip(form) {
            // The sum of a type with the wanted function is used once. Any other sum is side
            // information for each of the N - K nodes that do not hold its bundle.
            let uses = if set.contains(wanted) { 1 } else { code.nodes() - code.need() };
            let operands = formula.operands();
            let reads_stages = operands.iter().any(|operand| operand.buffer > 0);
            if reads_stages || (uses > 1 && operands.len() > 1) {
                formulas.push(&Combination::row(1, circuit.outputs.push(&formula)));
            } else {
                formulas.push(&formula);
            }
        }
        let sets = Subset::all(layout.functions - 1, level - 1).map(|set| set.open_gap(wanted));
        Self { sent, circuit, form: formulas, sets: sets.collect() }
    }
}

/// The K nodes that hold the bundles of one shift.
struct Holders {
    nodes: Vec<usize>,
    /// Maps what these nodes store to the K stripes.
    decoder: Matrix,
    /// Maps what these nodes store to what each of the N nodes stores.
    recode: Matrix,
}

impl Holders {
    fn new(layout: Layout, code: &Code, shift: usize) -> Result<Self> {
        let holds = |&node: &usize| layout.holding(node, 1, Bundle { shift, copy: 0 }).is_some();
        let nodes: Vec<_> = (0..code.nodes()).filter(holds).collect();
        let decoder = code.decoder(&nodes)?;
        Ok(Self { nodes, recode: code.generator().times(&decoder), decoder })
    }
}

/// All that stays the same from one window to the next.
struct Recipe {
    field: Field,
    layout: Layout,
    wanted: usize,
    scale: u64,
    /// The holders of each shift's bundles.
    holders: Vec<Holders>,
    levels: Vec<Level>,
    /// For each fresh row in the order of peeling: its place in the result, and its sign.
    places: Zeroizing<Vec<[u8; Slot::BYTES]>>,
}

pub(super) struct Peeler {
    recipe: Recipe,
    /// For each node, the derived rows of the level below and of this one.
    derived: Vec<[Buffer; 2]>,
    /// For each thread, room for a batch of coded copies.
    copies: Vec<Buffer>,
}

impl Peeler {
    /// A decoder for `scale` times function `wanted`. `place` says where each row of the layout
    /// goes in the result, and must be a permutation.
    pub fn new(
        code: &Code,
        layout: Layout,
        (wanted, scale): (usize, u64),
        levels: Vec<Level>,
        place: impl Fn(usize) -> Slot,
    ) -> Result<Self> {
        let mut places = Zeroizing::new(Vec::with_capacity(layout.rows));
        for (level, Level { sets, .. }) in layout.levels().zip(&levels) {
            for (bundle, set) in
                (0..layout.bundles(level) * sets.len()).map(|at| at.div_rem(&sets.len()))
            {
                places.push(place(layout.row(level, layout.bundle(level, bundle), set)).to_bytes());
            }
        }
        let holders = (0..layout.n).map(|shift| Holders::new(layout, code, shift));
        let holders = holders.collect::<Result<_>>()?;
        Ok(Self {
            recipe: Recipe { field: code.field(), layout, wanted, scale, holders, levels, places },
            derived: (0..code.nodes()).map(|_| Default::default()).collect(),
            copies: Vec::new(),
        })
    }

    fn derive(&mut self, engine: &Engine, feed: &Feed, level: usize, width: usize) {
        let Recipe { field, layout, levels, .. } = &self.recipe;
        let circuit = &levels[level - 1].circuit;
        let instances = layout.instances(level);
        let bytes = instances * circuit.outputs.rows() * width;
        self.derived.iter_mut().for_each(|buffers| buffers.swap(0, 1));
        if bytes > 0 {
            let mut nodes: Vec<_> = feed.last_two().zip(&mut self.derived).collect();
            let total = nodes.len() * bytes;
            engine.for_each(&mut nodes, total, &|([_, sent], [_, derived])| {
                circuit.run(engine, *field, [instances, width], sent, derived.reuse(bytes));
            });
        }
    }
}

impl WindowDecoder for Peeler {
    fn decode(&mut self, feed: &mut Feed, window: Window) -> Result<()> {
        let Window { engine, width, stripes, write, .. } = window;
        let need = stripes.len();
        let mut targets = self.recipe.targets(stripes, width);
        let mut targets = &mut targets[..];
        let mut peeled = 0;
        for level in self.recipe.layout.levels() {
            let layout = self.recipe.layout;
            let Level { sent, sets, .. } = &self.recipe.levels[level - 1];
            let rows = layout.bundles(level) * sets.len();
            feed.advance_keeping(layout.instances(level) * sent * width)?;
            self.derive(engine, feed, level, width);

            let buffers = feed.last_two().zip(&self.derived);
            let buffers = buffers.map(|(sent, derived)| [0, 1].map(|at| [sent[at], &*derived[at]]));
            let peeling = Peeling {
                recipe: &self.recipe,
                engine,
                level,
                width,
                write,
                buffers: buffers.collect(),
                places: &self.recipe.places[peeled..][..rows],
            };
            let bytes = rows * need * width;
            let threads = engine.threads_for(bytes);
            self.copies.resize_with(self.copies.len().max(threads), Buffer::default);
            let share = rows.div_ceil(threads);
            let own = targets.split_off_mut(..rows * need).expect("each row has its targets");
            let mut tasks: Vec<_> =
                own.chunks_mut(share * need).zip(&mut self.copies).enumerate().collect();
            engine.for_each(&mut tasks, bytes, &|(index, (targets, copies))| {
                peeling.peel(*index * share, targets, copies);
            });
            peeled += rows;
        }
        Ok(())
    }
}

impl Recipe {
    /// The rows of all the stripes, in the order of peeling.
    fn targets<'a>(&self, stripes: &'a mut [&mut [u8]], width: usize) -> Vec<&'a mut [u8]> {
        let mut rows: Vec<Vec<_>> =
            stripes.iter_mut().map(|stripe| stripe.chunks_mut(width).collect()).collect();
        let mut targets = Vec::with_capacity(rows.len() * self.places.len());
        for &place in self.places.iter() {
            let row = Slot::from_bytes(place).row as usize;
            targets.extend(rows.iter_mut().map(|stripe| mem::take(&mut stripe[row])));
        }
        targets
    }
}

/// One level of one window. Its fresh rows are numbered by bundle, and then by set.
struct Peeling<'a> {
    recipe: &'a Recipe,
    engine: &'a Engine,
    level: usize,
    width: usize,
    write: Write,
    /// For each node, for the level below and this one: the sent rows and the derived rows.
    buffers: Vec<[[&'a [u8]; 2]; 2]>,
    places: &'a [[u8; Slot::BYTES]],
}

impl<'a> Peeling<'a> {
    /// Decodes the fresh rows from `first` on, each into K of `targets`.
    fn peel(&self, first: usize, targets: &mut [&mut [u8]], copies: &mut Buffer) {
        let need = self.recipe.holders[0].nodes.len();
        let batch = ((BATCH_BYTES / self.width).min(BATCH_ROWS) / need).max(1);
        let mut sums = Sums::new(self.recipe.field);
        for (start, targets) in (first..).step_by(batch).zip(targets.chunks_mut(batch * need)) {
            let rows = start..start + targets.len() / need;
            sums.clear();
            if need <= DIRECT_STRIPES {
                rows.for_each(|row| self.list_stripes_directly(row, &mut sums));
                self.engine.gather(&sums, self.width, Targets::Listed(targets), self.write);
            } else {
                let copies = copies.reuse(targets.len() * self.width);
                rows.clone().for_each(|row| self.list_copies(row, &mut sums));
                self.engine.gather(&sums, self.width, Targets::Packed(copies), Write::Replace);
                let stripes = self.list_stripes(rows, copies);
                self.engine.gather(&stripes, self.width, Targets::Listed(targets), self.write);
            }
        }
    }

    fn locate(&self, row: usize) -> (Bundle, Subset) {
        let sets = &self.recipe.levels[self.level - 1].sets;
        (self.recipe.layout.bundle(self.level, row / sets.len()), sets[row % sets.len()])
    }

    fn holders(&self, row: usize) -> &Holders {
        &self.recipe.holders[self.locate(row).0.shift]
    }

    /// For each stripe of a fresh row, the weight of each holder's coded copy.
    fn stripe_weights(&self, row: usize) -> impl Iterator<Item = impl Iterator<Item = u64>> {
        let Recipe { field, scale, .. } = *self.recipe;
        let factor = field.signed(Slot::from_bytes(self.places[row]).negative, scale);
        let stripes = self.holders(row).decoder.rows();
        stripes.map(move |weights| weights.iter().map(move |&weight| field.mul(factor, weight)))
    }

    /// Adds to `sums` the formula for each stripe of a fresh row, over the nodes' sums.
    fn list_stripes_directly(&self, row: usize, sums: &mut Sums<'a>) {
        for weights in self.stripe_weights(row) {
            for (weight, &holder) in weights.zip(&self.holders(row).nodes) {
                self.list_copy(sums, weight, holder, row);
            }
            sums.end_output();
        }
    }

    /// Adds to `sums` the formula for each holder's coded copy of a fresh row.
    fn list_copies(&self, row: usize, sums: &mut Sums<'a>) {
        for &holder in &self.holders(row).nodes {
            self.list_copy(sums, 1, holder, row);
            sums.end_output();
        }
    }

    /// Adds to `sums` the terms of `factor` times a holder's coded copy of a fresh row. With w the
    /// wanted function and S the row's set, the copy is
    /// `(-1)^(S below w) * (sum(S + w) - (-1)^(S above w) * side(S))`, where `S below w` counts the
    /// members of S below w.
    fn list_copy(&self, sums: &mut Sums<'a>, factor: u64, node: usize, row: usize) {
        let Recipe { field, layout, wanted, holders, .. } = self.recipe;
        let (bundle, set) = self.locate(row);
        let own_factor = field.signed(set.is_odd_below(*wanted), factor);
        self.list_sum(sums, own_factor, node, self.level, bundle, set.with(*wanted).rank());
        if self.level > 1 {
            let side_factor = field.signed(!set.is_odd_above(*wanted), own_factor);
            let side_type = set.rank();
            let side = layout.side(node, self.level, self.instance(node, self.level, bundle));
            let Holders { nodes, recode, .. } = &holders[side.shift];
            for (&holder, &weight) in nodes.iter().zip(&recode[node]) {
                let factor = field.mul(weight, side_factor);
                self.list_sum(sums, factor, holder, self.level - 1, side, side_type);
            }
        }
    }

    fn instance(&self, holder: usize, level: usize, bundle: Bundle) -> usize {
        self.recipe.layout.holding(holder, level, bundle).expect("the node is a holder")
    }

    /// Adds to `sums` the terms of `factor` times a holder's sum of one type, over a bundle of this
    /// level or the one below.
    fn list_sum(
        &self,
        sums: &mut Sums<'a>,
        factor: u64,
        holder: usize,
        level: usize,
        bundle: Bundle,
        type_rank: usize,
    ) {
        let Level { sent, circuit, form, .. } = &self.recipe.levels[level - 1];
        let instance = self.instance(holder, level, bundle);
        let buffers = self.buffers[holder][usize::from(level == self.level)];
        for operand in form.operands(type_rank) {
            let buffer = operand.buffer as usize;
            let row = instance * [*sent, circuit.outputs.rows()][buffer] + operand.row as usize;
            let coefficient = self.recipe.field.mul(factor, operand.coefficient);
            sums.term(coefficient, &buffers[buffer][row * self.width..]);
        }
    }

    /// The formulas for the K stripes of each fresh row, as sums of its K coded copies.
    fn list_stripes<'c>(&self, rows: Range<usize>, copies: &'c [u8]) -> Sums<'c> {
        let mut sums = Sums::new(self.recipe.field);
        let each = copies.len() / rows.len();
        for (row, copies) in rows.zip(copies.chunks(each)) {
            for weights in self.stripe_weights(row) {
                weights
                    .zip(copies.chunks(self.width))
                    .for_each(|(weight, copy)| sums.term(weight, copy));
                sums.end_output();
            }
        }
        sums
    }
}
