//! Runs a circuit on many inputs, a few at a time, so that its stages stay in cache.

use super::{BATCH_BYTES, Buffer, Engine};
use crate::{
    Field,
    kernel::{Gather, Order, Sums, Targets, Write},
    plan::{Circuit, Stage},
};

impl Engine {
    /// Runs a circuit `count` times, on rows of `width` bytes. The inputs of the runs lie one after
    /// another, and so do their outputs.
    pub(crate) fn run_circuit(
        &self,
        field: Field,
        circuit: &Circuit,
        [count, width]: [usize; 2],
        inputs: &[u8],
        outputs: &mut [u8],
    ) {
        let input_bytes = inputs.len() / count;
        let output_bytes = circuit.outputs.rows() * width;
        let rows: usize = circuit.stages.iter().map(Stage::rows).sum();
        let batch = (BATCH_BYTES / (rows * width + output_bytes)).max(1);
        let mut stages: Vec<_> = circuit.stages.iter().map(|_| Buffer::default()).collect();
        for (index, outputs) in outputs.chunks_mut(batch * output_bytes).enumerate() {
            let runs = outputs.len() / output_bytes;
            // Each entry is a buffer with the rows of all the runs, and the size of one run's rows.
            let mut buffers = vec![(&inputs[index * batch * input_bytes..], input_bytes)];
            for (stage, buffer) in circuit.stages.iter().zip(&mut stages) {
                let buffer = buffer.reuse(runs * stage.rows() * width);
                self.run_stage(field, stage, &buffers, width, buffer);
                buffers.push((buffer, stage.rows() * width));
            }
            self.run_stage(field, &circuit.outputs, &buffers, width, outputs);
        }
    }

    fn run_stage(
        &self,
        field: Field,
        stage: &Stage,
        buffers: &[(&[u8], usize)],
        width: usize,
        outputs: &mut [u8],
    ) {
        let mut sums = Sums::new(field);
        for run in 0..outputs.len() / (stage.rows() * width) {
            for row in 0..stage.rows() {
                for operand in stage.operands(row) {
                    let (buffer, run_bytes) = buffers[operand.buffer as usize];
                    let start = run * run_bytes + operand.row as usize * width;
                    sums.term(operand.coefficient, &buffer[start..]);
                }
                sums.end_output();
            }
        }
        self.gather(&sums, width, Targets::Packed(outputs), Write::Replace);
    }

    /// Computes sums of rows of `width` bytes, on this thread.
    pub(crate) fn gather(&self, sums: &Sums, width: usize, targets: Targets, write: Write) {
        // A decoder's rows were read shortly before, and this order is the fastest on such rows.
        self.kernel.gather(Gather { sums, width, targets, write, order: Order::Prefetched });
    }
}
