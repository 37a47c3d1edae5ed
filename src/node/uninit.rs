//! Answering into uninitialised memory, such as a C caller's fresh allocation.
//!
//! The engine writes through `&mut [u8]`, which must point to initialised bytes. Zeroing a whole
//! answer first would send it through main memory twice. So each step is zeroed just before it is
//! computed, by the thread that computes it, and is still in that thread's cache.

use std::{mem::MaybeUninit, ops::Range};

use super::answer::split_headers;
use crate::{
    Engine, Plan, Result, Shard,
    engine::{CACHE_BYTES, initialise},
    kernel::Write,
};

/// A plan, and the memory for some windows of its answer.
type Output<'a> = (&'a Plan<'a>, &'a mut [MaybeUninit<u8>]);

impl Engine {
    /// Like [`Engine::answer_batch`], with the same errors, for buffers that may be uninitialised.
    /// It is for the C library, and is not part of the API.
    #[doc(hidden)]
    pub fn answer_batch_uninit<'a>(
        &self,
        batch: impl IntoIterator<Item = Output<'a>>,
        shard: &Shard,
    ) -> Result<()> {
        let mut bodies =
            split_headers(batch, shard, |room, header| _ = room.write_copy_of_slice(header))?;
        let one_thread = self.clone().single_threaded();
        for group in bodies.chunk_by_mut(|a, b| a.0.cut == b.0.cut) {
            let plans: Vec<_> = group.iter().map(|(plan, _)| *plan).collect();
            let Some(step) = one_thread.next_step(&plans, 0) else { continue };
            let window_bytes: usize = plans.iter().map(|plan| plan.step_bytes(0..1)).sum();
            let step = step.len().min(CACHE_BYTES / window_bytes).max(1);
            self.answer_in_steps(group, shard, 0..plans[0].cut.windows(), step)?;
        }
        Ok(())
    }

    /// Answers a range of windows in parallel steps of `step` windows each.
    fn answer_in_steps(
        &self,
        outputs: &mut [Output],
        shard: &Shard,
        windows: Range<usize>,
        step: usize,
    ) -> Result<()> {
        let outputs = outputs.iter_mut();
        if windows.len() <= step {
            let mut zeroed: Vec<_> =
                outputs.map(|(plan, memory)| (*plan, initialise(memory))).collect();
            return self.answer_step(&mut zeroed, shard, windows, Write::Replace);
        }
        let middle = windows.start + windows.len().div_ceil(step) / 2 * step;
        let (mut early, mut late): (Vec<_>, Vec<_>) = outputs
            .map(|(plan, memory)| {
                let (early, late) = memory.split_at_mut(plan.step_bytes(windows.start..middle));
                ((*plan, early), (*plan, late))
            })
            .unzip();
        self.both(
            || self.answer_in_steps(&mut early, shard, windows.start..middle, step),
            || self.answer_in_steps(&mut late, shard, middle..windows.end, step),
        )
    }
}
