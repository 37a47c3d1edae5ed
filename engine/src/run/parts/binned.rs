//! Parts with several bins, where each group goes only to the sums of its own bin.

use super::{
    Task,
    walk::{Coefficients, Piece, Walk},
};
use crate::{
    Result,
    kernel::{Scatter, Table},
    plan::BinHasher,
    run::{CACHE_BYTES, WORK_PER_JOB, input::MAX_TILE},
};

/// The most groups in one kernel call, so that the lists of their bins stay in cache.
const GROUPS_PER_JOB: usize = 4096;
/// At least this many parts share a pass, however large their sums are. A client's look-up has three,
/// one for each of its hash tables.
const LEAST_SHARED: usize = 3;

/// Adds the walk's groups to the bins of these parts.
pub(super) fn add(walk: Walk, mut tasks: &mut [Task]) -> Result<()> {
    while !tasks.is_empty() {
        // Only as many parts as fit in cache share a pass. Reading the rows again for the others is
        // faster than adding to sums that have left the caches.
        let mut bytes = 0;
        let fitting = tasks.iter().take_while(|task| {
            bytes += task.output.len();
            bytes <= CACHE_BYTES
        });
        let sharing;
        let count = fitting.count().max(LEAST_SHARED).min(tasks.len());
        (sharing, tasks) = tasks.split_at_mut(count);
        add_in_one_pass(walk, sharing)?;
    }
    Ok(())
}

fn add_in_one_pass(walk: Walk, tasks: &mut [Task]) -> Result<()> {
    let Walk { engine, field, .. } = walk;
    let mut sums = Vec::new();
    for Task { part, coefficients, .. } in &*tasks {
        sums.extend(coefficients.chunks(part.sum_bytes(field)).map(|sum| (part.encoding, sum)));
    }
    let mut hashers: Vec<(BinHasher, _)> =
        tasks.iter().map(|task| (task.part.bins.hasher(), Vec::new())).collect();
    let mut expanded = Coefficients::default();
    let affordable = WORK_PER_JOB / (sums.len() * walk.group_bytes().min(MAX_TILE));
    for block in walk.blocks(affordable.clamp(1, GROUPS_PER_JOB)) {
        let (coefficients, first) = expanded.of(field, &sums, &block);
        let bins =
            hashers.iter_mut().map(|(hasher, words)| hasher.bins(block.groups.clone(), words));
        let bins: Vec<_> = bins.collect();
        walk.visit(&block, MAX_TILE, &mut |Piece { inputs, skipped, columns }| {
            let (mut tables, mut rest) = (Vec::with_capacity(tasks.len()), &coefficients[..]);
            for (task, bins) in tasks.iter_mut().zip(&bins) {
                let coefficients;
                (coefficients, rest) = rest.split_at(task.part.sums);
                let sums = &mut task.output[columns.start..];
                tables.push(Table { bins: &bins[skipped..], coefficients, sums });
            }
            let job = Scatter {
                inputs,
                width: columns.len(),
                tables,
                pitch: walk.group_bytes(),
                first: first + skipped,
                multiplies: walk.multiplies(),
            };
            engine.kernel.scatter(field, job);
        })?;
    }
    Ok(())
}
