//! Runs one case through every kernel, against the scalar reference. Tests and fuzzing share it.

#![allow(missing_docs)]

use super::{Gather, Kernel, Product, Rows, Sums, Write};
use crate::{Field, reference};

#[derive(Debug, Clone, Copy)]
pub struct Case {
    pub field: Field,
    pub inputs: usize,
    pub outputs: usize,
    /// In each row, at least 1.
    pub symbols: usize,
    /// How far the rows are from being aligned.
    pub skew: usize,
    /// Picks a way to write the outputs.
    pub write: usize,
}

impl Case {
    /// Panics if a kernel is wrong, with data and coefficients from `element`.
    pub fn check(self, mut element: impl FnMut() -> u64) {
        let Self { field, inputs, outputs, symbols, skew, .. } = self;
        let (write, width) = (
            [Write::Replace, Write::Stream, Write::Add][self.write % 3],
            symbols * field.symbol_bytes(),
        );
        let mut elements =
            |count| (0..count).map(|_| element() % field.order()).collect::<Vec<_>>();
        let weights: Vec<_> = (0..outputs).map(|_| elements(inputs)).collect();
        let data = [vec![0; skew], field.pack(&elements(inputs * symbols))].concat();
        let (rows, old) =
            (data[skew..].chunks(width).collect::<Vec<_>>(), field.pack(&elements(symbols)));

        // Guard bytes around the outputs show any store out of place.
        let guarded = |outputs: Vec<u8>| [vec![0xA5; skew], outputs, vec![0xA5; 64]].concat();
        let expected = weights.iter().flat_map(|weights| {
            let weights = [&weights[..], &[u64::from(write == Write::Add)]].concat();
            reference::weighted_sum(field, &weights, &[&rows[..], &[&old]].concat())
        });
        let expected = guarded(expected.collect());

        let packed: Vec<_> = weights.iter().map(|weights| field.pack(weights)).collect();
        let (coefficients, mut sums) =
            (&packed.iter().map(Vec::as_slice).collect::<Vec<_>>(), Sums::new(field));
        for weights in &weights {
            weights.iter().zip(&rows).for_each(|(&weight, row)| sums.term(weight, row));
            sums.end_output();
        }
        for kernel in Kernel::available() {
            let mut found = guarded(old.repeat(outputs));
            let windows = &mut [&mut found[..]];
            kernel.gather(Gather {
                sums: &sums,
                offset: 0,
                width,
                stride: 0,
                windows,
                start: skew,
                pitch: width,
                write,
            });
            assert!(found == expected, "{kernel} gathers wrongly: {self:?}");

            for inputs in [
                Rows::Listed(&rows),
                Rows::Spaced { bytes: &data[skew..], pitch: width, count: inputs },
            ] {
                let mut found = guarded(old.repeat(outputs));
                let outputs =
                    &mut found[skew..].chunks_mut(width).take(outputs).collect::<Vec<_>>();
                kernel.product(field, Product { inputs, coefficients, first: 0, outputs, write });
                assert!(found == expected, "{kernel} multiplies wrongly: {self:?}");
            }
        }
    }
}
