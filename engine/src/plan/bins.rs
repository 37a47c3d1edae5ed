//! Which bin each group of a [part](super::Part) falls into. `docs/formats.md` has the definition.

use std::ops::Range;

use aes::{
    Aes128Enc,
    cipher::{Array, BlockCipherEncrypt, KeyInit},
};

/// A block of AES has a 32-bit word for each of this many groups.
const GROUPS_PER_BLOCK: usize = 4;

/// Spreads groups evenly over some bins. A group's bin follows from its index and a public seed, so
/// any range of a shard can be answered alone.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Bins {
    /// The number of bins.
    pub count: usize,
    /// The key of the hash that gives each group its bin.
    pub seed: [u8; 16],
}

impl Bins {
    /// Every group is in the same bin.
    pub const ONE: Self = Self { count: 1, seed: [0; 16] };

    /// Sets up the hash.
    pub fn hasher(self) -> BinHasher {
        BinHasher { cipher: Aes128Enc::new(&self.seed.into()), count: self.count as u64 }
    }
}

/// AES serves only as a fast and even hash here. No secret depends on it.
pub struct BinHasher {
    cipher: Aes128Enc,
    count: u64,
}

impl BinHasher {
    /// The bin of each of these groups. `words` is working space, which the result borrows.
    pub fn bins<'w>(&self, groups: Range<usize>, words: &'w mut Vec<u32>) -> &'w [u32] {
        let blocks = groups.start / GROUPS_PER_BLOCK..groups.end.div_ceil(GROUPS_PER_BLOCK);
        words.clear();
        words.resize(blocks.len() * GROUPS_PER_BLOCK, 0);
        for (block, index) in words.as_chunks_mut::<GROUPS_PER_BLOCK>().0.iter_mut().zip(blocks) {
            block[0] = index as u32;
        }
        self.cipher
            .encrypt_blocks(Array::cast_slice_from_core_mut(bytemuck::cast_slice_mut(words)));
        words.iter_mut().for_each(|word| *word = ((u64::from(*word) * self.count) >> 32) as u32);
        &words[groups.start % GROUPS_PER_BLOCK..][..groups.len()]
    }
}
