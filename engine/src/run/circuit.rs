//! Runs a circuit on many inputs, a few at a time, so that its stages stay in cache.

use super::{BATCH_BYTES, Buffer, Engine, EngineExt};
use crate::{
    Field,
    kernel::{Sums, Targets, Write},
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
        let input_bytes = inputs.len() / count;
        let output_bytes = self.outputs.rows() * width;
        let rows: usize = self.stages.iter().map(Stage::rows).sum();
        let batch = (BATCH_BYTES / (rows * width + output_bytes)).max(1);
        let mut stages: Vec<_> = self.stages.iter().map(|_| Buffer::default()).collect();
        for (index, outputs) in outputs.chunks_mut(batch * output_bytes).enumerate() {
            let runs = outputs.len() / output_bytes;
            // Each entry is a buffer with the rows of all the runs, and the size of one run's rows.
            let mut buffers = vec![(&inputs[index * batch * input_bytes..], input_bytes)];
            for (stage, buffer) in self.stages.iter().zip(&mut stages) {
                let buffer = buffer.reuse(runs * stage.rows() * width);
                stage.run(engine, field, &buffers, width, buffer);
                buffers.push((buffer, stage.rows() * width));
            }
            self.outputs.run(engine, field, &buffers, width, outputs);
        }
    }
}

impl Stage {
    fn run(
        &self,
        engine: &Engine,
        field: Field,
        buffers: &[(&[u8], usize)],
        width: usize,
        outputs: &mut [u8],
    ) {
        let mut sums = Sums::new(field);
        for run in 0..outputs.len() / (self.rows() * width) {
            for row in 0..self.rows() {
                for operand in self.operands(row) {
                    let (buffer, run_bytes) = buffers[operand.buffer as usize];
                    let start = run * run_bytes + operand.row as usize * width;
                    sums.term(operand.coefficient, &buffer[start..]);
                }
                sums.end_output();
            }
        }
        engine.gather(&sums, width, Targets::Packed(outputs), Write::Replace);
    }
}
