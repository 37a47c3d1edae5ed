//! The generator of every secret: ChaCha12, with no copy of its seed left about.
//!
//! Wiping the stack once a request is made comes too late for the seed. A value's padding holds whatever
//! lay on the stack before it, and would carry a copy out with the result. So each step that touches the
//! seed wipes up after itself.

use std::convert::Infallible;

use chacha20::{ChaChaCore, R12, variants::Legacy};
use rand::{
    SeedableRng, TryCryptoRng, TryRng,
    rand_core::block::{BlockRng, Generator},
};
use zeroize::{Zeroize, Zeroizing};

use super::{in_own_frame, wiping_stack};
use crate::Result;

/// Enough words at a time that wiping the stack costs little beside making them.
const REFILL_WORDS: usize = 1024;
/// Several times the stack that a refill takes in an optimised build.
const REFILL_STACK_BYTES: usize = 4 << 10;

/// Runs `work` with a generator whose seed comes from `fill_seed`, and leaves no copy of the seed.
pub(crate) fn with_generator<T>(
    fill_seed: impl FnOnce(&mut [u8]) -> Result<()>,
    work: impl FnOnce(&mut SecretRng) -> Result<T>,
) -> Result<T> {
    wiping_stack(|| {
        let mut seed = Zeroizing::new([0; 32]);
        fill_seed(&mut *seed)?;
        // Seeded in place, since a generator that was returned would leave a copy on its way.
        let mut rng = SecretRng::from_seed([0; 32]);
        wiping_stack(|| rng = SecretRng::from_seed(*seed));
        work(&mut rng)
    })
}

/// Gives the stream of `ChaCha12Rng`, and wipes its state when it is dropped.
pub(crate) struct SecretRng(BlockRng<Keystream>);

struct Keystream(ChaChaCore<R12, Legacy>);

impl Generator for Keystream {
    type Output = [u32; REFILL_WORDS];

    fn generate(&mut self, words: &mut Self::Output) {
        in_own_frame(|| words.as_chunks_mut().0.iter_mut().for_each(|part| self.0.generate(part)));
        zeroize::zeroize_stack::<REFILL_STACK_BYTES>();
    }

    fn drop(&mut self, words: &mut Self::Output) {
        words.zeroize();
    }
}

impl SeedableRng for SecretRng {
    type Seed = [u8; 32];

    fn from_seed(seed: Self::Seed) -> Self {
        Self(BlockRng::new(Keystream(ChaChaCore::from_seed(seed))))
    }
}

impl TryRng for SecretRng {
    type Error = Infallible;

    #[inline]
    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        Ok(self.0.next_word())
    }

    #[inline]
    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        Ok(self.0.next_u64_from_u32())
    }

    #[inline]
    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        self.0.fill_bytes(bytes);
        Ok(())
    }
}

impl TryCryptoRng for SecretRng {}

#[cfg(test)]
mod tests {
    use chacha20::ChaCha12Rng;
    use rand::Rng;

    use super::*;

    #[test]
    fn the_stream_is_that_of_chacha12_with_the_seed_that_was_given() {
        fn draw(rng: &mut impl Rng) -> Vec<u8> {
            let mut drawn = Vec::new();
            for length in [0, 1, 4083, 7, 4096, 10_001, 3] {
                drawn.extend(rng.next_u32().to_le_bytes());
                drawn.extend(rng.next_u64().to_le_bytes());
                let start = drawn.len();
                drawn.resize(start + length, 0);
                rng.fill_bytes(&mut drawn[start..]);
            }
            drawn
        }
        let seed: [u8; 32] = std::array::from_fn(|place| place as u8 + 1);
        let fill_seed = |bytes: &mut [u8]| {
            bytes.copy_from_slice(&seed);
            Ok(())
        };
        let drawn = with_generator(fill_seed, |rng| Ok(draw(rng))).unwrap();
        assert_eq!(drawn, draw(&mut ChaCha12Rng::from_seed(seed)));
    }
}
