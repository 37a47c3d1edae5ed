//! Every kernel against the scalar reference.

use rand::{RngExt, SeedableRng, rngs::StdRng};

use vsum_engine::{
    Engine, Field, Kernel,
    unstable::{
        bulk::{EngineExt, Rows, Write},
        testing::{Case, reference},
    },
};

/// Every case, or only one in `VSUM_TEST_ONE_IN` of them, which saves minutes under an emulator.
fn sample<T>(cases: impl IntoIterator<Item = T>, rng: &mut StdRng) -> Vec<T> {
    let one_in = std::env::var("VSUM_TEST_ONE_IN").map_or(1, |text| text.parse().unwrap());
    let cases: Vec<_> = cases.into_iter().filter(|_| rng.random_ratio(1, one_in)).collect();
    assert!(!cases.is_empty(), "VSUM_TEST_ONE_IN leaves no case");
    cases
}

/// Checks random elements, or the largest one throughout: the worst case for delayed reduction.
fn check(field: Field, [inputs, outputs, symbols]: [usize; 3], worst: bool, rng: &mut StdRng) {
    let q = field.order();
    let skew = rng.random_range(0..64);
    let write = rng.random_range(0..3) + 3 * rng.random_range(0..8usize).saturating_sub(5);
    Case { field, inputs, outputs, symbols, skew, write, far_apart: false }.check(|| {
        match rng.random_range(0..8) {
            _ if worst => q - 1,
            0 => 0,
            1 => 1,
            2 => q - 1,
            _ => rng.random_range(0..q),
        }
    });
}

#[test]
fn every_length_and_alignment_matches_the_reference() {
    let mut rng = StdRng::seed_from_u64(1);
    for field in reference::fields() {
        let whole_vectors = [32, 64, 128, 256, 512, 1024].repeat(8);
        let lengths = (1..=520).chain(whole_vectors).chain([1032, 1280, 1400, 2056]);
        for bytes in sample(lengths.filter(|bytes| bytes % field.symbol_bytes() == 0), &mut rng) {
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
fn many_rows_that_share_coefficients_match_the_reference() {
    let rng = &mut StdRng::seed_from_u64(7);
    for shape in sample(itertools::iproduct!([300, 2100], [1, 2, 4], [256, 300]), rng) {
        (0..2).for_each(|_| check(Field::GF256, shape.into(), false, rng));
    }
}

#[test]
fn rows_far_apart_match_the_reference() {
    let rng = &mut StdRng::seed_from_u64(4);
    for (field, outputs) in reference::fields().into_iter().zip(1..) {
        let case = Case {
            field,
            inputs: 17,
            outputs,
            symbols: 70,
            skew: 3,
            write: outputs,
            far_apart: true,
        };
        case.check(|| rng.random());
    }
}

#[test]
fn every_selection_matches_the_reference() {
    let rng = &mut StdRng::seed_from_u64(5);
    for field in reference::fields() {
        let small = (0..120)
            .map(|_| [rng.random_range(0..70), rng.random_range(1..20), rng.random_range(1..700)]);
        let large = [[2100, 8, 72], [2100, 33, 64], [300, 64, 600], [40, 2, 9000], [600, 17, 1096]];
        let few = itertools::iproduct!([0, 7, 8, 16, 29], [1, 2], [8, 600])
            .map(|(inputs, outputs, bytes)| [inputs, outputs, bytes])
            .chain([[40, 1, 4200]]);
        // Planes take blocks of 16 rows, octets of outputs, and long rows in several tiles.
        let planes = (32..50).map(|inputs| [inputs, inputs - 23, 3 * inputs]);
        let long = [[33, 5, 4100], [35, 64, 4200]].into_iter().filter(|_| field == Field::GF256);
        let sizes: Vec<_> = few.chain(small).chain(large).chain(planes).chain(long).collect();
        for [inputs, outputs, bytes] in sample(sizes, rng) {
            let symbols = usize::div_ceil(bytes, field.symbol_bytes());
            let case = Case {
                field,
                inputs,
                outputs,
                symbols,
                skew: rng.random_range(0..64),
                write: 0,
                far_apart: false,
            };
            case.check_select(|| rng.random());
        }
    }
}

#[test]
fn every_scattering_matches_the_reference() {
    let rng = &mut StdRng::seed_from_u64(6);
    for field in reference::fields() {
        let small = (0..60)
            .map(|_| [rng.random_range(0..50), rng.random_range(1..8), rng.random_range(1..700)]);
        let sizes: Vec<_> = small.chain([[1500, 4, 128], [3, 2100, 8], [20, 2, 9000]]).collect();
        for [inputs, outputs, bytes] in sample(sizes, rng) {
            let (symbols, skew) =
                (usize::div_ceil(bytes, field.symbol_bytes()), rng.random_range(0..64));
            let case = Case { field, inputs, outputs, symbols, skew, write: 0, far_apart: false };
            case.check_scatter(rng.random_range(1..9), || rng.random());
        }
    }
}

#[test]
fn every_product_in_gf256_is_right() {
    let bytes: Vec<u8> = (0..=255).collect();
    for kernel in Kernel::available() {
        let engine = Engine::default().with_kernel(kernel);
        for coefficient in 0..=255 {
            let mut found = [0; 256];
            let (inputs, outputs) = (Rows::Listed(&[&bytes]), &mut [&mut found[..]]);
            engine.multiply(
                Field::GF256,
                &[&bytes[coefficient..]],
                inputs,
                outputs,
                Write::Replace,
            );
            let expected = reference::weighted_sum(Field::GF256, &[coefficient as u64], &[&bytes]);
            assert_eq!(found[..], expected, "{kernel} times {coefficient}");
        }
    }
}

#[cfg(target_arch = "aarch64")]
#[test]
fn neon_is_among_the_kernels_tested() {
    assert_eq!(Kernel::default().to_string(), "neon");
}

#[test]
fn rows_a_large_power_of_two_apart_match_the_reference() {
    let rng = &mut StdRng::seed_from_u64(3);
    for (pitch, count) in [(2 << 20, 19), (64 << 20, 9)] {
        let mut bytes = vec![0; pitch * count];
        bytes.chunks_mut(pitch).for_each(|row| rng.fill(&mut row[..200]));
        let rows: Vec<_> = bytes.chunks(pitch).map(|row| &row[..200]).collect();
        let weights: Vec<u8> = (0..count).map(|_| rng.random()).collect();
        let inputs = Rows::Spaced { bytes: &bytes, pitch, count };
        let mut found = [0; 200];
        let coefficients = &[&weights[..]];
        let outputs = &mut [&mut found[..]];
        Engine::default().multiply(Field::GF256, coefficients, inputs, outputs, Write::Replace);
        let weights = reference::unpack(Field::GF256, &weights);
        assert_eq!(found[..], reference::weighted_sum(Field::GF256, &weights, &rows));
    }
}
