//! Decoding one window, which is all that a scheme does with bulk data.

use zeroize::Zeroizing;

use super::{faults::Faults, layout::Layout, setting::Setting};
use crate::{
    Engine, Field, Result,
    engine::Buffer,
    kernel::Write,
    plan::Circuit,
    query::{row_width, subsets::binomial},
};

/// About what a window of a capacity scheme may take while it is decoded.
const WINDOW_BUDGET: usize = 40 << 20;

/// One window of the answers.
#[derive(Clone, Copy)]
pub(super) struct Window<'a> {
    pub engine: &'a Engine,
    /// For each node that is being heard, its sums. Enough nodes are.
    pub answers: &'a [Option<&'a [u8]>],
    /// The bytes in each sum.
    pub width: usize,
}

pub(super) trait WindowDecoder: Send {
    /// The result in this window: all the rows of stripe 0, then those of stripe 1, and so on.
    fn decode(&mut self, window: Window, faults: &mut Faults) -> Result<&[u8]>;
}

/// The decoder of the two capacity schemes, which need every answer.
pub(super) struct CircuitDecoder {
    field: Field,
    circuit: Circuit,
    stages: Vec<Buffer>,
    /// The size and symbols of a square matrix to apply to each stripe's rows at the end.
    unmix: Option<(usize, Zeroizing<Vec<u8>>)>,
    unmixed: Buffer,
}

impl CircuitDecoder {
    pub fn new(field: Field, circuit: Circuit, unmix: Option<(usize, Vec<u8>)>) -> Self {
        let unmix = unmix.map(|(rows, symbols)| (rows, symbols.into()));
        Self { field, circuit, stages: Vec::new(), unmix, unmixed: Buffer::default() }
    }

    /// A width at which the rows that decoding holds fit in memory. Wide rows suit a node best.
    pub fn width(setting: &Setting, layout: Layout) -> usize {
        let sums = setting.code.nodes() * layout.total(|level| binomial(layout.functions, level));
        let held = sums + 2 * setting.code.need() * layout.rows;
        row_width(setting.shape, held, WINDOW_BUDGET, 32 << 10)
    }
}

impl WindowDecoder for CircuitDecoder {
    fn decode(&mut self, window: Window, _: &mut Faults) -> Result<&[u8]> {
        let Window { engine, answers, width } = window;
        let answers: Vec<_> = answers.iter().flatten().copied().collect();
        let peeled =
            engine.run_circuit(self.field, &self.circuit, &answers, width, &mut self.stages);
        let Some((rows, unmix)) = &self.unmix else { return Ok(peeled) };
        let matrix: Vec<_> = unmix.chunks(unmix.len() / rows).collect();
        let unmixed = self.unmixed.reuse(peeled.len());
        for (stripe, output) in peeled.chunks(rows * width).zip(unmixed.chunks_mut(rows * width)) {
            let (inputs, mut outputs): (Vec<_>, Vec<_>) =
                stripe.chunks(width).zip(output.chunks_mut(width)).unzip();
            engine.multiply(self.field, &matrix, &inputs, &mut outputs, Write::Replace);
        }
        Ok(unmixed)
    }
}
