//! Download rates, as result bytes over downloaded bytes, for `nodes` (N) of which `need` (K) hold
//! the data.
//!
//! ```
//! use vsum::rates;
//!
//! assert_eq!(rates::capacity(3, 2, 2)?.to_string(), "3/5");
//! assert_eq!(rates::virtual_messages(3, 2, 3)?.to_string(), "9/19");
//! assert_eq!(rates::naive(3, 2, 2)?.to_string(), "3/10");
//! assert_eq!(rates::linear_outer_bound(3, 2, 2)?, rates::capacity(3, 2, 2)?);
//! # Ok::<(), vsum::Error>(())
//! ```

use std::fmt;

use num_bigint::BigInt;
use num_rational::BigRational;
use num_traits::ToPrimitive;
use vsum_engine::unstable::algebra::check_size;

use crate::{Result, error::ensure};

/// Bounds the size of an exact rate, whose denominator has about `rank * log10(N)` digits.
pub(crate) const MAX_RANK: usize = 1024;

/// An exact fraction, which prints in lowest terms.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Rate(BigRational);

impl Rate {
    /// `result / downloaded`, of which the second must not be zero.
    ///
    /// # Errors
    ///
    /// `Invalid` if `downloaded` is zero.
    pub fn new(result: u64, downloaded: u64) -> Result<Self> {
        ensure!(downloaded > 0, Invalid, "there is no rate without a download");
        // Reducing it here keeps big integers' division out of the browser's module.
        let common = num_integer::gcd(result, downloaded);
        Ok(Self(BigRational::new_raw((result / common).into(), (downloaded / common).into())))
    }

    /// The nearest float.
    pub fn to_f64(&self) -> f64 {
        self.0.to_f64().unwrap_or(f64::NAN)
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0.to_string())
    }
}

/// The capacity, or best possible rate, for functions of which `rank` are independent:
/// `1 / (1 + K/N + ... + (K/N)^(rank - 1))`. The rank is 1 to 1024. This is Theorem 1 of Obead and
/// Kliewer's paper, arXiv:1802.08223.
///
/// # Errors
///
/// `Invalid` or `Limit` if there is no code of that size, or the rank is out of range.
pub fn capacity(nodes: usize, need: usize, rank: usize) -> Result<Rate> {
    check_size(nodes, need)?;
    ensure!(
        (1..=MAX_RANK).contains(&rank),
        Limit,
        "an exact rate takes a rank of 1 to {MAX_RANK}, not {rank}"
    );
    let n = BigInt::from(nodes);
    let k = BigInt::from(need);
    let rank = rank as u32;
    let denominator = (0..rank).map(|power| k.pow(power) * n.pow(rank - 1 - power)).sum();
    Ok(Rate(BigRational::new(n.pow(rank - 1), denominator)))
}

/// The rate if each of V functions is treated as a message of its own (the paper's Remark 2).
///
/// # Errors
///
/// As for [`capacity`].
pub fn virtual_messages(nodes: usize, need: usize, functions: usize) -> Result<Rate> {
    capacity(nodes, need, functions)
}

/// The rate if each of M messages is retrieved privately, and the sum is taken afterwards.
///
/// # Errors
///
/// As for [`capacity`].
pub fn naive(nodes: usize, need: usize, messages: usize) -> Result<Rate> {
    Ok(Rate(capacity(nodes, need, messages)?.0 / BigInt::from(messages)))
}

/// An upper bound on the rate of any scheme for two functions w1 and w2, where H is entropy:
/// `N H(w1) / (K H(w1,w2) + (N - K) H(w1))` (the paper's Section VI).
///
/// `joint[a][b]` is in proportion to the probability that w1 has the symbol `a` and w2 has `b`.
/// Entropies are irrational in general, so this rate alone is a float; see [`linear_outer_bound`].
///
/// # Errors
///
/// `Invalid` or `Limit` if there is no code of that size, or `joint` is no distribution with any
/// entropy.
pub fn outer_bound(nodes: usize, need: usize, joint: &[impl AsRef<[f64]>]) -> Result<f64> {
    check_size(nodes, need)?;
    let cells = || joint.iter().flat_map(AsRef::as_ref).copied();
    let total: f64 = cells().sum();
    ensure!(
        cells().all(|p| p >= 0.0) && total.is_normal(),
        Invalid,
        "the joint distribution must be finite, not negative, and not all zero"
    );
    let surprise =
        |mass: f64| if mass / total > 0.0 { -(mass / total) * (mass / total).log2() } else { 0.0 };
    let first: f64 = joint.iter().map(|row| surprise(row.as_ref().iter().sum())).sum();
    let both: f64 = cells().map(surprise).sum();
    ensure!(
        both.is_normal(),
        Invalid,
        "both functions are constant, so there is nothing to download"
    );
    Ok(nodes as f64 * first / (need as f64 * both + (nodes - need) as f64 * first))
}

/// [`outer_bound`] exactly, for two non-zero linear functions of uniform data. Their `rank` is 1
/// if one is a multiple of the other, and otherwise 2.
///
/// # Errors
///
/// `Invalid` or `Limit` if there is no code of that size, or the rank is neither 1 nor 2.
pub fn linear_outer_bound(nodes: usize, need: usize, rank: usize) -> Result<Rate> {
    check_size(nodes, need)?;
    ensure!(rank == 1 || rank == 2, Invalid, "two non-zero functions have rank 1 or 2, not {rank}");
    Rate::new(nodes as u64, (need * rank + nodes - need) as u64)
}
