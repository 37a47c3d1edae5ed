//! Evaluates dense maps, many in one pass, so that each input byte is read from memory once.
//!
//! A query's tags cut each stripe into rows of their own. Where those coincide with a window's rows, the
//! tags are computed as further outputs of the window's products. Elsewhere they get separate products,
//! straight after the window's, while its input is still in cache.

use std::{iter, mem, ops::Range};

use super::{
    BYTES_PER_TASK, Engine, EngineExt, Input, TagSums, WORK_PER_JOB, input::MAX_TILE, ragged::runs,
    shared::SharedPass, tags::Share, trials::Profile,
};
use crate::{
    Field, Result,
    kernel::{Order, Product, Write},
    plan::{Cut, Dense, Run, Support},
};

/// The input rows in one call of the kernel: enough for long streams of reads, and few enough for their
/// coefficients to stay in cache. [`Order::Sorted`] gets more rows if they are short, to repay the
/// setting up of its buckets.
pub(super) fn rows_per_product(order: Order, width: usize) -> usize {
    // This is not 16,384, since the coefficients of the kernel's streams would then lie a power of two
    // apart, and evict each other from cache.
    if order == Order::Sorted && width <= 2 << 10 { 16_904 } else { 2 << 10 }
}

/// The most bytes of running sums for one tile, over all outputs. Long tiles read fastest, but
/// these sums must stay in cache.
const CARRIED_BYTES: usize = 528 << 10;

/// Neighbouring messages that the same outputs read. Each message is in one segment, and so is read once.
struct Segment<'a> {
    messages: Range<usize>,
    /// The indices of those outputs, among the outputs of all the maps.
    outputs: Vec<usize>,
    /// Outputs that other segments add to as well come last in `outputs`. For each of them, this says
    /// whether an earlier segment has already written to it.
    shared: Vec<bool>,
    coefficients: Vec<&'a [u8]>,
}

/// Dense maps over one cut, to be evaluated in a single pass.
pub(super) struct Batch<'a> {
    field: Field,
    segments: Vec<Segment<'a>>,
    /// The outputs that read no message, and so are zero.
    empty: Vec<usize>,
    /// How many outputs each map has.
    heights: Vec<usize>,
    tags: &'a [TagSums<'a>],
}

impl<'a> Batch<'a> {
    /// Prepares the maps, and the tags beside them, for an input that has these messages.
    pub fn new(
        field: Field,
        (maps, tags): (&[&'a Dense], &'a [TagSums]),
        messages: Range<usize>,
    ) -> Self {
        let all: Vec<_> = maps.iter().flat_map(|map| map.outputs()).collect();
        let runs = Support::runs(all.iter().map(|output| output.1), messages);
        let reads = |output: usize, run: &Range<usize>| all[output].1.contains(run.start);
        let runs_of = |output: usize| runs.iter().filter(move |run| reads(output, run));
        let empty = (0..all.len()).filter(|&output| runs_of(output).count() == 0).collect();
        let segment = |run: &Range<usize>| {
            let readers = (0..all.len()).filter(|&output| reads(output, run));
            let (mut outputs, shared): (Vec<_>, Vec<_>) =
                readers.partition(|&output| runs_of(output).nth(1).is_none());
            outputs.extend(&shared);
            Segment {
                messages: run.clone(),
                shared: shared.iter().map(|&output| runs_of(output).next() != Some(run)).collect(),
                coefficients: outputs.iter().map(|&output| all[output].0).collect(),
                outputs,
            }
        };
        let segments = runs.iter().map(segment).filter(|own| !own.outputs.is_empty()).collect();
        Self {
            field,
            segments,
            empty,
            heights: maps.iter().map(|map| map.height()).collect(),
            tags,
        }
    }
}

/// The width of a tile for this many outputs.
pub(super) fn tile_bytes(field: Field, order: Order, outputs: usize) -> usize {
    // A running sum is this many times as large as the symbols that it will become.
    let growth = field.symbol_bytes().ilog2().max(1) as usize;
    let (room, widths, unit) = match order {
        // Two blocks of rows must stay in cache too. A step prefetches one run of a row, of up to 2 KiB.
        Order::Sequential => (CARRIED_BYTES / 8, [8 << 10, 16 << 10], 2 << 10),
        _ => (CARRIED_BYTES, [MAX_TILE / 4 / growth, MAX_TILE], 256),
    };
    (room / (growth * outputs)).clamp(widths[0], widths[1]).next_multiple_of(unit)
}

impl SharedPass for Batch<'_> {
    fn field(&self) -> Field {
        self.field
    }

    fn heights(&self) -> &[usize] {
        &self.heights
    }

    fn profile(&self, cut: Cut) -> Option<Profile> {
        let tags = self.tags.iter().map(|tags| tags.shape().count);
        let (sums, row_bytes) = (self.heights.iter().copied().chain(tags).sum(), cut.widest());
        let messages_per_job = rows_per_product(Order::Sorted, row_bytes);
        Some(Profile { name: "dense", sums, row_bytes, messages_per_job })
    }

    fn window(
        &self,
        engine: &Engine,
        rows: usize,
        run: Run,
        input: &Input,
        outputs: Vec<&mut [u8]>,
        write: Write,
    ) -> Result<()> {
        let mut all: Vec<_> =
            outputs.into_iter().flat_map(|output| output.chunks_mut(run.width)).collect();
        if write != Write::Add {
            self.empty.iter().for_each(|&output| all[output].fill(0));
        }
        // Tags read every message, so they can be further outputs only of a segment that reads every
        // message too.
        let can_join = matches!(&self.segments[..], [only] if only.messages.start <= input.messages.start
            && input.messages.end <= only.messages.end);
        let (mut shares, mut apart) = (Vec::new(), Vec::new());
        for tags in self.tags {
            match can_join.then(|| tags.lined_up(input.position(), rows, run)).flatten() {
                Some(share) => shares.push(share),
                None => apart.push(tags),
            }
        }
        for segment in &self.segments {
            let mut outputs: Vec<_> =
                segment.outputs.iter().map(|&output| mem::take(&mut all[output])).collect();
            let targets = (&mut outputs[..], &mut shares[..]);
            segment.compute((engine, self.field), (rows, run), input, targets, write)?;
            segment.outputs.iter().zip(outputs).for_each(|(&output, row)| all[output] = row);
        }
        let bytes = input.stripe_bytes().min(rows * run.width);
        apart.iter().try_for_each(|tags| engine.add_to_tags(self.field, tags, (input, bytes), 1))
    }
}

impl Engine {
    /// Adds the first `bytes` of the input's stripes to some tags, in up to `ways` parallel parts.
    pub(super) fn add_to_tags(
        &self,
        field: Field,
        tags: &TagSums,
        (input, bytes): (&Input, usize),
        ways: usize,
    ) -> Result<()> {
        let (messages, shape) = (input.messages.clone(), tags.shape());
        if ways > 1 && messages.len() * bytes >= 2 * BYTES_PER_TASK {
            let (early, late) = if messages.len() > bytes / shape.width {
                let middle = messages.start + messages.len().div_ceil(2);
                let early = (input.only(messages.start..middle), bytes);
                (early, (input.only(middle..messages.end), bytes))
            } else {
                let half = (bytes / shape.width).div_ceil(2) * shape.width;
                ((input.clone(), half), (input.skip(half), bytes - half))
            };
            return self.both(
                || self.add_to_tags(field, tags, (&early.0, early.1), ways / 2),
                || self.add_to_tags(field, tags, (&late.0, late.1), ways - ways / 2),
            );
        }
        let tags_alone =
            Segment { messages, outputs: Vec::new(), shared: Vec::new(), coefficients: Vec::new() };
        for piece in shape.pieces(input.position()..input.position() + bytes) {
            let input = &input.skip(piece.start - input.position());
            let size = (piece.rows.len(), Run::of_width(piece.columns.len()));
            let targets = (&mut [][..], &mut [tags.share(piece)][..]);
            tags_alone.compute((self, field), size, input, targets, Write::Add)?;
        }
        Ok(())
    }
}

impl Segment<'_> {
    /// Computes this segment's share of its outputs and of some tags, from those of its messages that `input` has.
    fn compute(
        &self,
        (engine, field): (&Engine, Field),
        (rows, run): (usize, Run),
        input: &Input,
        (sums, shares): (&mut [&mut [u8]], &mut [Share]),
        write: Write,
    ) -> Result<()> {
        let of_tags: Vec<_> = shares.iter().flat_map(Share::coefficients).collect();
        let shared = &[&self.shared[..], &vec![true; of_tags.len()]].concat();
        let sums = sums.iter_mut().map(|sum| &mut **sum);
        let mut outputs: Vec<_> = sums.chain(shares.iter_mut().flat_map(Share::outputs)).collect();
        let (order, tile) = (engine.order(), tile_bytes(field, engine.order(), outputs.len()));
        let affordable = WORK_PER_JOB / (outputs.len() * run.width.min(tile));
        let step = affordable.clamp(1, rows_per_product(order, run.width)).div_ceil(rows);
        let end = self.messages.end.min(input.messages.end);
        let starts = (self.messages.start.max(input.messages.start)..end).step_by(step);
        let mut write = write.first_of(starts.len());
        // With no rows, or with ragged ones, the first product would not overwrite the whole of the
        // outputs. So those that nothing has written yet are zeroed, and every product adds.
        if write != Write::Add && (starts.len() == 0 || input.is_ragged()) {
            let is_begun = shared.iter().rev().chain(iter::repeat(&false));
            let fresh = outputs.iter_mut().rev().zip(is_begun).filter(|(_, is_begun)| !**is_begun);
            fresh.for_each(|(output, _)| output.fill(0));
            write = Write::Add;
        }
        let mut list = Vec::new();
        for start in starts {
            let (part, symbol) = (input.only(start..end.min(start + step)), field.symbol_bytes());
            let gathered: Vec<_> =
                of_tags.iter().map(|tag| tag.of(part.messages.clone(), symbol)).collect();
            let of_sums = self.coefficients.iter().map(|all| &all[start * rows * symbol..]);
            let coefficients: &Vec<_> = &of_sums.chain(gathered.iter().map(|tag| &**tag)).collect();
            for tile in run.tiles(tile) {
                engine.check_cancelled()?;
                let all = part.rows(tile.clone(), rows, run.width, &mut list);
                for (inputs, first, bytes) in runs(input, all, tile.len()) {
                    let columns = tile.start..tile.start + bytes;
                    let outputs: &mut Vec<_> =
                        &mut outputs.iter_mut().map(|sum| &mut sum[columns.clone()]).collect();
                    let product =
                        Product { inputs, coefficients, first, outputs, write, shared, order };
                    engine.kernel.product(field, input.cells, product);
                }
            }
            write = Write::Add;
        }
        Ok(())
    }
}
