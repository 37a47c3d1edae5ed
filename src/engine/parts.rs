//! Evaluates look-ups. Sums that have the same range of messages and the same group size share one
//! pass over the input, even if they come from different queries.

use std::{mem, ops::Range};

use super::{
    Engine, Input, WORK_PER_JOB,
    dense::{ROWS_PER_PRODUCT, tile_bytes},
    ragged::for_each_run,
    shared::SharedPass,
};
use crate::{
    Field, Result,
    kernel::{Product, Select, Write},
    plan::{CoefficientEncoding, Part, Parts, Run},
    point::{Expander, LEAF_BITS},
};

/// The most sums in one kernel call. With more, the kernel's buckets would not stay in cache.
const SUMS_PER_JOB: usize = 64;
/// The most groups in one selection: enough to pay for emptying the buckets, and few enough for the
/// expanded DPF keys to stay in cache.
const GROUPS_PER_SELECTION: usize = 32 << 10;

/// One sum of a part.
struct Sum<'a> {
    part: &'a Part,
    coefficients: &'a [u8],
}

impl Sum<'_> {
    /// Sums for which this is equal read the same rows with the same kernel.
    fn pass_id(&self) -> (usize, usize, usize, bool) {
        let Part { messages, lanes, encoding, .. } = self.part;
        (messages.start, messages.end, *lanes, *encoding == CoefficientEncoding::Symbols)
    }
}

pub(super) struct Batch<'a> {
    field: Field,
    /// For each map, its sums in the order of its outputs.
    sums: Vec<Vec<Sum<'a>>>,
    heights: Vec<usize>,
}

impl<'a> Batch<'a> {
    pub fn new(field: Field, maps: &[&'a Parts]) -> Self {
        let sums_of = |map: &&'a Parts| {
            let each = map.parts.iter().flat_map(|(part, place)| {
                map.bytes[place.clone()]
                    .chunks(part.sum_bytes(field))
                    .map(move |coefficients| Sum { part, coefficients })
            });
            each.collect::<Vec<_>>()
        };
        let sums: Vec<_> = maps.iter().map(sums_of).collect();
        let heights = sums.iter().map(|sums| sums.iter().map(|sum| sum.part.lanes).sum()).collect();
        Self { field, sums, heights }
    }
}

impl SharedPass for Batch<'_> {
    fn field(&self) -> Field {
        self.field
    }

    fn heights(&self) -> &[usize] {
        &self.heights
    }

    fn window(
        &self,
        engine: &Engine,
        _: usize,
        run: Run,
        input: &Input,
        outputs: Vec<&mut [u8]>,
        write: Write,
    ) -> Result<()> {
        let mut work = Vec::new();
        for (sums, mut output) in self.sums.iter().zip(outputs) {
            if write != Write::Add {
                output.fill(0);
            }
            for sum in sums {
                let lanes;
                (lanes, output) = mem::take(&mut output).split_at_mut(sum.part.lanes * run.width);
                work.push((sum, lanes));
            }
        }
        work.sort_by_key(|(sum, _)| sum.pass_id());
        let mut pass = Pass {
            engine,
            field: self.field,
            input,
            width: run.width,
            expander: Expander::default(),
            bits: Vec::new(),
        };
        for alike in work.chunk_by_mut(|a, b| a.0.pass_id() == b.0.pass_id()) {
            for job in alike.chunks_mut(SUMS_PER_JOB) {
                for block in blocks(job[0].0.part, input.messages.clone()) {
                    pass.add_block(job, block)?;
                }
            }
        }
        Ok(())
    }
}

/// The same lanes of some neighbouring groups.
struct Block {
    groups: Range<usize>,
    lanes: Range<usize>,
}

/// Splits a part's messages within `held` into up to three blocks: the end of a group, whole groups,
/// and the start of a group.
fn blocks(part: &Part, held: Range<usize>) -> impl Iterator<Item = Block> {
    let within = |message: usize| {
        message.clamp(part.messages.start, part.messages.end) - part.messages.start
    };
    let size = part.lanes;
    let start = within(held.start);
    let end = within(held.end);
    let whole_start = start.next_multiple_of(size).min(end);
    let whole_end = (end / size * size).max(whole_start);
    let partial = |messages: Range<usize>| {
        let group = messages.start / size;
        Block {
            groups: group..group + 1,
            lanes: messages.start - group * size..messages.end - group * size,
        }
    };
    let whole = Block { groups: whole_start / size..whole_end / size, lanes: 0..size };
    [partial(start..whole_start), whole, partial(whole_end..end)]
        .into_iter()
        .filter(|block| !block.groups.is_empty() && !block.lanes.is_empty())
}

/// One window's work on one thread.
struct Pass<'a> {
    engine: &'a Engine,
    field: Field,
    input: &'a Input<'a>,
    width: usize,
    expander: Expander,
    /// For each sum, its bits for the groups that are being added.
    bits: Vec<Vec<u8>>,
}

impl Pass<'_> {
    /// Adds the messages of one block to each sum's lanes.
    fn add_block(&mut self, sums: &mut [(&Sum, &mut [u8])], block: Block) -> Result<()> {
        let Self { engine, field, input, width, .. } = *self;
        let part = sums[0].0.part;
        let multiplies = part.encoding == CoefficientEncoding::Symbols;
        // Where whole stripes follow each other in memory, a group is one row. Otherwise each lane is.
        let lanes_in_row = if input.is_unbroken(width) { block.lanes.len() } else { 1 };
        let row_bytes = lanes_in_row * width;
        let tile = tile_bytes(sums.len());
        let most = if multiplies { ROWS_PER_PRODUCT } else { GROUPS_PER_SELECTION };
        // A multiply costs about as much as the adds for eight sums.
        let work =
            row_bytes.min(tile) * if multiplies { sums.len() } else { sums.len().div_ceil(8) };
        let step = (WORK_PER_JOB / work).clamp(1, most);
        let mut list = Vec::new();
        for first in block.groups.clone().step_by(step) {
            let groups = first..block.groups.end.min(first + step);
            if !multiplies {
                self.expand_bits(sums, groups.clone());
            }
            let coefficients: &Vec<_> = &sums.iter().map(|(sum, _)| sum.coefficients).collect();
            let bits: &Vec<_> = &self.bits.iter().map(Vec::as_slice).collect();
            for lane in block.lanes.clone().step_by(lanes_in_row) {
                let message = part.messages.start + first * part.lanes + lane;
                for start in (0..row_bytes).step_by(tile) {
                    engine.check_cancelled()?;
                    let columns = lane * width + start..lane * width + row_bytes.min(start + tile);
                    let outputs = &mut sums
                        .iter_mut()
                        .map(|(_, lanes)| &mut lanes[columns.clone()])
                        .collect::<Vec<_>>();
                    let inputs = input.every(part.lanes, message, groups.len(), start, &mut list);
                    for_each_run(input, inputs, outputs, |inputs, skipped, outputs| {
                        if multiplies {
                            let (first, write) = (first + skipped, Write::Add);
                            let product = Product { inputs, coefficients, first, outputs, write };
                            engine.kernel.product(field, product);
                        } else {
                            let first = first % LEAF_BITS + skipped;
                            engine.kernel.select(field, Select { inputs, bits, first, outputs });
                        }
                    });
                }
            }
        }
        Ok(())
    }

    /// Fills `self.bits` with each sum's bits for these groups, expanding DPF keys. The bits start at
    /// the beginning of the DPF leaf that holds the first group.
    fn expand_bits(&mut self, sums: &[(&Sum, &mut [u8])], groups: Range<usize>) {
        let leaves = groups.start / LEAF_BITS..groups.end.div_ceil(LEAF_BITS);
        self.bits.resize_with(sums.len(), Vec::new);
        for (bits, (sum, _)) in self.bits.iter_mut().zip(sums) {
            match sum.part.encoding {
                CoefficientEncoding::Point => {
                    self.expander.expand(sum.coefficients, leaves.clone())
                }
                _ => &sum.coefficients[leaves.start * LEAF_BITS / 8..groups.end.div_ceil(8)],
            }
            .clone_into(bits);
        }
    }
}
