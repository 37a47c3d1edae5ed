//! One pass over the input for many maps, split among threads.

use super::{Buffer, Engine, EngineExt, Input, buffer::take_columns, trials::Profile};
use crate::{
    Field, Result,
    kernel::Write,
    plan::{Cut, Run},
};

/// Maps over one cut that are evaluated together, so that each input byte is read only once.
pub(super) trait SharedPass: Sync {
    fn field(&self) -> Field;

    /// How many outputs each map has.
    fn heights(&self) -> &[usize];

    /// What the trials of the orders need to know of this pass, or `None` if the order makes no
    /// difference to it.
    fn profile(&self, cut: Cut) -> Option<Profile>;

    /// Evaluates the maps on the window that `input` starts with, into one buffer for each.
    fn window(
        &self,
        engine: &Engine,
        rows: usize,
        run: Run,
        input: &Input,
        outputs: Vec<&mut [u8]>,
        write: Write,
    ) -> Result<()>;
}

impl Engine {
    /// Evaluates a batch in up to `ways` parallel parts, into one buffer for each map.
    pub(super) fn run_shared(
        &self,
        batch: &dyn SharedPass,
        cut: Cut,
        input: &Input,
        mut outputs: Vec<&mut [u8]>,
        write: Write,
        ways: usize,
    ) -> Result<()> {
        let windows = cut.windows();
        let messages = input.messages.clone();
        let height: usize = batch.heights().iter().sum();
        if ways > 1 && windows > 1 {
            let (_, early) = cut.slice(0..windows / 2);
            let (start, late) = cut.slice(windows / 2..windows);
            let fronts = take_columns(&mut outputs, batch.heights(), early.columns());
            return self.both(
                || self.run_shared(batch, early, input, fronts, write, ways / 2),
                || {
                    self.run_shared(
                        batch,
                        late,
                        &input.skip(start),
                        outputs,
                        write,
                        ways - ways / 2,
                    )
                },
            );
        }
        // Splitting by message needs a second copy of the outputs, so it pays only with many
        // messages.
        if ways > 1 && messages.len() >= 16 * height.max(1) {
            let middle = messages.start + messages.len() / 2;
            let early = input.only(messages.start..middle);
            let late = input.only(middle..messages.end);
            let mut rest: Vec<_> =
                outputs.iter().map(|output| Buffer::zeroed(output.len())).collect();
            let own = outputs.iter_mut().map(|output| &mut **output).collect();
            let others = rest.iter_mut().map(|output| &mut **output).collect();
            self.both(
                || self.run_shared(batch, cut, &early, own, write, ways / 2),
                || self.run_shared(batch, cut, &late, others, Write::Replace, ways - ways / 2),
            )?;
            for (output, rest) in outputs.into_iter().zip(&rest) {
                self.add(batch.field(), rest, output);
            }
            return Ok(());
        }
        for run in cut.runs() {
            for window in 0..run.windows {
                let input = input.skip(run.start + window * cut.rows * run.width);
                let outputs = take_columns(&mut outputs, batch.heights(), run.width);
                batch.window(self, cut.rows, run, &input, outputs, write)?;
            }
        }
        Ok(())
    }
}
