//! The fields GF(2^8) and GF(p), their single elements, and small matrices over them.

pub(crate) mod gf256;
mod matrix;
mod scalars;
mod transpose;

use std::fmt;

pub use self::{matrix::Matrix, scalars::FieldExt, transpose::transpose};
use crate::error::{Result, ensure, error};

pub(crate) const P31: u64 = (1 << 31) - 1;
pub(crate) const P61: u64 = (1 << 61) - 1;

/// The finite field that data and weights live in.
///
/// An element is a `u64` below the field's [order](Field::order). In bulk data it is a *symbol*:
/// the same number as [`symbol_bytes`](Field::symbol_bytes) little-endian bytes.
///
/// ```
/// use vsum_engine::Field;
///
/// assert_eq!(Field::prime(65_537)?.symbol_bytes(), 4);
/// assert!(Field::prime(65_535).is_err());
/// # Ok::<(), vsum_engine::Error>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Field {
    order: u64,
}

impl Field {
    /// GF(2^8) modulo 0x11D. Every byte is a symbol, so it holds any file.
    pub const GF256: Self = Self { order: 256 };
    /// The integers modulo 2^31 - 1, in 4 bytes each.
    pub const P31: Self = Self { order: P31 };
    /// The integers modulo 2^61 - 1, in 8 bytes each.
    pub const P61: Self = Self { order: P61 };

    /// The integers modulo a prime below 2^31, or modulo 2^61 - 1. Any other number is refused.
    ///
    /// # Errors
    ///
    /// [`Invalid`] if the modulus is out of range or is not prime.
    ///
    /// [`Invalid`]: crate::ErrorKind::Invalid
    pub fn prime(modulus: u64) -> Result<Self> {
        if modulus != P61 {
            ensure!(
                (2..=P31).contains(&modulus),
                Invalid,
                "the modulus {modulus} is out of range: use a prime below 2^31, or 2^61 - 1"
            );
            let divisor = (2..=modulus.isqrt()).find(|&d| modulus.is_multiple_of(d));
            if let Some(divisor) = divisor {
                return Err(error!(Invalid, "{modulus} is not prime: {divisor} divides it"));
            }
        }
        Ok(Self { order: modulus })
    }

    /// The number of elements.
    pub fn order(self) -> u64 {
        self.order
    }

    /// The size of a stored symbol: 1, 4 or 8.
    pub fn symbol_bytes(self) -> usize {
        match self {
            Self::GF256 => 1,
            Self::P61 => 8,
            _ => 4,
        }
    }
}

impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::GF256 => f.write_str("GF(2^8)"),
            Self::P31 => f.write_str("GF(2^31-1)"),
            Self::P61 => f.write_str("GF(2^61-1)"),
            _ => write!(f, "GF({})", self.order),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_primes_in_range_are_fields() {
        let primes: Vec<_> = (0..30).filter(|&n| Field::prime(n).is_ok()).collect();
        assert_eq!(primes, [2, 3, 5, 7, 11, 13, 17, 19, 23, 29]);
        for refused in [256, 561, 46_337 * 46_337, 1 << 31, 2_147_483_659, u64::MAX] {
            assert!(Field::prime(refused).is_err(), "{refused}");
        }
    }
}
