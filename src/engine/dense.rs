//! Evaluates dense maps, many in one pass, so that each input byte is read from memory once.

use std::mem;

use super::{
    Engine, Input, WORK_PER_JOB, input::MAX_TILE, ragged::runs, shared::SharedPass, trials::Profile,
};
use crate::{
    Field, Result,
    kernel::{Order, Product, Write},
    plan::{Cut, Dense, Run, Support},
};

/// Input rows in one kernel call: enough for long streams of reads, and few enough for their
/// coefficients to stay in cache. It takes more to make a stream of very short rows, or to repay buckets.
pub(super) fn rows_per_product(order: Order, width: usize) -> usize {
    let is_short = width <= if order == Order::Sorted { 2 << 10 } else { 256 };
    if is_short { 16 << 10 } else { 2 << 10 }
}

/// The most bytes of running sums for one tile, over all outputs. Long tiles read fastest, but
/// these sums must stay in cache.
const CARRIED_BYTES: usize = 528 << 10;

/// The outputs of one or more maps that read the same messages.
struct Group<'a> {
    support: Support,
    coefficients: Vec<&'a [u8]>,
    /// For each output: its map, and its place among that map's outputs.
    places: Vec<(usize, usize)>,
}

/// Dense maps over one cut, to be evaluated in a single pass.
pub(super) struct Batch<'a> {
    field: Field,
    groups: Vec<Group<'a>>,
    /// How many outputs each map has.
    heights: Vec<usize>,
}

impl<'a> Batch<'a> {
    pub fn new(field: Field, maps: &[&'a Dense]) -> Self {
        let mut outputs = Vec::new();
        let mut heights = vec![0; maps.len()];
        for (map, dense) in maps.iter().enumerate() {
            for (place, (coefficients, support)) in dense.outputs().enumerate() {
                outputs.push((support, coefficients, (map, place)));
                heights[map] += 1;
            }
        }
        outputs.sort_by_key(|output| output.0);
        let groups = outputs.chunk_by(|a, b| a.0 == b.0).map(|group| Group {
            support: group[0].0,
            coefficients: group.iter().map(|output| output.1).collect(),
            places: group.iter().map(|output| output.2).collect(),
        });
        Self { field, groups: groups.collect(), heights }
    }
}

/// The width of a tile for this many outputs.
pub(super) fn tile_bytes(outputs: usize) -> usize {
    (CARRIED_BYTES / outputs).clamp(MAX_TILE / 4, MAX_TILE).next_multiple_of(256)
}

impl SharedPass for Batch<'_> {
    fn field(&self) -> Field {
        self.field
    }

    fn heights(&self) -> &[usize] {
        &self.heights
    }

    fn profile(&self, cut: Cut) -> Option<Profile> {
        let (sums, row_bytes) = (self.heights.iter().sum(), cut.widest());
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
        let mut output_rows: Vec<Vec<_>> =
            outputs.into_iter().map(|output| output.chunks_mut(run.width).collect()).collect();
        let mut list = Vec::new();
        for Group { support, coefficients, places } in &self.groups {
            let mut outputs: Vec<_> = places
                .iter()
                .map(|&(map, place)| mem::take(&mut output_rows[map][place]))
                .collect();
            let tile = tile_bytes(outputs.len());
            let affordable = WORK_PER_JOB / (outputs.len() * run.width.min(tile));
            let step =
                affordable.clamp(1, rows_per_product(engine.order(), run.width)).div_ceil(rows);
            let mut parts = Vec::new();
            for messages in support.runs(input.messages.clone()) {
                let end = messages.end;
                parts.extend(messages.step_by(step).map(|first| first..end.min(first + step)));
            }
            let mut write = write.first_of(parts.len());
            // In these cases the first product would not overwrite the whole of the outputs.
            if write != Write::Add && (parts.is_empty() || input.is_ragged()) {
                outputs.iter_mut().for_each(|output| output.fill(0));
                write = Write::Add;
            }
            for messages in parts {
                let first = messages.start * rows;
                let part = input.only(messages);
                for tile in run.tiles(tile) {
                    engine.check_cancelled()?;
                    let all = part.rows(tile.clone(), rows, run.width, &mut list);
                    for (inputs, skipped, bytes) in runs(input, all, tile.len()) {
                        let columns = tile.start..tile.start + bytes;
                        let outputs: &mut Vec<_> =
                            &mut outputs.iter_mut().map(|sum| &mut sum[columns.clone()]).collect();
                        let first = first + skipped;
                        let product = Product {
                            inputs,
                            coefficients,
                            first,
                            outputs,
                            write,
                            order: engine.order(),
                        };
                        engine.kernel.product(self.field, product);
                    }
                }
                write = Write::Add;
            }
        }
        Ok(())
    }
}
