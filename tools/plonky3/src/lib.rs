//! Plonky3's column-wise dot products over GF(2^31 - 1).

use std::slice;

use p3_field::{FieldArray, PrimeField32};
use p3_matrix::{Matrix, dense::RowMajorMatrixView};
use p3_mersenne_31::Mersenne31;

/// Writes one or four weighted sums of the rows, one sum after another.
///
/// # Safety
/// `data` has `rows * columns` symbols, `weights` has `outputs` for each row in turn, and `sums`
/// has room for `outputs * columns`. Every symbol is below the prime.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn weighted_sums(
    data: *const u32,
    rows: usize,
    columns: usize,
    weights: *const u32,
    outputs: usize,
    sums: *mut u32,
) {
    // SAFETY: the caller gives these lengths, and a `Mersenne31` is a transparent `u32`.
    let (data, sums) = unsafe {
        (
            slice::from_raw_parts(data.cast::<Mersenne31>(), rows * columns),
            slice::from_raw_parts_mut(sums, outputs * columns),
        )
    };
    let matrix = RowMajorMatrixView::new(data, columns);
    if outputs == 1 {
        // SAFETY: as above.
        let found = matrix.columnwise_dot_product(unsafe {
            slice::from_raw_parts(weights.cast::<Mersenne31>(), rows)
        });
        return sums.iter_mut().zip(found).for_each(|(sum, found)| *sum = found.as_canonical_u32());
    }
    assert_eq!(outputs, 4);
    // SAFETY: as above, and a `FieldArray` is a transparent array.
    let weights =
        unsafe { slice::from_raw_parts(weights.cast::<FieldArray<Mersenne31, 4>>(), rows) };
    for (column, found) in matrix.columnwise_dot_product_batched(weights).into_iter().enumerate() {
        (0..4).for_each(|output| {
            sums[output * columns + column] = found.0[output].as_canonical_u32()
        });
    }
}
