//! A matrix times rows, with no query.

use std::sync::Arc;

use super::{CACHE_BYTES, Engine, Input, Stripes};
use crate::{
    Cells, Field, Result,
    error::ensure,
    field::FieldExt,
    kernel::Write,
    plan::{Cut, Dense, Map},
};

impl Engine {
    /// Sets `output` to `matrix` times `rows`. This is a plain matrix product, with no query or privacy.
    ///
    /// All three hold symbols of the field in row-major order. `matrix` has `inner` columns, and `rows`
    /// has `inner` rows.
    ///
    /// ```
    /// let mut output = [0; 3];
    /// vsum_engine::Engine::default().product(vsum_engine::Field::GF256, &[2, 1], &[1, 2, 3, 4, 4, 4], 2, &mut output)?;
    /// assert_eq!(output, [2 ^ 4, 4 ^ 4, 6 ^ 4]);
    /// # Ok::<(), vsum_engine::Error>(())
    /// ```
    ///
    /// # Errors
    /// - [`Invalid`](crate::ErrorKind::Invalid) if the sizes do not fit, or a symbol is not in the field.
    /// - [`Cancelled`](crate::ErrorKind::Cancelled) if the engine's cancel flag is set.
    pub fn product(
        &self,
        field: Field,
        matrix: &[u8],
        rows: &[u8],
        inner: usize,
        output: &mut [u8],
    ) -> Result<()> {
        let symbol = field.symbol_bytes();
        let column_bytes = inner.saturating_mul(symbol).max(1);
        let (height, width) = (matrix.len() / column_bytes, rows.len() / column_bytes * symbol);
        ensure!(
            inner > 0
                && [matrix, rows].iter().all(|bytes| bytes.len().is_multiple_of(column_bytes))
                && height.checked_mul(width) == Some(output.len()),
            Invalid,
            "the matrix, the rows and the output do not have the sizes of a product over {inner} rows"
        );
        ensure!(field.holds(matrix), Invalid, "the matrix has a value that is not in {field}");
        ensure!(field.holds(rows), Invalid, "the rows have a value that is not in {field}");
        if output.is_empty() {
            return Ok(());
        }
        let map = Map::Dense(Dense::new(Arc::new(matrix.into()), 0, height, inner, symbol));
        let input = Input::new(
            Stripes::Packed { data: rows, stride: width },
            Cells::Wide,
            0..inner,
            0..width,
        );
        let write = if output.len() > CACHE_BYTES { Write::Stream } else { Write::Replace };
        self.evaluate(
            (field, rows.len()),
            Cut { bytes: width, rows: 1, width, symbol },
            &input,
            [(&map, output)],
            &[],
            write,
        )
    }
}
