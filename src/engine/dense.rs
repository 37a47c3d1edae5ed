//! Dense maps: many of them in one pass, so that each input byte leaves memory once.

use std::mem;

use super::{Buffer, Engine, Input, WORK_PER_JOB, input::MAX_TILE};
use crate::{
    Field, Result,
    field::Matrix,
    kernel::{Product, Rows, Write},
    plan::{Cut, Dense, Run, Support},
};

/// Enough for the kernel's streams to be long, and few enough for their coefficients to stay in cache.
const ROWS_PER_PRODUCT: usize = 2048;

/// Long tiles read fastest, but the sums of all outputs over a tile must stay in cache.
const CARRIED_BYTES: usize = 528 << 10;

/// The outputs of one or more maps that read the same messages.
struct Group<'a> {
    support: Support,
    coefficients: Vec<&'a [u8]>,
    /// For each output: its map, and its place among that map's outputs.
    places: Vec<(usize, usize)>,
}

/// Dense maps over one cut, to be evaluated in a single pass.
pub(super) struct Batch<'a> {
    field: Field,
    groups: Vec<Group<'a>>,
    /// How many outputs each map has.
    heights: Vec<usize>,
}

impl<'a> Batch<'a> {
    pub fn new(field: Field, maps: &[&'a Dense]) -> Self {
        let mut outputs = Vec::new();
        let mut heights = vec![0; maps.len()];
        for (map, dense) in maps.iter().enumerate() {
            for (place, (coefficients, support)) in dense.outputs().enumerate() {
                outputs.push((support, coefficients, (map, place)));
                heights[map] += 1;
            }
        }
        outputs.sort_by_key(|output| output.0);
        let groups = outputs.chunk_by(|a, b| a.0 == b.0).map(|group| Group {
            support: group[0].0,
            coefficients: group.iter().map(|output| output.1).collect(),
            places: group.iter().map(|output| output.2).collect(),
        });
        Self { field, groups: groups.collect(), heights }
    }
}

impl Engine {
    /// Evaluates a batch in up to `ways` parallel parts, into one buffer for each map.
    pub(super) fn dense(
        &self,
        batch: &Batch,
        cut: Cut,
        input: &Input,
        mut outputs: Vec<&mut [u8]>,
        write: Write,
        ways: usize,
    ) -> Result<()> {
        let (windows, messages) = (cut.windows(), input.messages.clone());
        let height: usize = batch.heights.iter().sum();
        if ways > 1 && windows > 1 {
            let (_, early) = cut.slice(0..windows / 2);
            let (start, late) = cut.slice(windows / 2..windows);
            let fronts = take_columns(&mut outputs, &batch.heights, early.columns());
            return self.both(
                || self.dense(batch, early, input, fronts, write, ways / 2),
                || self.dense(batch, late, &input.skip(start), outputs, write, ways - ways / 2),
            );
        }
        // Splitting the messages costs a second copy of the outputs, so there must be many.
        if ways > 1 && messages.len() >= 16 * height.max(1) {
            let middle = messages.start + messages.len() / 2;
            let (early, late) =
                (input.only(messages.start..middle), input.only(middle..messages.end));
            let mut rest: Vec<_> =
                outputs.iter().map(|output| Buffer::zeroed(output.len())).collect();
            let own = outputs.iter_mut().map(|output| &mut **output).collect();
            let others = rest.iter_mut().map(|output| &mut **output).collect();
            self.both(
                || self.dense(batch, cut, &early, own, write, ways / 2),
                || self.dense(batch, cut, &late, others, Write::Replace, ways - ways / 2),
            )?;
            for (output, rest) in outputs.into_iter().zip(&rest) {
                self.add(batch.field, rest, output);
            }
            return Ok(());
        }
        for run in cut.runs() {
            for window in 0..run.windows {
                let input = input.skip(run.start + window * cut.rows * run.width);
                let outputs = take_columns(&mut outputs, &batch.heights, run.width);
                self.dense_window(batch, cut.rows, run, &input, outputs, write)?;
            }
        }
        Ok(())
    }

    fn dense_window(
        &self,
        batch: &Batch,
        rows: usize,
        run: Run,
        input: &Input,
        outputs: Vec<&mut [u8]>,
        write: Write,
    ) -> Result<()> {
        let mut output_rows: Vec<Vec<_>> =
            outputs.into_iter().map(|output| output.chunks_mut(run.width).collect()).collect();
        let mut list = Vec::new();
        for Group { support, coefficients, places } in &batch.groups {
            let mut outputs: Vec<_> = places
                .iter()
                .map(|&(map, place)| mem::take(&mut output_rows[map][place]))
                .collect();
            let tile = (CARRIED_BYTES / outputs.len()).clamp(MAX_TILE / 4, MAX_TILE);
            let affordable = WORK_PER_JOB / (outputs.len() * run.width.min(tile));
            let (step, mut parts) =
                (affordable.clamp(1, ROWS_PER_PRODUCT).div_ceil(rows), Vec::new());
            for messages in support.runs(input.messages.clone()) {
                let end = messages.end;
                parts.extend(messages.step_by(step).map(|first| first..end.min(first + step)));
            }
            if parts.is_empty() && write != Write::Add {
                outputs.iter_mut().for_each(|output| output.fill(0));
            }
            let mut write = write.first_of(parts.len());
            for messages in parts {
                let (first, part) = (messages.start * rows, input.only(messages));
                for tile in run.tiles(tile.next_multiple_of(256)) {
                    self.check_cancelled()?;
                    let inputs = part.rows(tile.clone(), rows, run.width, &mut list);
                    let outputs = &mut outputs
                        .iter_mut()
                        .map(|output| &mut output[tile.clone()])
                        .collect::<Vec<_>>();
                    self.kernel.product(
                        batch.field,
                        Product { inputs, coefficients, first, outputs, write },
                    );
                }
                write = Write::Add;
            }
        }
        Ok(())
    }

    /// `outputs = coefficients * inputs`, on this thread.
    pub(crate) fn multiply(
        &self,
        field: Field,
        coefficients: &[&[u8]],
        inputs: &[&[u8]],
        outputs: &mut [&mut [u8]],
        write: Write,
    ) {
        self.kernel.product(
            field,
            Product { inputs: Rows::Listed(inputs), coefficients, first: 0, outputs, write },
        );
    }

    /// One weighted sum of the rows that fill `bytes`, each as long as `output`.
    pub(crate) fn weigh(&self, field: Field, weights: &[u8], bytes: &[u8], output: &mut [u8]) {
        let inputs = Rows::Spaced { bytes, pitch: output.len(), count: bytes.len() / output.len() };
        let (coefficients, outputs, write) = (&[weights], &mut [output], Write::Replace);
        self.kernel.product(field, Product { inputs, coefficients, first: 0, outputs, write });
    }

    /// Prepares a matrix for [`Engine::apply`].
    pub(crate) fn prepare(matrix: &Matrix) -> Vec<Vec<u8>> {
        matrix.rows().map(|row| matrix.field().pack(row)).collect()
    }

    /// `outputs = matrix * inputs`, for a prepared matrix.
    pub(crate) fn apply(
        &self,
        field: Field,
        matrix: &[Vec<u8>],
        inputs: &[&[u8]],
        outputs: &mut [&mut [u8]],
    ) {
        let coefficients: Vec<_> = matrix.iter().map(Vec::as_slice).collect();
        self.multiply(field, &coefficients, inputs, outputs, Write::Replace);
    }

    /// `sum += addend`
    pub(crate) fn add(&self, field: Field, addend: &[u8], sum: &mut [u8]) {
        self.multiply(field, &[&field.pack(&[1])], &[addend], &mut [sum], Write::Add);
    }
}

/// Splits the outputs for the next `columns` columns off the front of each map's buffer.
fn take_columns<'a>(
    outputs: &mut [&'a mut [u8]],
    heights: &[usize],
    columns: usize,
) -> Vec<&'a mut [u8]> {
    let fronts = outputs
        .iter_mut()
        .zip(heights)
        .map(|(output, height)| output.split_off_mut(..height * columns));
    fronts.map(|front| front.expect("the buffer holds every window")).collect()
}
