//! Sends each kind of map to the code that evaluates it.

use super::{
    BYTES_PER_TASK, Engine, EngineExt, Input, TagSums, dense, parts,
    shared::SharedPass,
    sparse,
    trials::{self, Pass},
};
use crate::{
    Field, Result,
    kernel::Write,
    plan::{Cut, Map},
};

impl Engine {
    /// Evaluates maps over every window of `cut`, each into its own buffer. The dense ones share
    /// one pass over the input, and so do the look-ups. The same input is added to `tags`.
    /// `stored_bytes` is the size of all the data that the input is a part of.
    pub(crate) fn evaluate<'a>(
        &self,
        (field, stored_bytes): (Field, usize),
        cut: Cut,
        input: &Input,
        maps: impl IntoIterator<Item = (&'a Map<'a>, &'a mut [u8])>,
        tags: &[TagSums],
        write: Write,
    ) -> Result<()> {
        let is_timed = stored_bytes >= trials::SMALLEST_TIMED && !cfg!(target_family = "wasm");
        let mut dense = (Vec::new(), Vec::new());
        let mut look_ups = (Vec::new(), Vec::new());
        for (map, output) in maps {
            match map {
                Map::Dense(map) => dense.extend([(map, output)]),
                Map::Parts(map) => look_ups.extend([(map, output)]),
                Map::Sparse(map) => {
                    let profile = is_timed.then(|| sparse::profile(&**map, cut));
                    let heights = &[map.outputs()];
                    let pass =
                        Pass { cut, input: input.clone(), outputs: vec![output], heights, write };
                    self.in_fastest_order(profile, pass, &|engine, mut piece| {
                        let (output, ways) = (piece.outputs.remove(0), engine.ways(&piece));
                        engine.sparse(
                            (field, &**map),
                            piece.cut,
                            &piece.input,
                            output,
                            piece.write,
                            ways,
                        )
                    })?;
                }
                Map::Identity => self.copy(cut, input, output, write)?,
            }
        }
        let shared = |batch: &dyn SharedPass, outputs| {
            let pass = Pass { cut, input: input.clone(), outputs, heights: batch.heights(), write };
            self.in_fastest_order(
                batch.profile(cut).filter(|_| is_timed),
                pass,
                &|engine, piece| {
                    let ways = engine.ways(&piece);
                    engine.run_shared(
                        batch,
                        piece.cut,
                        &piece.input,
                        piece.outputs,
                        piece.write,
                        ways,
                    )
                },
            )
        };
        if dense.0.is_empty() {
            for tags in tags {
                self.add_to_tags(field, tags, (input, cut.bytes), self.threads())?;
            }
        } else {
            shared(&dense::Batch::new(field, (&dense.0, tags), input.messages.clone()), dense.1)?;
        }
        if !look_ups.0.is_empty() {
            shared(&parts::Batch::new(field, &look_ups.0), look_ups.1)?;
        }
        Ok(())
    }

    /// How many parts to split a pass into. More parts than threads lets a fast thread take work from
    /// a slow one.
    fn ways(&self, pass: &Pass) -> usize {
        match self.threads() {
            1 => 1,
            threads => (4 * threads).min(pass.bytes() / BYTES_PER_TASK),
        }
    }

    /// Evaluates the identity map. Output `m` depends only on message `m`, so no other input has added
    /// to it, and even [`Write::Add`] can be a copy.
    fn copy(&self, cut: Cut, input: &Input, mut output: &mut [u8], write: Write) -> Result<()> {
        let messages = output.len() / cut.bytes;
        if input.messages.len() == messages
            && cut.width >= cut.bytes
            && let Some(stored) = input.unbroken(cut.bytes)
        {
            // Stripes may be as short as a few bytes, so those that lie together are copied together.
            self.widen(input.cells, stored, output);
            return Ok(());
        }
        for start in (0..cut.bytes).step_by(cut.width) {
            self.check_cancelled()?;
            let width = cut.width.min(cut.bytes - start);
            let window = output;
            let (window, rest) = window.split_at_mut(messages * width);
            if write != Write::Add && input.messages.len() < messages {
                window.fill(0);
            }
            for message in input.messages.clone() {
                let stored = input.stored(message, start);
                let stored = &stored[..stored.len().min(input.cells.stored_bytes(width))];
                let row = &mut window[message * width..][..width];
                let (row, padding) = row.split_at_mut(input.cells.symbol_bytes(stored.len()));
                self.widen(input.cells, stored, row);
                padding.fill(0);
            }
            output = rest;
        }
        Ok(())
    }
}
