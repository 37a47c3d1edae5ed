//! A matrix times rows, which is the basic operation of encoding and decoding.

use std::sync::Arc;

use super::{CACHE_BYTES, Engine, Input, Stripes};
use crate::{
    Field, Result,
    error::ensure,
    field::Matrix,
    kernel::{Order, Product, Rows, Write},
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
    /// vsum::Engine::default().product(vsum::Field::GF256, &[2, 1], &[1, 2, 3, 4, 4, 4], 2, &mut output)?;
    /// assert_eq!(output, [2 ^ 4, 4 ^ 4, 6 ^ 4]);
    /// # Ok::<(), vsum::Error>(())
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
        let input = Input::new(Stripes::Packed { data: rows, stride: width }, 0..inner, 0..width);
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

    /// `outputs = coefficients * inputs`, on this thread.
    pub(crate) fn multiply(
        &self,
        field: Field,
        coefficients: &[&[u8]],
        inputs: &[&[u8]],
        outputs: &mut [&mut [u8]],
        write: Write,
    ) {
        self.multiply_rows(field, coefficients, Rows::Listed(inputs), outputs, write);
    }

    /// As [`Engine::multiply`], for inputs that need not be listed one by one.
    pub(crate) fn multiply_rows(
        &self,
        field: Field,
        coefficients: &[&[u8]],
        inputs: Rows,
        outputs: &mut [&mut [u8]],
        write: Write,
    ) {
        // The coefficients may be a client's secrets, so the engine's own order is not for these.
        let order = Order::USUAL;
        self.kernel.product(
            field,
            Product { inputs, coefficients, first: 0, outputs, write, shared: &[], order },
        );
    }

    /// Fills `sums` with weighted sums of the rows in `bytes`. Both have rows of `width` bytes, and `weights`
    /// has a symbol for each sum and row.
    #[cfg(feature = "client")]
    pub(crate) fn weigh(
        &self,
        field: Field,
        weights: &[u8],
        bytes: &[u8],
        sums: &mut [u8],
        width: usize,
    ) {
        let inputs = Rows::Spaced { bytes, pitch: width, count: bytes.len() / width };
        let mut sums: Vec<_> = sums.chunks_mut(width).collect();
        let each = weights.len() / sums.len();
        let weights: Vec<_> = (0..sums.len()).map(|sum| &weights[sum * each..][..each]).collect();
        self.multiply_rows(field, &weights, inputs, &mut sums, Write::Replace);
    }

    /// Prepares a matrix for [`Engine::apply`].
    pub(crate) fn prepare(matrix: &Matrix) -> Vec<Vec<u8>> {
        matrix.rows().map(|row| matrix.field().pack(row)).collect()
    }

    /// `outputs = matrix * inputs`, for a prepared matrix.
    pub(crate) fn apply(
        &self,
        field: Field,
        matrix: &[Vec<u8>],
        inputs: &[&[u8]],
        outputs: &mut [&mut [u8]],
    ) {
        let coefficients: Vec<_> = matrix.iter().map(Vec::as_slice).collect();
        self.multiply(field, &coefficients, inputs, outputs, Write::Replace);
    }

    /// `sum += addend`
    pub(crate) fn add(&self, field: Field, addend: &[u8], sum: &mut [u8]) {
        self.multiply(field, &[&field.pack(&[1])], &[addend], &mut [sum], Write::Add);
    }
}
