//! Answering into uninitialised memory, such as a C caller's fresh allocation.
//!
//! The engine writes through `&mut [u8]`, which must point to initialised bytes. Zeroing a whole
//! answer first would send it through main memory twice. So each step is zeroed just before it is
//! computed, by the thread that computes it, and is still in that thread's cache.

use std::{mem::MaybeUninit, ops::Range};

use super::answer::{Body, split_headers};
use crate::{
    Engine, Plan, Result, Shard,
    kernel::Write,
    run::{Buffer, CACHE_BYTES, EngineExt, initialise},
};

/// A plan, and the memory for some windows of its answer.
type Output<'a> = (&'a Plan<'a>, &'a mut [MaybeUninit<u8>]);

/// Like [`Engine::answer_batch`], with the same errors, for buffers that may be uninitialised.
pub fn answer_batch_uninit<'a>(
    engine: &Engine,
    batch: impl IntoIterator<Item = Output<'a>>,
    shard: &Shard,
) -> Result<()> {
    let mut bodies =
        split_headers(batch, shard, |room, header| _ = room.write_copy_of_slice(header))?;
    let one_thread = engine.clone().single_threaded();
    for group in bodies.chunk_by_mut(|a, b| a.plan.cut == b.plan.cut) {
        let plans: Vec<_> = group.iter().map(|body| body.plan).collect();
        let Some(step) = one_thread.next_step(&plans, 0) else { continue };
        let window_bytes: usize = plans.iter().map(|plan| plan.step_bytes(0..1)).sum();
        let step = step.len().min(CACHE_BYTES / window_bytes).max(1);
        let (mut outputs, mut tags): (Vec<_>, Vec<_>) = (group.iter_mut())
            .map(|body| ((body.plan, &mut *body.sums), initialise(body.tags)))
            .unzip();
        let windows = 0..plans[0].cut.windows();
        engine.answer_in_steps((&mut outputs, &mut tags), shard, windows, step)?;
    }
    Ok(())
}

impl Engine {
    /// Answers a range of windows in parallel steps of `step` windows each, and adds them to each plan's tags.
    fn answer_in_steps(
        &self,
        (outputs, tags): (&mut [Output], &mut [&mut [u8]]),
        shard: &Shard,
        windows: Range<usize>,
        step: usize,
    ) -> Result<()> {
        let outputs = outputs.iter_mut();
        if windows.len() <= step {
            let mut zeroed: Vec<_> = (outputs.zip(tags))
                .map(|((plan, memory), tags)| Body { plan, sums: initialise(memory), tags })
                .collect();
            return self.answer_step(&mut zeroed, shard, windows, Write::Replace);
        }
        let middle = windows.start + windows.len().div_ceil(step) / 2 * step;
        let (mut early, mut late): (Vec<_>, Vec<_>) = outputs
            .map(|(plan, memory)| {
                let (early, late) = memory.split_at_mut(plan.step_bytes(windows.start..middle));
                ((*plan, early), (*plan, late))
            })
            .unzip();
        let mut totals: Vec<_> = tags.iter().map(|tags| Buffer::zeroed(tags.len())).collect();
        let late_tags = &mut totals.iter_mut().map(|total| &mut **total).collect::<Vec<_>>();
        self.both(
            || self.answer_in_steps((&mut early, tags), shard, windows.start..middle, step),
            || self.answer_in_steps((&mut late, late_tags), shard, middle..windows.end, step),
        )?;
        for (tags, late) in tags.iter_mut().zip(&totals).filter(|(tags, _)| !tags.is_empty()) {
            self.add(shard.shape().field(), late, tags);
        }
        Ok(())
    }
}
