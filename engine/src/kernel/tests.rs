//! The checks that keep a job within its rows. `tests/engine/kernels.rs` compares the results with the reference.

use super::*;

/// The checks are the same for every kernel, and this one is the quickest to compile.
fn run(job: impl Job) {
    job.run(Binary(Portable));
}

#[test]
#[should_panic = "a bin lies past the end of its table"]
fn a_bin_past_its_table_is_never_written() {
    let sums = &mut [0; 127];
    let tables = vec![Table { bins: &[1], coefficients: &[&[1]], sums }];
    let inputs = Rows::Listed(&[&[0; 64]]);
    let job = Scatter { inputs, width: 64, tables, pitch: 64, first: 0, multiplies: false };
    run(job);
}

#[test]
#[should_panic = "assertion failed"]
fn a_short_input_is_never_read_past_its_end() {
    let mut sums = Sums::new(Field::GF256);
    sums.term(1, &[0; 63]);
    sums.end_output();
    let targets = Targets::Packed(&mut [0; 64]);
    run(Gather { sums: &sums, width: 64, targets, write: Write::Replace, order: Order::USUAL });
}

#[test]
fn clearing_sums_forgets_an_unfinished_output() {
    let stale = [0xFF; 64];
    // The stale term is added in one case and scaled in the other.
    for coefficient in [1, 7] {
        let mut sums = Sums::new(Field::GF256);
        sums.term(coefficient, &stale[..1]);
        sums.clear();
        sums.term(1, &[3; 64]);
        sums.end_output();
        let mut found = [0; 64];
        let targets = Targets::Packed(&mut found);
        run(Gather { sums: &sums, width: 64, targets, write: Write::Replace, order: Order::USUAL });
        assert_eq!(found, [3; 64]);
    }
}

#[test]
#[should_panic = "an output lacks coefficients"]
fn a_coefficient_index_that_wraps_is_refused() {
    let job = Product {
        inputs: Rows::Listed(&[&[0; 64]]),
        coefficients: &[&[1]],
        first: usize::MAX,
        outputs: &mut [&mut [0; 64]],
        write: Write::Replace,
        shared: &[],
        order: Order::USUAL,
    };
    run(job);
}

#[test]
#[should_panic = "the outputs overlap"]
fn overlapping_outputs_are_refused() {
    let mut sums = Sums::new(Field::GF256);
    sums.end_output();
    sums.end_output();
    let windows = &mut [&mut [0; 128][..]];
    let targets = Targets::Windows { offset: 0, stride: 0, windows, start: 0, pitch: 32 };
    run(Gather { sums: &sums, width: 64, targets, write: Write::Stream, order: Order::USUAL });
}
