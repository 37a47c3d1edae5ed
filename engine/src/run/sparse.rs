//! Evaluates sparse maps: shares their windows and instances out among threads and jobs.

use super::{Engine, EngineExt, Input, WORK_PER_JOB, trials::Profile};
use crate::{
    Field, Result,
    kernel::{MAX_STRIPES, SparseSums, Write},
    plan::{Cut, Instances, Sparse},
};

/// Some instances of a sparse map, in each of some windows.
struct Task<'a> {
    input: Input<'a>,
    instances: Instances<'a>,
    windows: Vec<&'a mut [u8]>,
}

/// What the tasks of one run share.
#[derive(Clone, Copy)]
struct Common<'a> {
    field: Field,
    map: &'a dyn Sparse,
    width: usize,
    /// Bytes from one window of a message to the next.
    stride: usize,
    write: Write,
}

/// What the trials of the orders need to know of a pass.
pub(super) fn profile(map: &dyn Sparse, cut: Cut) -> Profile {
    // Passes are classed by the most sums in any template, since that tracks the work for each row.
    let [_, sums] = map.template_sizes();
    Profile { name: "sparse", sums, row_bytes: cut.widest(), messages_per_job: MAX_STRIPES }
}

impl Engine {
    /// Evaluates a sparse map in up to `ways` parallel parts.
    pub(super) fn sparse(
        &self,
        (field, map): (Field, &dyn Sparse),
        cut: Cut,
        input: &Input,
        mut output: &mut [u8],
        write: Write,
        ways: usize,
    ) -> Result<()> {
        for run in cut.runs().filter(|_| map.outputs() > 0) {
            let window_bytes = map.outputs() * run.width;
            let windows;
            (windows, output) = output.split_at_mut(run.windows * window_bytes);
            let task = Task {
                input: input.skip(run.start),
                instances: map.instances(),
                windows: windows.chunks_mut(window_bytes).collect(),
            };
            let (width, stride) = (run.width, cut.rows * run.width);
            self.split_sparse(Common { field, map, width, stride, write }, task, ways)?;
        }
        Ok(())
    }

    fn split_sparse(&self, common: Common, mut task: Task, ways: usize) -> Result<()> {
        let sizes =
            [task.instances.uses(), task.input.messages.len().min(MAX_STRIPES), common.width];
        let work = sizes.into_iter().fold(task.windows.len(), usize::saturating_mul);
        let should_split = ways > 1 || work > WORK_PER_JOB;
        // Ragged stripes end in different windows, and each window leaves out those that have ended.
        let late = if task.windows.len() > 1 && (should_split || task.input.is_ragged()) {
            let middle = task.windows.len() / 2;
            Task {
                input: task.input.skip(middle * common.stride),
                instances: task.instances.clone(),
                windows: task.windows.split_off(middle),
            }
        } else if should_split && task.instances.count() > 1 {
            let instances;
            [task.instances, instances] = task.instances.halves();
            let back = task.windows[0].split_off_mut(task.instances.outputs() * common.width..);
            Task { input: task.input.clone(), instances, windows: back.into_iter().collect() }
        } else {
            return self.run_sparse(common, task);
        };
        let early = || self.split_sparse(common, task, ways / 2);
        let late = || self.split_sparse(common, late, ways - ways / 2);
        if ways > 1 { self.both(early, late) } else { early().and_then(|()| late()) }
    }

    fn run_sparse(&self, common: Common, task: Task) -> Result<()> {
        let Task { input, instances, mut windows } = task;
        let Common { field, map, width, stride, write } = common;
        let has_rows = |&message: &usize| !input.stored(message, 0).is_empty();
        let messages: Vec<_> = input.messages.clone().filter(has_rows).collect();
        if messages.is_empty() && write != Write::Add {
            windows.iter_mut().for_each(|window| window.fill(0));
        }
        let mut write = write.first_of(messages.len().div_ceil(MAX_STRIPES));
        for messages in messages.chunks(MAX_STRIPES) {
            self.check_cancelled()?;
            let stripes: Vec<_> =
                messages.iter().map(|&message| input.stored(message, 0)).collect();
            let job = SparseSums {
                field,
                instances: &instances,
                stripes: &stripes,
                weights: &map.weights(messages),
                width,
                stride,
                windows: &mut windows,
                write,
                order: self.order(),
            };
            self.kernel.sparse_sums(input.cells, job);
            write = Write::Add;
        }
        Ok(())
    }
}
