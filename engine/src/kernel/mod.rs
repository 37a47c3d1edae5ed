//! Multiply-accumulate over slices, on the best instruction set that the CPU has.
//!
//! `strip` is the loop that multiplies, and `product` is its safe entry point. `instances` computes a
//! node's v-sums, and `gather` a decoder's formulas. `sorted` and `select` avoid multiplying, and `scatter`
//! fills bins. All are generic over a field's arithmetic (`binary`, `prime32`, `prime61`, `narrow`), which is
//! generic over an instruction set.

#![allow(unsafe_code)]
// Indices over arrays of constant size unroll into registers, and iterator chains do not always.
#![allow(clippy::needless_range_loop)]

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod binary;
pub mod ceiling;
pub mod check;
mod gather;
#[cfg(target_arch = "x86_64")]
mod gfni;
#[cfg(target_arch = "x86_64")]
mod ifma;
mod instances;
mod job;
mod narrow;
#[cfg(target_arch = "aarch64")]
mod neon;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod nibbles;
mod order;
mod passes;
mod portable;
mod prime32;
mod prime61;
mod product;
mod rows;
mod scatter;
mod select;
mod simd;
mod strip;
#[cfg(test)]
mod tests;

use std::{fmt, str::FromStr};

#[cfg(target_arch = "x86_64")]
use pulp::x86::{V3, V4};

use self::{
    binary::{Binary, Scale},
    job::Job,
    narrow::Narrow,
    portable::Portable,
    prime32::{AnyPrime, Mersenne31, Prime32},
    prime61::Prime61,
    simd::Simd,
};
use crate::{Cells, Error, Field, error::error};
pub use gather::{Gather, Source, Targets};
pub(crate) use instances::{MAX_STRIPES, SparseSums};
pub use job::Write;
pub use order::Order;
pub(crate) use product::Product;
pub use rows::Rows;
pub(crate) use scatter::{Scatter, Table};
pub(crate) use select::Select;

/// A set of SIMD routines that this CPU can run. The default is the fastest.
///
/// ```
/// use vsum_engine::Kernel;
///
/// let portable: Kernel = "portable".parse()?;
/// assert!(Kernel::available().contains(&portable));
/// # Ok::<(), vsum_engine::Error>(())
/// ```
#[derive(Clone, Copy)]
pub struct Kernel(Tier);

/// The instruction sets. Each variant holds *tokens*: values that can be made only on a CPU that has the
/// instructions, and so prove that they are safe to run.
#[derive(Clone, Copy)]
enum Tier {
    #[cfg(target_arch = "x86_64")]
    Avx512Gfni(V4, gfni::Gfni512, ifma::Ifma),
    #[cfg(target_arch = "x86_64")]
    Avx512(V4),
    #[cfg(target_arch = "x86_64")]
    Avx2Gfni(V3, gfni::Gfni256),
    #[cfg(target_arch = "x86_64")]
    Avx2(V3),
    #[cfg(target_arch = "aarch64")]
    Neon(pulp::aarch64::Neon),
    Portable,
}

impl Kernel {
    /// Every kernel that this CPU can run, fastest first.
    pub fn available() -> Vec<Self> {
        Self::fastest_first().collect()
    }

    fn fastest_first() -> impl Iterator<Item = Self> {
        let tiers = [
            #[cfg(target_arch = "x86_64")]
            V4::try_new()
                .zip(gfni::Gfni512::try_new().zip(ifma::Ifma::try_new()))
                .map(|(simd, (gfni, ifma))| Tier::Avx512Gfni(simd, gfni, ifma)),
            #[cfg(target_arch = "x86_64")]
            V4::try_new().map(Tier::Avx512),
            #[cfg(target_arch = "x86_64")]
            V3::try_new().zip(gfni::Gfni256::try_new()).map(|(s, gfni)| Tier::Avx2Gfni(s, gfni)),
            #[cfg(target_arch = "x86_64")]
            V3::try_new().map(Tier::Avx2),
            #[cfg(target_arch = "aarch64")]
            pulp::aarch64::Neon::try_new().map(Tier::Neon),
            Some(Tier::Portable),
        ];
        tiers.into_iter().flatten().map(Self)
    }

    pub(crate) fn name(self) -> &'static str {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Tier::Avx512Gfni(..) => "avx512-gfni",
            #[cfg(target_arch = "x86_64")]
            Tier::Avx512(_) => "avx512",
            #[cfg(target_arch = "x86_64")]
            Tier::Avx2Gfni(..) => "avx2-gfni",
            #[cfg(target_arch = "x86_64")]
            Tier::Avx2(_) => "avx2",
            #[cfg(target_arch = "aarch64")]
            Tier::Neon(_) => "neon",
            Tier::Portable => "portable",
        }
    }

    pub(crate) fn product(self, field: Field, cells: Cells, job: Product) {
        #[cfg(target_arch = "x86_64")]
        if let (Tier::Avx512Gfni(simd, _, ifma), Field::P61) = (self.0, field) {
            use product::paired::{self, NarrowPairs, WidePairs};
            let field = ifma::Prime61Ifma(Prime61(simd), ifma);
            return match cells {
                Cells::Wide => paired::run::<WidePairs>(job, field),
                Cells::Narrow => paired::run::<NarrowPairs>(job, field),
            };
        }
        self.dispatch_on(cells, field, job);
    }

    pub(crate) fn sparse_sums(self, cells: Cells, job: SparseSums) {
        self.dispatch_on(cells, job.field, job);
    }

    /// Writes the symbol that each cell stands for.
    pub(crate) fn widen(self, cells: Cells, stored: &[u8], symbols: &mut [u8]) {
        match cells {
            Cells::Wide => symbols.copy_from_slice(stored),
            Cells::Narrow => self.dispatch_narrow(narrow::Widen { cells: stored, symbols }),
        }
    }

    pub(crate) fn select(self, field: Field, job: Select) {
        #[cfg(target_arch = "x86_64")]
        if field == Field::GF256 && select::planes::are_faster(&job) {
            match self.0 {
                Tier::Avx512Gfni(simd, gfni, _) => return select::planes::run(job, (simd, gfni)),
                Tier::Avx2Gfni(simd, gfni) => return select::planes::run(job, (simd, gfni)),
                _ => {}
            }
        }
        self.dispatch(field, job);
    }

    pub(crate) fn scatter(self, field: Field, job: Scatter) {
        self.dispatch(field, job);
    }

    pub(crate) fn gather(self, field: Field, job: Gather) {
        self.dispatch(field, job);
    }

    /// Runs a job that can load either kind of cells.
    #[inline(always)]
    fn dispatch_on(self, cells: Cells, field: Field, job: impl Job) {
        match cells {
            Cells::Wide => self.dispatch(field, job),
            Cells::Narrow => self.dispatch_narrow(job),
        }
    }

    fn dispatch_narrow(self, job: impl Job) {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Tier::Avx512Gfni(simd, ..) | Tier::Avx512(simd) => job.run(Narrow(Prime61(simd))),
            #[cfg(target_arch = "x86_64")]
            Tier::Avx2Gfni(simd, _) | Tier::Avx2(simd) => job.run(Narrow(Prime61(simd))),
            #[cfg(target_arch = "aarch64")]
            Tier::Neon(simd) => job.run(Narrow(Prime61(simd))),
            Tier::Portable => job.run(Narrow(Prime61(Portable))),
        }
    }

    fn dispatch(self, field: Field, job: impl Job) {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Tier::Avx512Gfni(simd, _, ifma) if field == Field::P61 => {
                job.run(ifma::Prime61Ifma(Prime61(simd), ifma));
            }
            #[cfg(target_arch = "x86_64")]
            Tier::Avx512Gfni(simd, gfni, _) => by_field((simd, gfni), field, job),
            #[cfg(target_arch = "x86_64")]
            Tier::Avx512(simd) => by_field(nibbles::Nibbles(simd), field, job),
            #[cfg(target_arch = "x86_64")]
            Tier::Avx2Gfni(simd, gfni) => by_field((simd, gfni), field, job),
            #[cfg(target_arch = "x86_64")]
            Tier::Avx2(simd) => by_field(nibbles::Nibbles(simd), field, job),
            #[cfg(target_arch = "aarch64")]
            Tier::Neon(simd) => by_field(nibbles::Nibbles(simd), field, job),
            Tier::Portable => by_field(Portable, field, job),
        }
    }
}

fn by_field<S: Simd>(bytes: impl Scale<Simd = S>, field: Field, job: impl Job) {
    let simd = bytes.simd();
    match field {
        Field::GF256 => job.run(Binary(bytes)),
        Field::P31 => job.run(Prime32(simd, Mersenne31)),
        Field::P61 => job.run(Prime61(simd)),
        _ => job.run(Prime32(simd, AnyPrime::new(field.order()))),
    }
}

impl Default for Kernel {
    fn default() -> Self {
        Self::fastest_first().next().unwrap_or(Self(Tier::Portable))
    }
}

impl FromStr for Kernel {
    type Err = Error;

    /// The kernel with this name.
    ///
    /// # Errors
    /// [`Invalid`](crate::ErrorKind::Invalid) if this CPU can run no kernel of that name.
    fn from_str(name: &str) -> Result<Self, Error> {
        let available = Self::available();
        let found = available.iter().find(|kernel| kernel.name() == name).copied();
        found
            .ok_or_else(|| error!(Invalid, "this CPU has no kernel {name:?}; it has {available:?}"))
    }
}

impl PartialEq for Kernel {
    fn eq(&self, other: &Self) -> bool {
        self.name() == other.name()
    }
}

impl Eq for Kernel {}

impl fmt::Display for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl fmt::Debug for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
