//! Tags: a few dense sums that each fold a whole stripe into one short row.
//!
//! Tags cut a stripe into rows of the tags' width, whatever the query's windows are. Each row of each
//! message has a coefficient in each tag, and a tag is the sum of them all. So a tag is only as long as
//! one row.

use std::ops::Range;

use super::QueryBytes;

/// The sizes of a query's tags.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct TagShape {
    /// The number of tags.
    pub count: usize,
    /// The bytes in a row, and so in a tag.
    pub width: usize,
    /// The rows in a stripe. The last may be short.
    pub rows: usize,
}

/// Neighbouring bytes of a stripe that are whole rows, or else a part of one row.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TagPiece {
    /// Where it starts in the stripe.
    pub start: usize,
    /// The rows that it lies in.
    pub rows: Range<usize>,
    /// The bytes that it has of each of those rows.
    pub columns: Range<usize>,
}

impl TagShape {
    pub(crate) fn new(count: usize, width: usize, stripe_bytes: usize) -> Self {
        Self { count, width, rows: stripe_bytes.div_ceil(width) }
    }

    /// The bytes that the tags add to an answer.
    pub fn answer_bytes(self) -> usize {
        self.count * self.width
    }

    /// Cuts a range of a stripe into at most three pieces.
    pub fn pieces(self, mut bytes: Range<usize>) -> impl Iterator<Item = TagPiece> {
        std::iter::from_fn(move || {
            let (start, row, column) =
                (bytes.start, bytes.start / self.width, bytes.start % self.width);
            let width = Some(bytes.len().min(self.width - column)).filter(|&width| width > 0)?;
            let rows = if width == self.width { bytes.len() / width } else { 1 };
            bytes.start += rows * width;
            Some(TagPiece { start, rows: row..row + rows, columns: column..column + width })
        })
    }
}

pub(crate) struct Tags<'a> {
    pub shape: TagShape,
    pub bytes: QueryBytes<'a>,
    /// Where the coefficients lie in `bytes`: tag by tag, then message by message, then row by row.
    pub coefficients: Range<usize>,
}

impl Tags<'_> {
    /// The coefficients of each tag.
    pub fn each(&self) -> impl Iterator<Item = &[u8]> {
        let all = &self.bytes[self.coefficients.clone()];
        all.chunks_exact(all.len() / self.shape.count)
    }
}
