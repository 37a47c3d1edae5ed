//! Compares every kernel, in every order, with the scalar reference. Tests and fuzzing share this.

#![allow(missing_docs)]

use std::cell::RefCell;

use super::{
    Gather, Kernel, Order, Product, Rows, Scatter, Select, Source, Table, Targets, Write,
    product::sorted::Forced,
};
use crate::{
    Cells, Field,
    field::FieldExt,
    plan::{Operand, Stage},
    reference::arithmetic as reference,
};

/// Rows this far apart can evict each other from cache, so a product reads them in a special order.
const FAR: usize = 2 << 20;

thread_local! {
    /// A buffer for rows that are far apart. It is reused because a sanitizer makes allocation slow.
    static SPREAD: RefCell<Vec<u8>> = RefCell::default();
}

#[derive(Debug, Clone, Copy)]
pub struct Case {
    pub field: Field,
    /// How a product's rows are stored. The other kernels take only wide cells.
    pub cells: Cells,
    pub inputs: usize,
    pub outputs: usize,
    /// The symbols in each row, at least 1.
    pub symbols: usize,
    /// How many bytes the rows are from being aligned.
    pub skew: usize,
    /// Modulo 3, it picks a way to write the outputs. Its quotient picks how many of a product's outputs
    /// are shared with other products.
    pub write: usize,
    /// Whether evenly spaced rows lie 2 MiB apart, and not one after another.
    pub far_apart: bool,
}

impl Case {
    /// Panics if a kernel selects wrongly, with data and bits from `random`.
    pub fn check_select(self, mut random: impl FnMut() -> u64) {
        let Self { field, inputs, outputs, symbols, skew, .. } = self;
        let width = symbols * field.symbol_bytes();
        let first = skew * 3;
        let bits: Vec<Vec<_>> = (0..outputs)
            .map(|_| (0..(first + inputs).div_ceil(8)).map(|_| random() as u8).collect())
            .collect();
        let elements: Vec<_> =
            (0..(inputs + 1) * symbols).map(|_| random() % field.order()).collect();
        let data = [vec![0; skew], field.pack(&elements)].concat();
        // The last row is every output's initial value.
        let rows: Vec<_> = data[skew..].chunks(width).collect();
        let expected = bits.iter().flat_map(|bits| {
            let weights =
                (first..first + inputs).map(|bit| u64::from(bits[bit / 8] >> (bit % 8) & 1));
            reference::weighted_sum(field, &weights.chain([1]).collect::<Vec<_>>(), &rows)
        });
        let expected = self.guarded(expected.collect());
        let bits: &Vec<_> = &bits.iter().map(Vec::as_slice).collect();
        for kernel in Kernel::available() {
            for inputs in [
                Rows::Listed(&rows[..inputs]),
                Rows::Spaced { bytes: &data[skew..], pitch: width, count: inputs },
            ] {
                for &order in Order::ALL {
                    let mut found = self.guarded(rows[rows.len() - 1].repeat(outputs));
                    let outputs =
                        &mut found[skew..][..outputs * width].chunks_mut(width).collect::<Vec<_>>();
                    kernel.select(field, Select { inputs, bits, first, outputs, order });
                    assert!(
                        found == expected,
                        "{kernel} in {order} order selects wrongly: {self:?}"
                    );
                }
            }
        }
    }

    /// Panics if a kernel scatters wrongly into two tables of so many bins, which share the outputs
    /// between them as their sums. The coefficients are symbols if `skew` is odd, and otherwise bits.
    pub fn check_scatter(self, bins: usize, mut random: impl FnMut() -> u64) {
        let Self { field, inputs, outputs, symbols, skew, .. } = self;
        let (width, first, multiplies) = (symbols * field.symbol_bytes(), skew * 3, skew % 2 == 1);
        let mut below = |count, end| (0..count).map(|_| random() % end).collect::<Vec<_>>();
        let data =
            [vec![0; skew], field.pack(&below((inputs + 1) * symbols, field.order()))].concat();
        let rows: Vec<_> = data[skew..].chunks(width).collect();
        let greatest = if multiplies { field.order() } else { 2 };
        let weights: Vec<_> = (0..outputs).map(|_| below(first + inputs, greatest)).collect();
        let to_byte = |bits: &[u64]| bits.iter().rev().fold(0, |byte, &bit| byte << 1 | bit as u8);
        let pack = |weights: &Vec<u64>| match multiplies {
            true => field.pack(weights),
            false => weights.chunks(8).map(to_byte).collect(),
        };
        let packed: Vec<_> = weights.iter().map(pack).collect();
        let packed: Vec<_> = packed.iter().map(Vec::as_slice).collect();
        let shares = [0..outputs / 2, outputs / 2..outputs];
        let bin_of = [(); 2]
            .map(|()| below(inputs, bins as u64).iter().map(|&bin| bin as u32).collect::<Vec<_>>());

        // The last row is every sum's initial value, and guard bytes follow each sum.
        let guarded = |sum: &[u8]| [sum, &[0xA5; 8]].concat();
        let expected = [0, 1].map(|table| {
            let mut sums = Vec::new();
            for bin in 0..bins as u32 {
                let members = (0..inputs).filter(|&row| bin_of[table][row] == bin);
                let terms: Vec<_> = members.clone().chain([inputs]).map(|row| rows[row]).collect();
                for weights in &weights[shares[table].clone()] {
                    let own: Vec<_> =
                        members.clone().map(|row| weights[first + row]).chain([1]).collect();
                    sums.extend(guarded(&reference::weighted_sum(field, &own, &terms)));
                }
            }
            sums
        });
        let spaced = Rows::Spaced { bytes: &data[skew..], pitch: width, count: inputs };
        for kernel in Kernel::available() {
            for inputs in [Rows::Listed(&rows[..inputs]), spaced] {
                let initial = guarded(rows[rows.len() - 1]);
                let mut found = shares.clone().map(|share| initial.repeat(bins * share.len()));
                let tables = (found.iter_mut().zip(&bin_of).zip(shares.clone()))
                    .filter(|(_, share)| !share.is_empty())
                    .map(|((sums, bins), share)| Table {
                        bins,
                        coefficients: &packed[share],
                        sums,
                    });
                let (tables, pitch) = (tables.collect(), initial.len());
                kernel.scatter(field, Scatter { inputs, width, tables, pitch, first, multiplies });
                assert!(found == expected, "{kernel} scatters wrongly into {bins} bins: {self:?}");
            }
        }
    }

    /// Panics if a product is wrong, with data and coefficients from `element`. A narrow cell is an element's
    /// low 32 bits.
    pub fn check(self, mut element: impl FnMut() -> u64) {
        let Self { field, cells, inputs, outputs, symbols, skew, .. } = self;
        let (write, width) = (self.way_to_write(), symbols * field.symbol_bytes());
        let mut elements =
            |count| (0..count).map(|_| element() % field.order()).collect::<Vec<_>>();
        let weights: Vec<_> = (0..outputs).map(|_| elements(inputs)).collect();
        let (data, stored) = reference::stored(field, cells, elements(inputs * symbols));
        let (stored, pitch) = ([vec![0; skew], stored].concat(), cells.stored_bytes(width));
        let rows: Vec<_> = stored[skew..].chunks(pitch).collect();
        let old = field.pack(&elements(symbols));

        let shared = 0..self.write / 3 % (outputs + 1);
        let shared: &Vec<_> = &shared.map(|output| (output + skew).is_multiple_of(2)).collect();
        let all_rows: Vec<_> = data.chunks(width).chain([&old[..]]).collect();
        let begun = [&vec![false; outputs - shared.len()], &shared[..]].concat();
        let sums = weights.iter().zip(begun).flat_map(|(weights, is_begun)| {
            let weights = [&weights[..], &[u64::from(write == Write::Add || is_begun)]].concat();
            reference::weighted_sum(field, &weights, &all_rows)
        });
        let expected = self.guarded(sums.collect());

        let packed: Vec<_> = weights.iter().map(|weights| field.pack(weights)).collect();
        let coefficients: &Vec<_> = &packed.iter().map(Vec::as_slice).collect();
        let multiply = |kernel: Kernel, inputs: Rows| {
            for &order in Order::ALL {
                let mut found = self.guarded(old.repeat(outputs));
                let outputs: &mut Vec<_> =
                    &mut found[skew..][..outputs * width].chunks_mut(width).collect();
                let job = Product { inputs, coefficients, first: 0, outputs, write, shared, order };
                // The kernel sorts only products that are too large for the slow reference, so here it
                // is forced to.
                if order == Order::Sorted && field == Field::GF256 && shared.is_empty() {
                    let by_lists = matches!(inputs, Rows::Listed(_)) == skew.is_multiple_of(2);
                    Forced { job, by_lists }.run_on(kernel);
                } else {
                    kernel.product(field, cells, job);
                }
                assert!(
                    found == expected,
                    "{kernel} in {order} order multiplies wrongly: {self:?}"
                );
            }
        };
        for kernel in Kernel::available() {
            let mut widened = vec![0xA5; data.len()];
            kernel.widen(cells, &stored[skew..], &mut widened);
            assert!(widened == data, "{kernel} widens wrongly: {self:?}");
            multiply(kernel, Rows::Listed(&rows));
            multiply(kernel, Rows::Spaced { bytes: &stored[skew..], pitch, count: inputs });
            if self.far_apart {
                SPREAD.with_borrow_mut(|bytes| {
                    if bytes.len() < inputs * FAR {
                        *bytes = vec![0; inputs * FAR];
                    }
                    let places = bytes.chunks_mut(FAR).zip(&rows);
                    places.for_each(|(place, row)| place[..pitch].copy_from_slice(row));
                    multiply(kernel, Rows::Spaced { bytes, pitch: FAR, count: inputs });
                });
            }
        }
    }

    /// Panics if a gather is wrong. It has two runs, over inputs that take turns between two buffers, and
    /// leaves out its stage's first formula. An odd `skew` gives it signed targets.
    pub fn check_gather(self, mut element: impl FnMut() -> u64) {
        let Self { field, inputs, outputs, symbols, skew, .. } = self;
        let (write, width) = (self.way_to_write(), symbols * field.symbol_bytes());
        let mut elements =
            |count| (0..count).map(|_| element() % field.order()).collect::<Vec<_>>();
        let weights: Vec<_> = (0..=outputs).map(|_| elements(inputs)).collect();
        // The second run starts one row later in the first buffer, and two rows later in the second.
        let buffers = [1, 2].map(|rows| {
            let data = field.pack(&elements((inputs.div_ceil(2) + rows) * symbols));
            ([vec![0; skew], data].concat(), rows)
        });
        let sources =
            &buffers.each_ref().map(|(data, rows)| Source { bytes: &data[skew..], rows: *rows });
        let old = field.pack(&elements(symbols));
        let is_negated = |output: usize| skew % 2 == 1 && output.is_multiple_of(3);

        let expected = (0..2 * outputs).flat_map(|output| {
            let row = |input: usize| {
                let Source { bytes, rows } = sources[input % 2];
                &bytes[(output / outputs * rows + input / 2) * width..][..width]
            };
            let rows: Vec<_> = (0..inputs).map(row).collect();
            let sum = reference::weighted_sum(field, &weights[1 + output % outputs], &rows);
            let sum = if rows.is_empty() { vec![0; width] } else { sum };
            let sign = if is_negated(output) { reference::neg(field, 1) } else { 1 };
            reference::weighted_sum(field, &[sign, u64::from(write == Write::Add)], &[&sum, &old])
        });
        let expected = self.guarded(expected.collect());
        let stage = &mut Stage::default();
        for weights in &weights {
            let operand =
                |(input, &coefficient)| Operand { buffer: input % 2, row: input / 2, coefficient };
            stage.push(field, &(0u32..).zip(weights).map(operand).collect::<Vec<_>>());
        }
        for kernel in Kernel::available() {
            let mut found = self.guarded(old.repeat(2 * outputs));
            let (rows, mut signed) = (&mut found[skew..][..2 * outputs * width], Vec::new());
            let targets = if skew % 2 == 0 {
                Targets::Packed(rows)
            } else {
                signed.extend(rows.chunks_mut(width).zip((0..).map(is_negated)));
                Targets::Signed(&mut signed)
            };
            let formulas = 1..outputs + 1;
            kernel
                .gather(field, Gather { stage, formulas, runs: 2, sources, width, targets, write });
            assert!(found == expected, "{kernel} gathers wrongly: {self:?}");
        }
    }

    fn way_to_write(self) -> Write {
        [Write::Replace, Write::Stream, Write::Add][self.write % 3]
    }

    /// Guard bytes around the outputs show any store out of place.
    fn guarded(self, outputs: Vec<u8>) -> Vec<u8> {
        [vec![0xA5; self.skew], outputs, vec![0xA5; 64]].concat()
    }
}
