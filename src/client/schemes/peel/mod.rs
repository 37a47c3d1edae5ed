//! Peels the wanted function out of the capacity schemes' sums, one level at a time.
//!
//! [`Layout`] and `docs/schemes.md` explain the terms. For each fresh row of a level, each of the K
//! nodes that hold it sent a sum that includes the wanted function on that row. The rest of that
//! sum is side information: a combination of K sums that other nodes sent one level down.
//! Subtracting it leaves K coded copies of the row, which the code decodes.
//!
//! So only two levels of the answers are needed at a time. `recipe` has the formulas, and this module runs
//! them. The sums that `listed` does not send come from a small circuit, worked out once for each level.

mod recipe;

use std::mem;

use vsum_engine::unstable::{
    bulk::{BATCH_BYTES, Buffer, EngineExt, Gather, Source, Targets, Write},
    wire::{Slot, binomial, row_width},
};
use zeroize::Zeroizing;

pub(super) use self::recipe::Level;
use self::recipe::{Instance, Piece, Recipe};
use super::layout::Layout;
use crate::{
    Code, Engine, Limits, Result,
    client::{
        answers::{Feed, Window, WindowDecoder},
        decoder::CACHED_WINDOW,
        parameters::Parameters,
    },
};

/// A node reads its rows in a random order, and is fastest on long ones. They are as long as they can be
/// within [`LARGE_WINDOW`], if that makes them at least [`LONG_ROW`].
const LONG_ROW: usize = 32 << 10;
/// Longer rows gain a node nothing, and slow a client that streams.
const LONGEST_ROW: usize = 49 << 10;
const LARGE_WINDOW: usize = 24 << 20;
/// Below that, a row's length hardly matters to a node, down to [`SHORT_ROW`]. So rows are shortened until a
/// window is decoded within the cache.
const SHORT_ROW: usize = 256;
/// Formulas that are too many to keep are written for each window, which takes rows of this length to repay.
const ROW_FOR_MANY_FORMULAS: usize = 4352;
/// Memory that is set aside for all that does not grow with the layout.
const RESERVE: usize = 8 << 20;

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
    // Each shift has a decoder, as a matrix and as formulas, and a matrix that gives every node's copy.
    let matrices = (layout.n * code.need()).saturating_mul(24 * code.need() + 8 * code.nodes());
    let budget = parameters.memory.saturating_sub(RESERVE + tables).saturating_sub(matrices);
    let node_limit = Limits::default().window_bytes as usize / sent.max(layout.rows);
    let wanted = match LARGE_WINDOW / held {
        long @ LONG_ROW.. => long.min(LONGEST_ROW),
        _ if recipe::are_kept(layout, code) => SHORT_ROW.max(CACHED_WINDOW / held),
        _ => ROW_FOR_MANY_FORMULAS,
    };
    row_width(parameters.shape, held, budget, wanted.min(node_limit))
}

pub(super) struct Peeler {
    recipe: Recipe,
    /// For each fresh row in the order of peeling: its place in the result, and its sign.
    places: Zeroizing<Vec<[u8; Slot::BYTES]>>,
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
        wanted_and_scale: (usize, u64),
        levels: Vec<Level>,
        place: impl Fn(usize) -> Slot,
    ) -> Result<Self> {
        let recipe = Recipe::new(code, layout, wanted_and_scale, levels)?;
        let mut places = Zeroizing::new(Vec::with_capacity(layout.rows));
        places.extend(recipe.rows().map(|row| place(row).to_bytes()));
        Ok(Self {
            recipe,
            places,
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

    /// The rows of all the stripes with their signs, in the order of peeling.
    fn targets<'a>(&self, stripes: &'a mut [&mut [u8]], width: usize) -> Vec<Target<'a>> {
        let mut rows: Vec<Vec<_>> =
            stripes.iter_mut().map(|stripe| stripe.chunks_mut(width).collect()).collect();
        let mut targets = Vec::with_capacity(rows.len() * self.places.len());
        for &place in self.places.iter() {
            let Slot { row, negative } = Slot::from_bytes(place);
            targets
                .extend(rows.iter_mut().map(|own| (mem::take(&mut own[row as usize]), negative)));
        }
        targets
    }
}

type Target<'a> = (&'a mut [u8], bool);

impl WindowDecoder for Peeler {
    fn decode(&mut self, feed: &mut Feed, window: Window) -> Result<()> {
        let Window { engine, width, stripes, write, .. } = window;
        let (need, layout) = (stripes.len(), self.recipe.layout);
        let mut targets = &mut self.targets(stripes, width)[..];
        for level in layout.levels() {
            feed.advance_keeping(
                layout.instances(level) * self.recipe.levels[level - 1].sent * width,
            )?;
            self.derive(engine, feed, level, width);

            let buffers = feed.last_two().zip(&self.derived);
            let buffers = buffers.map(|(sent, derived)| [0, 1].map(|at| [sent[at], &*derived[at]]));
            let (recipe, buffers) = (&self.recipe, buffers.collect());
            let peeling = Peeling { recipe, engine, level, width, write, buffers };
            let rows = recipe.pieces[level - 1].last().map_or(0, Piece::end_row);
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
        }
        Ok(())
    }
}

/// One level of one window.
struct Peeling<'a> {
    recipe: &'a Recipe,
    engine: &'a Engine,
    level: usize,
    width: usize,
    write: Write,
    /// For each node, for the level below and this one: the sent rows and the derived rows.
    buffers: Vec<[[&'a [u8]; 2]; 2]>,
}

impl<'a> Peeling<'a> {
    /// Decodes the level's fresh rows from `row` on, each into K of `targets`.
    fn peel(&self, mut row: usize, mut targets: &mut [Target], copies: &mut Buffer) {
        let (need, pieces) = (self.recipe.need(), &self.recipe.pieces[self.level - 1]);
        for piece in &pieces[pieces.partition_point(|piece| piece.end_row() <= row)..] {
            let rows = (piece.end_row() - row).min(targets.len() / need);
            let Some(own) = targets.split_off_mut(..rows * need).filter(|_| rows > 0) else {
                return;
            };
            self.peel_piece(piece, row - piece.first_row, own, copies);
            row += rows;
        }
    }

    /// Decodes a piece's rows from `row` on, in batches whose coded copies stay in cache.
    fn peel_piece(
        &self,
        piece: &Piece,
        mut row: usize,
        mut targets: &mut [Target],
        copies: &mut Buffer,
    ) {
        let Self { recipe, engine, width, write, .. } = *self;
        let (need, sets, written) = (recipe.need(), piece.sets.len(), &mut None);
        let stage = piece.kept.as_deref().unwrap_or_else(|| written.insert(recipe.formulas(piece)));
        let (stripes, at_start) = (recipe.stripes(piece), self.sources(piece));
        let batch = stripes.map_or(usize::MAX, |_| BATCH_BYTES.div_ceil(need * width));
        while !targets.is_empty() {
            // A batch is whole bundles, or else some of the sets of one.
            let (most, first) = (batch.min(targets.len() / need), row % sets);
            let (runs, count) = match most / sets {
                runs @ 1.. if first == 0 => (runs, sets),
                _ => (1, most.min(sets - first)),
            };
            let own = targets.split_off_mut(..runs * count * need).expect("the batch fits");
            let formulas = first * need..(first + count) * need;
            let sources: &Vec<_> =
                &at_start.iter().map(|source| source.skip(row / sets, width)).collect();
            let job = Gather {
                stage,
                formulas,
                runs,
                sources,
                width,
                targets: Targets::Signed(own),
                write,
            };
            match stripes {
                None => engine.gather(recipe.field, job),
                Some(stage) => {
                    let (bytes, results) = (copies.reuse(runs * count * need * width), job.targets);
                    let (targets, runs) = (Targets::Packed(bytes), runs * count);
                    engine.gather(recipe.field, Gather { targets, write: Write::Replace, ..job });
                    let (formulas, sources) = (0..need, &[Source { bytes, rows: need }]);
                    let job =
                        Gather { stage, formulas, runs, sources, width, targets: results, write };
                    engine.gather(recipe.field, job);
                }
            }
            row += runs * count;
        }
    }

    /// The buffers of a piece's formulas, from its first bundle on.
    fn sources(&self, piece: &Piece) -> Vec<Source<'a>> {
        let of_instance = |Instance { node, level, index }| {
            let Level { sent, circuit, .. } = &self.recipe.levels[level - 1];
            let buffers = self.buffers[node][usize::from(level == self.level)];
            let source = move |(bytes, rows)| Source { bytes, rows }.skip(index, self.width);
            buffers.into_iter().zip([*sent, circuit.outputs.rows()]).map(source)
        };
        self.recipe.instances(piece).into_iter().flat_map(of_instance).collect()
    }
}
