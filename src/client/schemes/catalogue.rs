//! The public list of functions that `listed` hides one among.

use vsum_engine::unstable::algebra::{FieldExt, Matrix};

use crate::{
    Result, Shape,
    error::{ensure, error},
};

pub(crate) struct Catalogue {
    /// A function in each row.
    pub functions: Matrix,
    /// The first functions that are independent. Every function is a weighted sum of these.
    pub basis: Vec<usize>,
    /// Entry `[p][j]` is the factor of the `p`-th basis function in function `j`.
    pub relations: Matrix,
}

impl Catalogue {
    /// Each row has a weight for so many of the first messages. Any others are pages of hashes.
    pub fn new(shape: Shape, messages: usize, rows: &[Vec<u64>]) -> Result<Self> {
        let field = shape.field();
        ensure!(!rows.is_empty(), Invalid, "the catalogue has no functions");
        for (index, row) in rows.iter().enumerate() {
            ensure!(
                row.len() == messages && row.iter().all(|&weight| weight < field.order()),
                Invalid,
                "function {index} of the catalogue is not {messages} elements of {field}"
            );
        }
        let weight = |row: usize, message| rows[row].get(message).copied().unwrap_or(0);
        Ok(Self::of(Matrix::from_fn(field, rows.len(), shape.messages(), weight)))
    }

    pub fn of(functions: Matrix) -> Self {
        let mut reduced = functions.transpose();
        let basis = reduced.reduce();
        let relations = reduced.select(&(0..basis.len()).collect::<Vec<_>>());
        Self { functions, basis, relations }
    }

    /// Finds the function of which these weights are a multiple, and gives its index and the
    /// factor.
    pub fn find(&self, weights: &[(usize, u64)]) -> Result<(usize, u64)> {
        let field = self.functions.field();
        let Some(&(first, lead)) = weights.first() else { return Ok((0, 0)) };
        let multiple = |(index, row): (usize, &[u64])| {
            let scale = (row[first] != 0).then(|| field.mul(lead, field.inv(row[first])))?;
            let scaled = row.iter().map(|&weight| field.mul(scale, weight)).enumerate();
            scaled.filter(|pair| pair.1 != 0).eq(weights.iter().copied()).then_some((index, scale))
        };
        self.functions.rows().enumerate().find_map(multiple).ok_or_else(|| error!(
        Invalid,
        "the function is no multiple of one in the catalogue, which is the single messages unless \
         you give another: add it, or use the scheme mixed or star"
    ))
    }
}
