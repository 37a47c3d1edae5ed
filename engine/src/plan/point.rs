//! A distributed point function (Boyle, Gilboa and Ishai, 2016): two short keys that each expand to
//! a long list of random-looking bits. The two lists differ in one secret place, and nowhere else.
//!
//! A key grows a binary tree of seeds. Off the path to that place the two trees are equal, and on it
//! they are unrelated. Each level has a *correction*, the same in both keys, which a node of the tree
//! applies if its *flag* is set. `docs/formats.md` has the definition.

use std::{ops::Range, sync::LazyLock};

use aes::{
    Aes128Enc,
    cipher::{Array, BlockCipherEncrypt, KeyInit},
};

/// A leaf of the tree is one block, and so has this many bits.
pub(crate) const LEAF_BITS: usize = 128;
const BLOCK: usize = 16;
/// A block for the seeds, and a byte for the two children's flags.
const CORRECTION: usize = BLOCK + 1;
/// A node of the tree is a block, whose lowest bit is its flag and whose other bits are its seed.
const FLAG: u128 = 1;

static CIPHERS: LazyLock<[Aes128Enc; 3]> = LazyLock::new(|| {
    [b"vsum point left ", b"vsum point right", b"vsum point leaf "]
        .map(|key| Aes128Enc::new(key.into()))
});
const LEFT: usize = 0;
const RIGHT: usize = 1;
const LEAF: usize = 2;

/// `AES(seed) xor seed` for each of some nodes, with one of the fixed keys.
fn stretch(cipher: usize, nodes: &[u128], blocks: &mut Vec<u128>) {
    blocks.clear();
    blocks.extend(nodes.iter().map(|node| node & !FLAG));
    let bytes: &mut [[u8; BLOCK]] = bytemuck::cast_slice_mut(blocks);
    CIPHERS[cipher].encrypt_blocks(Array::cast_slice_from_core_mut(bytes));
    blocks.iter_mut().zip(nodes).for_each(|(block, node)| *block ^= node & !FLAG);
}

/// `correction` if the node's flag is set, and otherwise zero.
fn if_flagged(node: u128, correction: u128) -> u128 {
    correction & (node & FLAG).wrapping_neg()
}

fn depth(bits: usize) -> usize {
    bits.div_ceil(LEAF_BITS).next_power_of_two().ilog2() as usize
}

/// The length of a key for so many bits: a root, a correction for each level, and one for the leaves.
pub(crate) fn key_bytes(bits: usize) -> usize {
    2 * BLOCK + depth(bits) * CORRECTION
}

fn block(bytes: &[u8]) -> u128 {
    u128::from_le_bytes(*bytes.first_chunk().expect("the key has its length"))
}

/// What a level's correction adds to a left child, and to a right one.
fn for_children(correction: &[u8; CORRECTION]) -> [u128; 2] {
    [LEFT, RIGHT].map(|side| block(correction) & !FLAG | u128::from(correction[BLOCK] >> side & 1))
}

/// Expands keys, and keeps its buffers from one to the next.
#[derive(Default)]
pub(crate) struct Expander {
    nodes: Vec<u128>,
    next: Vec<u128>,
    stretched: [Vec<u128>; 2],
}

impl Expander {
    /// The bits of some leaves, of which there is at least one. It grows only the part of the tree
    /// above those.
    pub fn expand(&mut self, key: &[u8], leaves: Range<usize>) -> &[u8] {
        let Self { nodes, next, stretched: [left, right] } = self;
        let (corrections, last) = key[BLOCK..].split_at(key.len() - 2 * BLOCK);
        let corrections = corrections.as_chunks().0;
        nodes.clear();
        nodes.push(block(key));
        for (correction, height) in corrections.iter().zip((0..corrections.len()).rev()) {
            let [for_left, for_right] = for_children(correction);
            stretch(LEFT, nodes, left);
            stretch(RIGHT, nodes, right);
            next.resize(2 * nodes.len(), 0);
            let parents = nodes.iter().zip(left.iter().zip(right.iter()));
            for (children, (&node, (left, right))) in next.as_chunks_mut().0.iter_mut().zip(parents)
            {
                *children =
                    [left ^ if_flagged(node, for_left), right ^ if_flagged(node, for_right)];
            }
            let first = leaves.start >> height;
            let count = ((leaves.end - 1) >> height) - first + 1;
            nodes.clear();
            nodes.extend(&next[first % 2..][..count]);
        }
        stretch(LEAF, nodes, next);
        next.iter_mut()
            .zip(nodes.iter())
            .for_each(|(leaf, &node)| *leaf ^= if_flagged(node, block(last)));
        bytemuck::cast_slice(next)
    }
}

/// Two keys for so many bits, which differ at `place` alone, and the first key's bit there.
/// `roots` must be uniform and secret.
pub fn key_pair(bits: usize, place: usize, roots: [u128; 2]) -> ([Vec<u8>; 2], bool) {
    let mut buffer = zeroize::Zeroizing::new(Vec::with_capacity(2));
    let mut stretched = |cipher, nodes: [u128; 2]| {
        stretch(cipher, &nodes, &mut buffer);
        [buffer[0], buffer[1]]
    };
    let roots = [roots[0] & !FLAG, roots[1] | FLAG];
    // The two trees' nodes on the path. Exactly one of them has its flag set.
    let mut nodes = roots;
    let mut shared = Vec::with_capacity(key_bytes(bits));
    for height in (0..depth(bits)).rev() {
        let turn = (place / LEAF_BITS) >> height & 1;
        let children = [LEFT, RIGHT].map(|side| stretched(side, nodes));
        let difference = children.map(|[first, second]| first ^ second);
        // The children off the path become equal, and the flags on it stay different.
        let flags =
            [LEFT, RIGHT].map(|side| (difference[side] & FLAG) as u8 ^ u8::from(side == turn));
        let mut correction = [flags[LEFT] | flags[RIGHT] << 1; CORRECTION];
        correction[..BLOCK].copy_from_slice(&(difference[1 - turn] & !FLAG).to_le_bytes());
        nodes = [0, 1].map(|tree| {
            children[turn][tree] ^ if_flagged(nodes[tree], for_children(&correction)[turn])
        });
        shared.extend(correction);
    }
    let leaves = stretched(LEAF, nodes);
    let last = leaves[0] ^ leaves[1] ^ 1 << (place % LEAF_BITS);
    shared.extend(last.to_le_bytes());
    let own_bit = (leaves[0] ^ if_flagged(nodes[0], last)) >> (place % LEAF_BITS) & 1 == 1;
    (roots.map(|root| [&root.to_le_bytes()[..], &shared].concat()), own_bit)
}

#[cfg(test)]
mod tests {
    use itertools::Itertools;
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;
    use crate::reference::definition;

    fn all_bits(key: &[u8], bits: usize) -> Vec<u8> {
        Expander::default().expand(key, 0..bits.div_ceil(LEAF_BITS)).to_vec()
    }

    fn is_set(bytes: &[u8], bit: usize) -> bool {
        bytes[bit / 8] >> (bit % 8) & 1 == 1
    }

    #[test]
    fn the_two_keys_differ_at_the_place_alone_in_whole_and_in_part() {
        let rng = &mut StdRng::seed_from_u64(1);
        for bits in [1, 2, 127, 128, 129, 256, 257, 5000, 70_001] {
            for place in [0, rng.random_range(0..bits), bits - 1] {
                let (keys, own_bit) = key_pair(bits, place, rng.random());
                assert!(keys.iter().all(|key| key.len() == key_bytes(bits)));
                let [first, second] = keys.each_ref().map(|key| all_bits(key, bits));
                let differing =
                    (0..bits).filter(|&bit| is_set(&first, bit) != is_set(&second, bit));
                assert_eq!(
                    (differing.collect_vec(), is_set(&first, place)),
                    (vec![place], own_bit)
                );

                let own_bits = (0..bits).map(|bit| u64::from(is_set(&first, bit)));
                assert!(own_bits.eq(definition::point_bits(&keys[0], bits)));

                let start = rng.random_range(0..first.len() / BLOCK);
                let end = rng.random_range(start..first.len() / BLOCK) + 1;
                assert_eq!(
                    Expander::default().expand(&keys[0], start..end),
                    &first[start * BLOCK..end * BLOCK]
                );
            }
        }
    }

    /// Each bit of a key, and the xor of each level's two flags, is either fixed or a fair coin.
    #[test]
    fn no_bit_of_a_key_is_seen_to_depend_on_the_place() {
        const DRAWS: usize = 4000;
        let rng = &mut StdRng::seed_from_u64(2);
        let bits = 1 << 11;
        for side in 0..2 {
            let profiles = [0, 1, 128, 0b101_0101_0101, bits - 1].map(|place| {
                let mut ones = vec![0; 8 * key_bytes(bits) + depth(bits) + 1];
                for _ in 0..DRAWS {
                    let key = &key_pair(bits, place, rng.random()).0[side];
                    let flags = key[BLOCK..]
                        .as_chunks::<CORRECTION>()
                        .0
                        .iter()
                        .map(|level| level[BLOCK].count_ones() == 1);
                    let seen = (0..8 * key.len()).map(|bit| is_set(key, bit)).chain(flags);
                    let seen = seen.chain([is_set(&all_bits(key, bits), place)]);
                    ones.iter_mut().zip(seen).for_each(|(ones, bit)| *ones += usize::from(bit));
                }
                // Five standard deviations of a fair coin.
                let kind =
                    |&ones: &usize| if ones.abs_diff(DRAWS / 2) < 160 { DRAWS / 2 } else { ones };
                ones.iter().map(kind).collect_vec()
            });
            assert!(profiles.iter().all_equal());
            assert!(profiles[0].iter().all(|ones| [0, DRAWS / 2, DRAWS].contains(ones)));
        }
    }
}
