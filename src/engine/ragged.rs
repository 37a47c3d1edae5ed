//! Evaluates any map over stripes that each have a length of their own.
//!
//! The padding is never read: each row is added only to as much of its outputs as it has bytes. So the work
//! follows what is stored, and not the longest stripe.

use std::ops::Range;

use super::{Engine, Input, WORK_PER_JOB, dense::ROWS_PER_PRODUCT, shared::SharedPass};
use crate::{
    Field, Result,
    kernel::{Product, Rows, Write},
    plan::{CoefficientEncoding, Dense, Map, Part, Parts, Run, Sparse},
    point::{Expander, LEAF_BITS},
};

/// A look-up's key is expanded for this many leaves at a time.
const LEAVES: usize = 64;

pub(super) struct Single<'a> {
    pub field: Field,
    pub map: &'a Map<'a>,
    pub outputs: [usize; 1],
}

impl SharedPass for Single<'_> {
    fn field(&self) -> Field {
        self.field
    }

    fn heights(&self) -> &[usize] {
        &self.outputs
    }

    fn window(
        &self,
        engine: &Engine,
        rows: usize,
        run: Run,
        input: &Input,
        outputs: Vec<&mut [u8]>,
        write: Write,
    ) -> Result<()> {
        let mut outputs: Vec<_> =
            outputs.into_iter().flat_map(|all| all.chunks_mut(run.width)).collect();
        if write != Write::Add {
            outputs.iter_mut().for_each(|output| output.fill(0));
        }
        if outputs.is_empty() {
            return Ok(());
        }
        let window = Window { engine, field: self.field, input, rows, width: run.width };
        match self.map {
            Map::Dense(map) => window.dense(map, &mut outputs),
            Map::Sparse(map) => window.sparse(&**map, &mut outputs),
            Map::Parts(map) => window.parts(map, &mut outputs),
            Map::Identity => window.present(0..outputs.len()).try_for_each(|message| {
                window.add_row(1, window.row(message, 0), outputs[message])
            }),
        }
    }
}

struct Window<'a> {
    engine: &'a Engine,
    field: Field,
    input: &'a Input<'a>,
    rows: usize,
    width: usize,
}

impl<'a> Window<'a> {
    /// As much of a row as is stored.
    fn row(&self, message: usize, row: usize) -> &'a [u8] {
        let stored = self.input.stored(message, row * self.width);
        &stored[..stored.len().min(self.width)]
    }

    /// Those of some messages that are at hand, and reach this window.
    fn present(&self, messages: Range<usize>) -> impl Iterator<Item = usize> {
        let held = &self.input.messages;
        (messages.start.max(held.start)..messages.end.min(held.end))
            .filter(|&message| !self.row(message, 0).is_empty())
    }

    /// Adds rows of one length, times their coefficients from `first` on, to the start of each output.
    fn add(
        &self,
        coefficients: &[&[u8]],
        first: usize,
        rows: &[&[u8]],
        outputs: &mut [&mut [u8]],
    ) -> Result<()> {
        let product =
            Product { inputs: Rows::Listed(rows), coefficients, first, outputs, write: Write::Add };
        self.engine.kernel.product(self.field, product);
        self.engine.check_cancelled()
    }

    fn add_row(&self, coefficient: u64, row: &[u8], output: &mut [u8]) -> Result<()> {
        if coefficient == 0 || row.is_empty() {
            return Ok(());
        }
        self.add(&[&coefficient.to_le_bytes()], 0, &[row], &mut [&mut output[..row.len()]])
    }

    fn dense(&self, map: &Dense, outputs: &mut [&mut [u8]]) -> Result<()> {
        let coefficients: Vec<_> = map.outputs().map(|(coefficients, _)| coefficients).collect();
        let most = (WORK_PER_JOB / (outputs.len() * self.width)).clamp(1, ROWS_PER_PRODUCT);
        let all_rows = self.present(0..usize::MAX).flat_map(|message| {
            let rows =
                (0..self.rows).map(move |row| (message * self.rows + row, self.row(message, row)));
            rows.take_while(|(_, bytes)| !bytes.is_empty())
        });
        let mut all_rows = all_rows.peekable();
        let mut alike = Vec::new();
        // Neighbouring rows of one length go to the kernel together.
        while let Some((first, row)) = all_rows.next() {
            alike.clear();
            alike.push(row);
            while alike.len() < most
                && let Some((_, next)) = all_rows.next_if(|(place, next)| {
                    (*place, next.len()) == (first + alike.len(), row.len())
                })
            {
                alike.push(next);
            }
            let mut starts: Vec<_> =
                outputs.iter_mut().map(|output| &mut output[..row.len()]).collect();
            self.add(&coefficients, first, &alike, &mut starts)?;
        }
        Ok(())
    }

    fn sparse(&self, map: &dyn Sparse, outputs: &mut [&mut [u8]]) -> Result<()> {
        let mut terms = Vec::new();
        for message in self.present(0..usize::MAX) {
            for (index, output) in outputs.iter_mut().enumerate() {
                map.terms(index, message..message + 1, &mut terms);
                for term in terms.drain(..) {
                    self.add_row(term.coefficient, self.row(message, term.row as usize), output)?;
                }
            }
        }
        Ok(())
    }

    fn parts(&self, map: &Parts, mut outputs: &mut [&mut [u8]]) -> Result<()> {
        let mut expander = Expander::default();
        for (part, place) in &map.parts {
            for sum in map.bytes[place.clone()].chunks(part.sum_bytes(self.field)) {
                let lanes = outputs.split_off_mut(..part.lanes).expect("each lane has an output");
                self.sum(part, sum, &mut expander, lanes)?;
            }
        }
        Ok(())
    }

    fn sum(
        &self,
        part: &Part,
        coefficients: &[u8],
        expander: &mut Expander,
        lanes: &mut [&mut [u8]],
    ) -> Result<()> {
        const STRETCH: usize = LEAVES * LEAF_BITS;
        let bit = |bits: &[u8], place: usize| u64::from(bits[place / 8] >> (place % 8) & 1);
        let (mut stretch, mut bits) = (None, Vec::new());
        for message in self.present(part.messages.clone()) {
            let place = message - part.messages.start;
            let group = place / part.lanes;
            let coefficient = match part.encoding {
                CoefficientEncoding::Symbols => self.field.get(coefficients, group),
                CoefficientEncoding::Bits => bit(coefficients, group),
                CoefficientEncoding::Point => {
                    if stretch.replace(group / STRETCH) != Some(group / STRETCH) {
                        let first = group / STRETCH * LEAVES;
                        let end = part.groups().div_ceil(LEAF_BITS).min(first + LEAVES);
                        expander.expand(coefficients, first..end).clone_into(&mut bits);
                    }
                    bit(&bits, group % STRETCH)
                }
            };
            self.add_row(coefficient, self.row(message, 0), lanes[place % part.lanes])?;
        }
        Ok(())
    }
}
