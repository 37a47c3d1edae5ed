//! What `vsum bench`, `vsum demo` and the benchmarks share. It is not part of the library's API.

pub mod workload;

pub use crate::kernel::ceiling;
use crate::{Plan, Result, plan::Map};

/// Repeats a pass until the engine has found its fastest order, as a node that has run for a while has.
///
/// # Errors
/// Those of `pass`.
pub fn warm_up(pass: impl FnMut() -> Result<()>) -> Result<()> {
    crate::engine::warm_up(pass)
}

/// The sums that a plan for the paper's example asks for, in the paper's notation.
pub fn paper_sums(plan: &Plan) -> Vec<String> {
    let Map::Sparse(map) = &plan.map else { return Vec::new() };
    let sum = |output| {
        let mut terms = Vec::new();
        map.terms(plan.shape.field(), output, 0..2, &mut terms);
        let functions = terms.chunk_by(|a, b| a.row == b.row).map(|terms| {
            let name = if terms.len() == 2 { 'c' } else { ['a', 'b'][terms[0].message as usize] };
            format!("{name}{}", terms[0].row + 1)
        });
        functions.collect::<Vec<_>>().join("+")
    };
    (0..map.outputs()).map(sum).collect()
}
