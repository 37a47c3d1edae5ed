//! Runs a circuit on many inputs, a few at a time, so that its stages stay in cache.

use super::{BATCH_BYTES, Buffer, Engine, EngineExt};
use crate::{
    Field,
    kernel::{Gather, Source, Targets, Write},
    plan::{Circuit, Stage},
};

impl Circuit {
    /// Runs the circuit `count` times, on rows of `width` bytes. The inputs of the runs lie one after
    /// another, and so do their outputs.
    pub fn run(
        &self,
        engine: &Engine,
        field: Field,
        [count, width]: [usize; 2],
        inputs: &[u8],
        outputs: &mut [u8],
    ) {
        let inputs = Source { bytes: inputs, rows: inputs.len() / count / width };
        let output_bytes = self.outputs.rows() * width;
        let rows: usize = self.stages.iter().map(Stage::rows).sum();
        let batch = BATCH_BYTES.checked_div(rows * width).unwrap_or(count).max(1);
        let mut stages: Vec<_> = self.stages.iter().map(|_| Buffer::default()).collect();
        for (index, outputs) in outputs.chunks_mut(batch * output_bytes).enumerate() {
            let runs = outputs.len() / output_bytes;
            let compute = |stage: &Stage, sources: &[Source], rows: &mut [u8]| {
                let (formulas, targets, write) =
                    (0..stage.rows(), Targets::Packed(rows), Write::Replace);
                engine.gather(
                    field,
                    Gather { stage, formulas, runs, sources, width, targets, write },
                );
            };
            let mut sources = vec![inputs.skip(index * batch, width)];
            for (stage, buffer) in self.stages.iter().zip(&mut stages) {
                let bytes = buffer.reuse(runs * stage.rows() * width);
                compute(stage, &sources, bytes);
                sources.push(Source { bytes, rows: stage.rows() });
            }
            compute(&self.outputs, &sources, outputs);
        }
    }
}
