//! Kernel calls over *ragged* rows: those that may be shorter than the outputs.
//!
//! A short row counts as padded with zeros, but the padding is never read. The row is added only to
//! the start of each output, so the work is proportional to the bytes that are stored.

use super::Input;
use crate::kernel::Rows;

/// Calls `kernel` with runs of rows that all cover the outputs that it is given, and with the index
/// of each run's first row. Unless `input` is ragged, that is one call with all of `rows`.
///
/// For a ragged input, `kernel` must add to the outputs and not overwrite them.
pub(super) fn for_each_run(
    input: &Input,
    rows: Rows,
    outputs: &mut [&mut [u8]],
    mut kernel: impl FnMut(Rows, usize, &mut [&mut [u8]]),
) {
    let (Rows::Listed(list), true) = (rows, input.is_ragged()) else {
        return kernel(rows, 0, outputs);
    };
    let width = outputs.first().map_or(0, |output| output.len());
    let covered = |row: &[u8]| row.len().min(width);
    let mut first = 0;
    for run in list.chunk_by(|a, b| covered(a) == covered(b)) {
        let bytes = covered(run[0]);
        if bytes > 0 {
            let mut starts: Vec<_> =
                outputs.iter_mut().map(|output| &mut output[..bytes]).collect();
            kernel(Rows::Listed(run), first, &mut starts);
        }
        first += run.len();
    }
}
