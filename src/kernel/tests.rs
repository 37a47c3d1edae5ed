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
        let (windows, pitch) = (&mut [&mut found[..]], width);
        kernel.gather(Gather { sums: &sums, width, stride: 0, windows, start: skew, pitch, write });
        assert!(found == expected, "gather: {case}");

        let spaced = Rows::Spaced { bytes: &data[skew..], pitch: width, count: inputs };
        for inputs in [Rows::Listed(&rows), spaced] {
            let mut found = guarded(old.repeat(outputs));
            let outputs = &mut found[skew..].chunks_mut(width).take(outputs).collect::<Vec<_>>();
            kernel.product(
                field,
                Product { inputs, coefficients: &coefficients, first: 0, outputs, write },
            );
            assert!(found == expected, "product: {case}");
        }
    }
}

#[test]
fn every_length_and_alignment_matches_the_reference() {
    let mut rng = StdRng::seed_from_u64(1);
    for field in reference::fields() {
        let whole_vectors = [32, 64, 128, 256, 512, 1024].repeat(8);
        for bytes in
            (1..=520).chain(whole_vectors).filter(|bytes| bytes % field.symbol_bytes() == 0)
        {
            let [inputs, outputs] =
                [[3, 20, 150], [2, 6, 34]].map(|ends| ends[rng.random_range(0..3)]);
            let shape = [
                rng.random_range(0..inputs),
                rng.random_range(1..outputs),
                bytes / field.symbol_bytes(),
            ];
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
                inputs: Rows::Listed(&[&bytes]),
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
    let (windows, write) = (&mut [&mut [0; 64][..]], Write::Replace);
    Kernel::default().gather(Gather {
        sums: &sums,
        width: 64,
        stride: 0,
        windows,
        start: 0,
        pitch: 64,
        write,
    });
}
