//! Parts with one bin, where each sum runs over all the groups.

use super::{
    Task,
    walk::{Coefficients, Piece, Walk},
};
use crate::{
    Cells, Field, Result,
    kernel::{Order, Product, Select, Write},
    run::{
        WORK_PER_JOB,
        dense::{rows_per_product, tile_bytes},
    },
};

/// The most sums in one kernel call. With more, the kernel's buckets would not stay in cache.
const SUMS_PER_JOB: usize = 64;
/// The most groups in one selection: enough to pay for emptying the buckets, and few enough for the
/// expanded DPF keys to stay in cache.
const GROUPS_PER_SELECTION: usize = 48 << 10;

pub(super) fn groups_per_job(multiplies: bool, order: Order, row_bytes: usize) -> usize {
    if multiplies { rows_per_product(order, row_bytes) } else { GROUPS_PER_SELECTION }
}

/// Adds the walk's groups to all the sums of these parts.
pub(super) fn add(walk: Walk, tasks: &mut [Task]) -> Result<()> {
    let Walk { engine, field, .. } = walk;
    let (mut sums, mut outputs) = (Vec::new(), Vec::new());
    for Task { part, coefficients, output } in tasks {
        sums.extend(coefficients.chunks(part.sum_bytes(field)).map(|sum| (part.encoding, sum)));
        outputs.extend(output.chunks_mut(walk.group_bytes()));
    }
    let mut expanded = Coefficients::default();
    for (sums, outputs) in sums.chunks(SUMS_PER_JOB).zip(outputs.chunks_mut(SUMS_PER_JOB)) {
        // A selection keeps no running sums and fetches no blocks, so its tiles are as wide as any.
        let tile = match walk.multiplies() {
            true => tile_bytes(field, engine.order(), sums.len()),
            false => tile_bytes(Field::GF256, Order::USUAL, sums.len()),
        };
        // A multiply costs about as much as the adds for eight sums.
        let work = if walk.multiplies() { sums.len() } else { sums.len().div_ceil(8) };
        let most = groups_per_job(walk.multiplies(), engine.order(), walk.group_bytes());
        let affordable = WORK_PER_JOB / (work * walk.group_bytes().min(tile));
        for block in walk.blocks(affordable.clamp(1, most)) {
            let (coefficients, first) = &expanded.of(field, sums, &block);
            walk.visit(&block, tile, &mut |Piece { inputs, skipped, columns }| {
                let outputs: &mut Vec<_> =
                    &mut outputs.iter_mut().map(|sum| &mut sum[columns.clone()]).collect();
                let (first, write, order) = (first + skipped, Write::Add, engine.order());
                if walk.multiplies() {
                    engine.kernel.product(
                        field,
                        Cells::Wide,
                        Product { inputs, coefficients, first, outputs, write, shared: &[], order },
                    );
                } else {
                    engine.kernel.select(
                        field,
                        Select { inputs, bits: coefficients, first, outputs, order },
                    );
                }
            })?;
        }
    }
    Ok(())
}
