//! Evaluates sparse maps. The terms of some outputs are resolved to addresses once, and those are
//! reused for window after window.

use std::ops::Range;

use super::{
    Engine, EngineExt, Input, WORK_PER_JOB,
    input::MAX_TILE,
    staged::{Destination, Staged},
    trials::Profile,
};
use crate::{
    Field, Result,
    kernel::{Gather, Rows, Sums, Targets, Write},
    plan::{Cut, Run, Sparse},
};

/// Terms resolved at a time: enough to cover the outputs that share rows, and still fit in cache.
const TERMS: usize = 8192;
/// Messages taken at a time, so that rows which several outputs share stay in cache.
const MESSAGES: usize = 32;
/// Rows shorter than this are [staged](Staged): copied side by side before they are added up. On longer
/// ones the copying costs more than it saves.
const SHORT_ROW: usize = 1 << 10;

/// Some outputs of a sparse map, in each window of a run.
struct Task<'a> {
    input: Input<'a>,
    outputs: Range<usize>,
    windows: Vec<&'a mut [u8]>,
}

/// What the tasks of one run share.
#[derive(Clone, Copy)]
struct Common<'a> {
    field: Field,
    map: &'a dyn Sparse,
    run: Run,
    /// Bytes from one window of a message to the next.
    stride: usize,
    write: Write,
}

/// What the trials of the orders need to know of a pass. It is `None` for short rows, which are staged
/// in the same way whatever the order.
pub(super) fn profile(map: &dyn Sparse, cut: Cut) -> Option<Profile> {
    // Passes are classed by the most sums in any pattern, since that tracks how many rows the sums
    // share.
    let sums = map.patterns().iter().map(|pattern| pattern.sums).max()?;
    let row_bytes = cut.widest();
    (row_bytes >= SHORT_ROW).then_some(Profile {
        name: "sparse",
        sums,
        row_bytes,
        messages_per_job: MESSAGES,
    })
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
                outputs: 0..map.outputs(),
                windows: windows.chunks_mut(window_bytes).collect(),
            };
            let common = Common { field, map, run, stride: cut.rows * run.width, write };
            self.split_sparse(common, task, ways)?;
        }
        Ok(())
    }

    fn split_sparse(&self, common: Common, mut task: Task, ways: usize) -> Result<()> {
        // Ragged stripes end in different windows, so their windows cannot share addresses.
        let must_split = task.input.is_ragged() && task.windows.len() > 1;
        let late = if must_split || (ways > 1 && task.windows.len() >= 16) {
            let middle = task.windows.len() / 2;
            Task {
                input: task.input.skip(middle * common.stride),
                outputs: task.outputs.clone(),
                windows: task.windows.split_off(middle),
            }
        } else if ways > 1 && task.outputs.len() > 1 {
            let half = task.outputs.len() / 2;
            let outputs = task.outputs.start + half..task.outputs.end;
            task.outputs.end = outputs.start;
            let backs = task
                .windows
                .iter_mut()
                .flat_map(|window| window.split_off_mut(half * common.run.width..));
            Task { input: task.input.clone(), outputs, windows: backs.collect() }
        } else {
            return self.run_sparse(common, task);
        };
        self.both(
            || self.split_sparse(common, task, ways / 2),
            || self.split_sparse(common, late, ways - ways / 2),
        )
    }

    fn run_sparse(&self, common: Common, task: Task) -> Result<()> {
        let Task { input, outputs, mut windows } = task;
        let Common { field, map, run, stride, .. } = common;
        let held = input.messages.clone();
        let may_stage = !input.is_ragged() && run.width < SHORT_ROW;
        let mut write = common.write.first_of(held.len().div_ceil(MESSAGES));
        for first in held.clone().step_by(MESSAGES) {
            let input = &input.only(first..held.end.min(first + MESSAGES));
            let first = outputs.start;
            let outputs = outputs.clone();
            let to = Destination { outputs, windows: &mut windows, first, run, stride, write };
            if may_stage {
                self.gather_short_rows((field, map), input, to)?;
            } else {
                self.gather_in_place((field, map), input, to)?;
            }
            write = Write::Add;
        }
        Ok(())
    }

    /// Computes the outputs a pattern at a time, and stages each pattern for which that pays.
    fn gather_short_rows(
        &self,
        (field, map): (Field, &dyn Sparse),
        input: &Input,
        all: Destination,
    ) -> Result<()> {
        for (index, pattern) in map.patterns().iter().enumerate() {
            let outputs = pattern.outputs().start.max(all.outputs.start)
                ..pattern.outputs().end.min(all.outputs.end);
            // Staging works out whole instances, so it does not pay for a small part of one.
            let staged = (2 * outputs.len() >= pattern.sums)
                .then(|| Staged::new((field, map), index, input.messages.clone()));
            let to = Destination { outputs, windows: all.windows, ..all };
            match staged.flatten() {
                Some(staged) => staged.run(self, input, to)?,
                None if to.outputs.is_empty() => {}
                None => self.gather_in_place((field, map), input, to)?,
            }
        }
        Ok(())
    }

    /// Computes the outputs from the rows where they lie.
    fn gather_in_place(
        &self,
        (field, map): (Field, &dyn Sparse),
        input: &Input,
        to: Destination,
    ) -> Result<()> {
        let Destination { outputs, windows, first, run, stride, write } = to;
        let pitch = run.width;
        let mut sums = Sums::new(field);
        let mut terms = Vec::new();
        // The terms whose row ends inside the tile, which only a ragged input has.
        let mut short = Vec::new();
        for tile in run.tiles(MAX_TILE) {
            let has_ended = |message| input.stored(message, tile.start).is_empty();
            if write == Write::Add && input.messages.clone().all(has_ended) {
                continue;
            }
            for output in outputs.clone() {
                map.terms(field, output, input.messages.clone(), &mut terms);
                for term in terms.drain(..) {
                    let offset = term.row as usize * pitch + tile.start;
                    let row = input.tail(term.message as usize, offset);
                    if row.len() >= tile.len() {
                        sums.term(term.coefficient, row);
                    } else if !row.is_empty() {
                        short.push((sums.outputs(), term.coefficient, row));
                    }
                }
                sums.end_output();
                let listed = sums.terms() + short.len() + sums.outputs();
                if listed < TERMS && output + 1 < outputs.end {
                    continue;
                }
                let start = (output + 1 - sums.outputs() - first) * pitch + tile.start;
                let (width, order) = (tile.len(), self.order());
                let step = WORK_PER_JOB.div_ceil((sums.terms() + sums.outputs()) * width);
                for (windows, skipped) in windows.chunks_mut(step).zip((0..).step_by(step)) {
                    self.check_cancelled()?;
                    let offset = skipped * stride;
                    let targets = Targets::Windows { offset, stride, windows, start, pitch };
                    self.kernel.gather(Gather { sums: &sums, width, targets, write, order });
                }
                sums.clear();
                for (index, coefficient, row) in short.drain(..) {
                    let sum = &mut windows[0][start + index * pitch..][..row.len()];
                    let coefficient = coefficient.to_le_bytes();
                    self.multiply(
                        field,
                        &[&coefficient],
                        Rows::Listed(&[row]),
                        &mut [sum],
                        Write::Add,
                    );
                }
            }
        }
        Ok(())
    }
}
