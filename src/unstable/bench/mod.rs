//! What `vsum bench`, `vsum demo` and the benchmarks share. It is not part of the library's API.

pub mod workload;

pub use vsum_engine::unstable::testing::{ceiling, warm_up};
use vsum_engine::unstable::wire::{PlanExt, Term};

use crate::Plan;

/// The sums that a plan for the paper's example asks for, in the paper's notation.
pub fn paper_sums(plan: &Plan) -> Vec<String> {
    let sum = |terms: &Vec<Term>| {
        let functions = terms.chunk_by(|a, b| a.row == b.row).map(|terms| {
            let name = if terms.len() == 2 { 'c' } else { ['a', 'b'][terms[0].message as usize] };
            format!("{name}{}", terms[0].row + 1)
        });
        functions.collect::<Vec<_>>().join("+")
    };
    plan.sparse_terms().iter().map(sum).collect()
}
