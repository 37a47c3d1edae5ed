//! Kernel calls over *ragged* rows: those that may be shorter than the outputs.
//!
//! A short row counts as padded with zeros, but the padding is never read. The row is added only to
//! the start of each output, so the work is proportional to the bytes that are stored.

use super::Input;
use crate::kernel::Rows;

/// Splits rows of up to `width` bytes into runs of one length. Each comes with the index of its first
/// row, and that length. Unless `input` is ragged, there is one run of all of `rows`.
///
/// For a ragged input, the kernel must add to the outputs and not overwrite them.
pub(super) fn runs<'a>(
    input: &Input,
    rows: Rows<'a>,
    width: usize,
) -> impl Iterator<Item = (Rows<'a>, usize, usize)> + use<'a> {
    let (whole, list) = match rows {
        Rows::Listed(list) if input.is_ragged() => (None, list),
        _ => (Some((rows, 0, width)), &[][..]),
    };
    let covered = move |row: &[u8]| row.len().min(width);
    let mut next = 0;
    let ragged = list.chunk_by(move |a, b| covered(a) == covered(b)).map(move |run| {
        next += run.len();
        (Rows::Listed(run), next - run.len(), covered(run[0]))
    });
    whole.into_iter().chain(ragged.filter(|&(_, _, bytes)| bytes > 0))
}
