//! Where a job's input rows lie.

/// Each row is at least as long as the outputs.
#[derive(Clone, Copy)]
pub enum Rows<'a> {
    /// A slice for each row.
    Listed(&'a [&'a [u8]]),
    /// Evenly spaced rows. Listing millions of narrow rows one by one would take as long as reading them.
    Spaced {
        /// It starts with the first row.
        bytes: &'a [u8],
        /// The bytes from the start of one row to the next.
        pitch: usize,
        /// The number of rows.
        count: usize,
    },
}

impl<'a> Rows<'a> {
    /// The number of rows, after checking that each has `width` bytes.
    pub(crate) fn checked_count(self, width: usize) -> usize {
        match self {
            Self::Listed(rows) => {
                assert!(rows.iter().all(|row| row.len() >= width));
                rows.len()
            }
            Self::Spaced { bytes, pitch, count } => {
                assert!(
                    count == 0
                        || (count - 1).saturating_mul(pitch).saturating_add(width) <= bytes.len()
                );
                count
            }
        }
    }

    #[inline(always)]
    pub(super) fn address(self, row: usize) -> *const u8 {
        match self {
            Self::Listed(rows) => rows[row].as_ptr(),
            Self::Spaced { bytes, pitch, .. } => bytes.as_ptr().wrapping_add(row * pitch),
        }
    }

    /// A row, and perhaps more bytes after it.
    #[inline(always)]
    pub(crate) fn row(self, row: usize) -> &'a [u8] {
        match self {
            Self::Listed(rows) => rows[row],
            Self::Spaced { bytes, pitch, .. } => &bytes[row * pitch..],
        }
    }
}
