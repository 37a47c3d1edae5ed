//! Compares every kernel, in every order, with the scalar reference. Tests and fuzzing share this.

#![allow(missing_docs)]

use std::cell::{Cell, RefCell};

use super::{
    Copies, Gather, Kernel, Order, Product, Rows, Scatter, Select, Sums, Table, Targets, Write,
    product::sorted::Forced,
};
use crate::{Field, field::FieldExt, reference::arithmetic as reference};

/// Rows this far apart can evict each other from cache, so a product reads them in a special order.
const FAR: usize = 2 << 20;

thread_local! {
    /// A buffer for rows that are far apart. It is reused because a sanitizer makes allocation slow.
    static SPREAD: RefCell<Vec<u8>> = RefCell::default();
}

#[derive(Debug, Clone, Copy)]
pub struct Case {
    pub field: Field,
    pub inputs: usize,
    pub outputs: usize,
    /// The symbols in each row, at least 1.
    pub symbols: usize,
    /// How many bytes the rows are from being aligned. It also picks a gather's kind of targets.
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
        let guarded = |outputs: Vec<u8>| [vec![0xA5; skew], outputs, vec![0xA5; 64]].concat();
        let expected = bits.iter().flat_map(|bits| {
            let weights =
                (first..first + inputs).map(|bit| u64::from(bits[bit / 8] >> (bit % 8) & 1));
            reference::weighted_sum(field, &weights.chain([1]).collect::<Vec<_>>(), &rows)
        });
        let expected = guarded(expected.collect());
        let bits: &Vec<_> = &bits.iter().map(Vec::as_slice).collect();
        for kernel in Kernel::available() {
            for inputs in [
                Rows::Listed(&rows[..inputs]),
                Rows::Spaced { bytes: &data[skew..], pitch: width, count: inputs },
            ] {
                for &order in Order::ALL {
                    let mut found = guarded(rows[rows.len() - 1].repeat(outputs));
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

    /// Panics if a kernel is wrong, with data and coefficients from `element`.
    pub fn check(self, mut element: impl FnMut() -> u64) {
        let Self { field, inputs, outputs, symbols, skew, .. } = self;
        let write = [Write::Replace, Write::Stream, Write::Add][self.write % 3];
        let width = symbols * field.symbol_bytes();
        let mut elements =
            |count| (0..count).map(|_| element() % field.order()).collect::<Vec<_>>();
        let weights: Vec<_> = (0..outputs).map(|_| elements(inputs)).collect();
        let data = [vec![0; skew], field.pack(&elements(inputs * symbols))].concat();
        let rows: Vec<_> = data[skew..].chunks(width).collect();
        let old = field.pack(&elements(symbols));

        // Guard bytes around the outputs show any store out of place.
        let guarded = |outputs: Vec<u8>| [vec![0xA5; skew], outputs, vec![0xA5; 64]].concat();
        let all_rows = [&rows[..], &[&old]].concat();
        let with_shared = |shared: &[bool]| {
            let begun = [&vec![false; outputs - shared.len()], shared].concat();
            let sums = weights.iter().zip(begun).flat_map(|(weights, is_begun)| {
                let is_added = write == Write::Add || is_begun;
                let weights = [&weights[..], &[u64::from(is_added)]].concat();
                reference::weighted_sum(field, &weights, &all_rows)
            });
            guarded(sums.collect())
        };
        let shared = 0..self.write / 3 % (outputs + 1);
        let shared: &Vec<_> = &shared.map(|output| (output + skew).is_multiple_of(2)).collect();
        let (gathered, multiplied) = (with_shared(&[]), with_shared(shared));
        let check = |kernel: Kernel,
                     work: &str,
                     expected: &[u8],
                     run: &mut dyn FnMut(Order, &mut [u8])| {
            for &order in Order::ALL {
                let mut found = guarded(old.repeat(outputs));
                run(order, &mut found[skew..][..outputs * width]);
                assert!(found == expected, "{kernel} in {order} order {work} wrongly: {self:?}");
            }
        };

        let packed: Vec<_> = weights.iter().map(|weights| field.pack(weights)).collect();
        let coefficients: &Vec<_> = &packed.iter().map(Vec::as_slice).collect();
        let multiply = |kernel: Kernel, inputs: Rows| {
            check(kernel, "multiplies", &multiplied, &mut |order, found| {
                let outputs = &mut found.chunks_mut(width).collect::<Vec<_>>();
                let job = Product { inputs, coefficients, first: 0, outputs, write, shared, order };
                // The kernel sorts only products that are too large for the slow reference, so here it
                // is forced to.
                if order == Order::Sorted && field == Field::GF256 && shared.is_empty() {
                    let by_lists = matches!(inputs, Rows::Listed(_)) == skew.is_multiple_of(2);
                    Forced { job, by_lists }.run_on(kernel);
                } else {
                    kernel.product(field, job);
                }
            });
        };
        let mut sums = Sums::new(field);
        for weights in &weights {
            weights.iter().zip(&rows).for_each(|(&weight, row)| sums.term(weight, row));
            sums.end_output();
        }
        for kernel in Kernel::available() {
            check(kernel, "gathers", &gathered, &mut |order, found| {
                let gather = |targets: Targets| {
                    kernel.gather(Gather { sums: &sums, width, targets, write, order })
                };
                match skew % 3 {
                    0 => gather(Targets::Packed(found)),
                    1 => gather(Targets::Listed(&mut found.chunks_mut(width).collect::<Vec<_>>())),
                    _ => {
                        let windows = &mut [found];
                        gather(Targets::Windows {
                            offset: 0,
                            stride: 0,
                            windows,
                            start: 0,
                            pitch: width,
                        });
                    }
                }
            });
            self.check_copies(kernel, &rows, &old, write);
            multiply(kernel, Rows::Listed(&rows));
            multiply(kernel, Rows::Spaced { bytes: &data[skew..], pitch: width, count: inputs });
            if self.far_apart {
                SPREAD.with_borrow_mut(|bytes| {
                    if bytes.len() < inputs * FAR {
                        *bytes = vec![0; inputs * FAR];
                    }
                    let places = bytes.chunks_mut(FAR).zip(&rows);
                    places.for_each(|(place, row)| place[..width].copy_from_slice(row));
                    multiply(kernel, Rows::Spaced { bytes, pitch: FAR, count: inputs });
                });
            }
        }
    }

    /// Copies each row over a copy of `old`, and negates every third.
    fn check_copies(self, kernel: Kernel, rows: &[&[u8]], old: &[u8], write: Write) {
        let Self { field, skew, .. } = self;
        let guarded = |row: &[u8]| [&vec![0xA5; skew + 1], row].concat();
        let sign =
            |index: usize| if index.is_multiple_of(3) { reference::neg(field, 1) } else { 1 };
        let expected = rows.iter().enumerate().flat_map(|(index, row)| {
            let weights = [sign(index), u64::from(write == Write::Add)];
            guarded(&reference::weighted_sum(field, &weights, &[*row, old]))
        });
        let mut found = guarded(old).repeat(rows.len());
        let targets =
            Cell::from_mut(&mut found[..]).as_slice_of_cells().chunks(skew + 1 + old.len());
        let mut copies = Copies::new(old.len(), write, 0);
        for (index, (row, target)) in rows.iter().zip(targets).enumerate() {
            copies.push(row, &target[skew + 1..], index.is_multiple_of(3));
        }
        kernel.copy(field, &copies);
        assert!(found.into_iter().eq(expected), "{kernel} copies wrongly: {self:?}");
    }
}
