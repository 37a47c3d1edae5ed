//! How a shard stores its symbols.

use crate::{Field, Result, error::ensure, field::P61};

/// How a shard stores its symbols. Queries and answers are the same either way.
///
/// ```
/// use vsum_engine::{Cells, Engine, Field, Limits, Query, Shape, Shard};
///
/// // Two messages, with one symbol of each: 7 and -2.
/// let shape = Shape::new([0; 16], Field::P61, 2, 8)?;
/// let data = [7, -2].map(i32::to_le_bytes).concat();
/// let shard = Shard::from_cells(shape, 0, Cells::Narrow, &data)?;
///
/// let weights = [1, 3].map(u64::to_le_bytes).concat();
/// let plan = Query::dense(shape, 0, &[weights])?.compile(shape, &Limits::default())?;
/// let mut answer = Vec::new();
/// Engine::default().answer(&plan, &shard, &mut answer)?;
/// assert!(answer.ends_with(&1u64.to_le_bytes()));
/// # Ok::<(), vsum_engine::Error>(())
/// ```
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Cells {
    /// Each cell is a whole symbol.
    #[default]
    Wide,
    /// Each cell is a signed 32-bit integer, which stands for itself modulo 2^61 - 1. Such a shard has
    /// half the size, and is summed about twice as fast. Only [`Field::P61`] has these.
    Narrow,
}

impl Cells {
    /// The bytes that so many bytes of symbols are stored in.
    #[inline]
    pub fn stored_bytes(self, symbol_bytes: usize) -> usize {
        match self {
            Self::Wide => symbol_bytes,
            Self::Narrow => symbol_bytes / 2,
        }
    }

    /// The reverse of [`Cells::stored_bytes`].
    #[inline]
    pub fn symbol_bytes(self, stored_bytes: usize) -> usize {
        match self {
            Self::Wide => stored_bytes,
            Self::Narrow => 2 * stored_bytes,
        }
    }

    pub(crate) fn check(self, field: Field) -> Result<()> {
        ensure!(
            self == Self::Wide || field == Field::P61,
            Invalid,
            "only {} has narrow cells, and {field} has not",
            Field::P61
        );
        Ok(())
    }
}

/// Writes the narrow cell for each symbol of GF(2^61 - 1), and says whether they all fit.
///
/// # Panics
/// Unless there is room for exactly those cells.
#[must_use]
pub fn narrow(symbols: &[u8], cells: &mut [u8]) -> bool {
    assert_eq!(Cells::Narrow.stored_bytes(symbols.len()), cells.len());
    let mut excess = 0;
    for (symbol, cell) in symbols.as_chunks().0.iter().zip(cells.as_chunks_mut().0) {
        // The upper half of the field is the negative numbers. This has no branch, so it vectorises.
        let element = u64::from_le_bytes(*symbol);
        let signed = element.wrapping_sub(P61 & (element >> 60).wrapping_neg());
        excess |= signed.wrapping_add(1 << 31);
        *cell = (signed as u32).to_le_bytes();
    }
    excess >> 32 == 0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exactly_the_signed_32_bit_integers_fit() {
        let [least, most, half] = [i32::MIN.into(), i32::MAX.into(), P61 as i64 / 2];
        for value in [least - 1, least, -1, 0, most, most + 1, 1 << 32, -(1 << 32), half, -half] {
            let (symbol, mut cell) = (value.rem_euclid(P61 as i64).to_le_bytes(), [0; 4]);
            let found = narrow(&symbol, &mut cell).then(|| i32::from_le_bytes(cell));
            assert_eq!(found, i32::try_from(value).ok(), "{value}");
        }
    }
}
