//! Finds the wrong values in one Reed-Solomon word (Berlekamp-Welch).

use vsum_engine::unstable::algebra::{FieldExt, Matrix};

use crate::Field;

/// The points at which `word`, as `(point, value)` pairs, differs from a polynomial of degree below
/// `dimension`. `None` if no polynomial differs in at most `most` of them.
pub(super) fn locate_errors(
    field: Field,
    word: &[(u64, u64)],
    dimension: usize,
    most: usize,
) -> Option<Vec<u64>> {
    let most = most.min(word.len().checked_sub(dimension)? / 2);
    // Solve Q(x) = y * E(x) for Q of degree below `dimension + most`, and E monic of degree `most`.
    let q_terms = dimension + most;
    let unknowns = dimension + 2 * most;
    let mut system = Matrix::from_fn(field, word.len(), unknowns + 1, |row, column| {
        let (x, y) = word[row];
        match column.checked_sub(q_terms) {
            None => field.pow(x, column as u64),
            Some(power) => field.signed(power < most, field.mul(y, field.pow(x, power as u64))),
        }
    });
    let mut solution = vec![0; unknowns];
    for (row, pivot) in system.reduce().into_iter().enumerate() {
        *solution.get_mut(pivot)? = system[row][unknowns];
    }

    // E may also have roots at correct points, so the errors are found by comparing with Q / E.
    let (remainder, locator) = solution.split_at_mut(q_terms);
    let mut polynomial = vec![0; dimension];
    for degree in (0..dimension).rev() {
        polynomial[degree] = remainder[degree + most];
        field.add_multiple(&mut remainder[degree..], field.neg(polynomial[degree]), locator);
    }
    let value = |x| polynomial.iter().rev().fold(0, |sum, &c| field.add(field.mul(sum, x), c));
    let errors: Vec<_> = word.iter().filter(|&&(x, y)| value(x) != y).map(|&(x, _)| x).collect();
    (errors.len() <= most).then_some(errors)
}
