//! Every kernel against the scalar reference.

use rand::{RngExt, SeedableRng, rngs::StdRng};

use vsum_engine::{
    Cells, Engine, Field, Kernel,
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

/// Each field with wide cells, and the one that has narrow cells with those too.
fn fields_and_cells() -> impl Iterator<Item = (Field, Cells)> {
    reference::fields()
        .into_iter()
        .map(|field| (field, Cells::Wide))
        .chain([(Field::P61, Cells::Narrow)])
}

fn case(
    (field, cells): (Field, Cells),
    [inputs, outputs, symbols]: [usize; 3],
    rng: &mut StdRng,
) -> Case {
    let skew = rng.random_range(0..64);
    let write = rng.random_range(0..3) + 3 * rng.random_range(0..8usize).saturating_sub(5);
    Case { field, cells, inputs, outputs, symbols, skew, write, far_apart: false }
}

/// Checks products and gathers of random elements.
fn check(kind @ (field, cells): (Field, Cells), sizes: [usize; 3], rng: &mut StdRng) {
    let (q, case) = (field.order(), case(kind, sizes, rng));
    let mut element = || match rng.random_range(0..8) {
        0 => 0,
        1 => 1,
        2 => q - 1,
        _ => rng.random_range(0..q),
    };
    case.check(&mut element);
    if cells == Cells::Wide {
        Case { outputs: case.outputs.min(4), ..case }.check_gather(element);
    }
}

#[test]
fn every_length_and_alignment_matches_the_reference() {
    let mut rng = StdRng::seed_from_u64(1);
    for kind @ (field, _) in fields_and_cells() {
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
            check(kind, shape, &mut rng);
        }
    }
}

#[test]
fn the_largest_values_never_overflow_a_delayed_sum() {
    let rng = &mut StdRng::seed_from_u64(2);
    for (field, inputs) in itertools::iproduct!(reference::fields(), (1..20).chain([255, 5000])) {
        let case = case((field, Cells::Wide), [inputs, 5, 67], rng);
        for outputs in [1, 2, 5] {
            Case { outputs, ..case }.check(|| field.order() - 1);
        }
        // A gather would add the multiples of -1, and not multiply them.
        Case { outputs: 1, ..case }.check_gather(|| field.order() - 2);
    }
}

/// Checks a product whose weights are all one element, and whose cells are all another.
fn check_constant(case: Case, weight: u64, cell: u64) {
    let mut elements = std::iter::repeat_n(weight, case.outputs * case.inputs);
    case.check(|| elements.next().unwrap_or(cell));
}

#[test]
fn narrow_cells_at_the_edges_of_their_range_never_overflow_a_delayed_sum() {
    let (rng, p) = (&mut StdRng::seed_from_u64(8), Field::P61.order() as i64);
    // These are the greatest and least of each of the two signed parts that a weight is cut into.
    let [lows, highs] = [[1 << 30, 1 - (1 << 30)], [(1 << 29) - 1, 1 - (1 << 29)]];
    let weights =
        itertools::iproduct!(lows, highs).map(|(low, high): (i64, i64)| low + (high << 31));
    for weight in weights.chain([p / 2, -(p / 2), -1]) {
        let cells = [i32::MIN, i32::MAX];
        for (cell, inputs, outputs) in itertools::iproduct!(cells, [3, 4, 9, 23, 130], [1, 3]) {
            let case = case((Field::P61, Cells::Narrow), [inputs, outputs, 19], rng);
            check_constant(case, weight.rem_euclid(p) as u64, (cell as u32).into());
        }
    }
}

#[test]
fn long_rows_for_many_outputs_match_the_reference_in_pairs() {
    let (rng, top) = (&mut StdRng::seed_from_u64(9), Field::P61.order() - 1);
    for cells in [Cells::Wide, Cells::Narrow] {
        let kind = (Field::P61, cells);
        for sizes in [[64, 3, 128], [65, 4, 129], [99, 7, 200], [130, 17, 139], [71, 33, 128]] {
            check(kind, sizes, rng);
        }
        // So many rows overflow a sum that is not folded in time.
        let greatest = if cells == Cells::Wide { top } else { i32::MAX as u64 };
        check_constant(case(kind, [8300, 3, 128], rng), top, greatest);
    }
}

#[test]
fn many_rows_that_share_coefficients_match_the_reference() {
    let rng = &mut StdRng::seed_from_u64(7);
    for shape in sample(itertools::iproduct!([300, 2100], [1, 2, 4], [256, 300]), rng) {
        (0..2).for_each(|_| check((Field::GF256, Cells::Wide), shape.into(), rng));
    }
}

#[test]
fn rows_far_apart_match_the_reference() {
    let rng = &mut StdRng::seed_from_u64(4);
    for (kind, outputs) in fields_and_cells().zip(1..) {
        let case = Case { far_apart: true, ..case(kind, [17, outputs, 70], rng) };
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
            case((field, Cells::Wide), [inputs, outputs, symbols], rng)
                .check_select(|| rng.random());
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
            let symbols = usize::div_ceil(bytes, field.symbol_bytes());
            let case = case((field, Cells::Wide), [inputs, outputs, symbols], rng);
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
