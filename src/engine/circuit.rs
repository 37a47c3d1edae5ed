//! Circuits: every stage on one tile of columns before the next tile, so that stages stay in cache.

use super::{Buffer, Engine, sparse::TERMS};
use crate::{
    Field,
    kernel::{Gather, Sums, Write},
    plan::{Circuit, Sparse},
};

/// Not a power of two, so that a stage's rows do not share cache sets.
const TILE: usize = 3840;

impl Engine {
    /// Runs a circuit on one window of `width` columns. `stages` is working memory.
    pub(crate) fn run_circuit<'a>(
        &self,
        field: Field,
        circuit: &Circuit,
        inputs: &[&[u8]],
        width: usize,
        stages: &'a mut Vec<Buffer>,
    ) -> &'a [u8] {
        stages.resize_with(circuit.stages.len(), Buffer::default);
        for column in (0..width).step_by(TILE) {
            let tile = TILE.min(width - column);
            // Each buffer from the tile's first column on, and the pitch of its rows.
            let mut buffers: Vec<_> = inputs
                .iter()
                .map(|input| (input.get(column..).unwrap_or_default(), width))
                .collect();
            let (mut sums, mut terms) = (Sums::new(field), Vec::new());
            for (index, (stage, buffer)) in circuit.stages.iter().zip(&mut *stages).enumerate() {
                let (first, pitch) = if index + 1 == circuit.stages.len() {
                    (column, width)
                } else {
                    (0, TILE.min(width))
                };
                let buffer = &mut buffer.reuse(stage.outputs() * pitch)[first..];
                for output in 0..stage.outputs() {
                    stage.terms(output, 0..buffers.len(), &mut terms);
                    for term in terms.drain(..) {
                        let (rows, pitch) = buffers[term.message as usize];
                        sums.term(term.coefficient, &rows[term.row as usize * pitch..]);
                    }
                    sums.end_output();
                    if sums.terms() >= TERMS || output + 1 == stage.outputs() {
                        let (start, windows) =
                            ((output + 1 - sums.outputs()) * pitch, &mut [&mut *buffer]);
                        let write = Write::Replace;
                        self.kernel.gather(Gather {
                            sums: &sums,
                            offset: 0,
                            width: tile,
                            stride: 0,
                            windows,
                            start,
                            pitch,
                            write,
                        });
                        sums.clear();
                    }
                }
                buffers.push((buffer, pitch));
            }
        }
        stages.last().expect("a circuit ends with its result")
    }
}
