//! The checks that keep a job within its rows. `tests/engine/kernels.rs` compares the results with the reference.

use super::*;
use crate::plan::{Operand, Stage};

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
#[should_panic = "a formula reads past the end of its buffer"]
fn a_short_input_is_never_read_past_its_end() {
    let stage = &mut Stage::default();
    stage.push(Field::GF256, &[Operand { buffer: 0, row: 1, coefficient: 1 }]);
    let sources = &[Source { bytes: &[0; 255], rows: 2 }];
    let (targets, write) = (Targets::Packed(&mut [0; 128]), Write::Replace);
    run(Gather { stage, formulas: 0..1, runs: 2, sources, width: 64, targets, write });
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
