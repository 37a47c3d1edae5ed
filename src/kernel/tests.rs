//! Every kernel against the scalar reference.

use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::*;
use crate::reference;

/// Random elements, or the largest one throughout: the worst case for delayed reduction.
fn elements(field: Field, count: usize, worst: bool, rng: &mut StdRng) -> Vec<u64> {
    let q = field.order();
    let element = |_| match rng.random_range(0..8) {
        _ if worst => q - 1,
        0 => 0,
        1 => 1,
        2 => q - 1,
        _ => rng.random_range(0..q),
    };
    (0..count).map(element).collect()
}

fn check(field: Field, [inputs, outputs, symbols]: [usize; 3], worst: bool, rng: &mut StdRng) {
    let write = [Write::Replace, Write::Stream, Write::Add][rng.random_range(0..3)];
    let (width, skew) = (symbols * field.symbol_bytes(), rng.random_range(0..64));
    let data = [vec![0; skew], field.pack(&elements(field, inputs * symbols, worst, rng))].concat();
    let rows: Vec<_> = (0..inputs).map(|i| &data[skew + i * width..][..width]).collect();
    let weights: Vec<_> = (0..outputs).map(|_| elements(field, inputs, worst, rng)).collect();
    let old = field.pack(&elements(field, symbols, worst, rng));

    // Guard bytes around the outputs show any store out of place.
    let guarded = |outputs: Vec<u8>| [vec![0xA5; skew], outputs, vec![0xA5; 64]].concat();
    let expected = weights.iter().flat_map(|weights| {
        let weights = [&weights[..], &[u64::from(write == Write::Add)]].concat();
        reference::weighted_sum(field, &weights, &[&rows[..], &[&old]].concat())
    });
    let expected = guarded(expected.collect());

    let packed: Vec<_> = weights.iter().map(|weights| field.pack(weights)).collect();
    let coefficients: Vec<_> = packed.iter().map(Vec::as_slice).collect();
    let mut sums = Sums::new(field);
    for weights in &weights {
        weights.iter().zip(&rows).for_each(|(&weight, row)| sums.term(weight, row));
        sums.end_output();
    }
    for kernel in Kernel::available() {
        let case = format!("{kernel} {field} {inputs}x{outputs}x{symbols} {write:?}");
        let mut found = guarded(old.repeat(outputs));
        let outputs = &mut found[skew..][..outputs * width];
        kernel.gather(Gather { sums: &sums, offset: 0, width, outputs, pitch: width, write });
        assert!(found == expected, "gather: {case}");

        let mut found = guarded(old.repeat(weights.len()));
        let mut outputs: Vec<_> = found[skew..].chunks_mut(width).take(weights.len()).collect();
        let (inputs, coefficients, outputs) = (&rows[..], &coefficients[..], &mut outputs[..]);
        let job = Product { inputs, upcoming: inputs, coefficients, first: 0, outputs, write };
        kernel.product(field, job);
        assert!(found == expected, "product: {case}");
    }
}

#[test]
fn every_length_and_alignment_matches_the_reference() {
    let mut rng = StdRng::seed_from_u64(1);
    for field in reference::fields() {
        for symbols in 1..=520 / field.symbol_bytes() {
            let shape = [rng.random_range(0..12), rng.random_range(1..8), symbols];
            check(field, shape, false, &mut rng);
        }
    }
}

#[test]
fn the_largest_values_never_overflow_a_delayed_sum() {
    let mut rng = StdRng::seed_from_u64(2);
    for field in reference::fields() {
        for inputs in (1..20).chain([255, 5000]) {
            check(field, [inputs, 5, 67], true, &mut rng);
        }
    }
}

#[test]
fn every_product_in_gf256_is_right() {
    let bytes: Vec<u8> = (0..=255).collect();
    for kernel in Kernel::available() {
        for coefficient in 0..=255 {
            let mut found = [0; 256];
            let job = Product {
                inputs: &[&bytes],
                upcoming: &[],
                coefficients: &[&bytes],
                first: coefficient,
                outputs: &mut [&mut found],
                write: Write::Replace,
            };
            kernel.product(Field::GF256, job);
            let expected = reference::weighted_sum(Field::GF256, &[coefficient as u64], &[&bytes]);
            assert_eq!(found[..], expected, "{kernel} times {coefficient}");
        }
    }
}

#[test]
#[should_panic = "assertion failed"]
fn a_short_input_is_never_read_past_its_end() {
    let mut sums = Sums::new(Field::GF256);
    sums.term(1, &[0; 63]);
    sums.end_output();
    let (outputs, write) = (&mut [0; 64], Write::Replace);
    Kernel::default().gather(Gather {
        sums: &sums,
        offset: 0,
        width: 64,
        outputs,
        pitch: 64,
        write,
    });
}
