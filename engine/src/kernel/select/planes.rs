//! Many outputs over GF(2^8), on a CPU that multiplies 8 by 8 matrices of bits.
//!
//! Take one column of eight rows. Its *plane* `b` is the byte made of bit `b` of each row. Bit `b` of
//! an output is then the parity of that plane under the output's eight selecting bits. So the eight
//! planes, as a matrix, turn the selecting bits of eight outputs into those outputs' bytes, and one
//! instruction does that for a whole vector of columns.

use std::array;

use bytemuck::Zeroable;
use pulp::NullaryFnOnce;

use super::{Select, add_into, load};
use crate::kernel::{
    Rows,
    binary::{Binary, Scale},
    simd::{CACHE_LINE, Cache, Simd, Vector},
};

/// The rows that are added between loading a sum and storing it: two bytes of selecting bits.
const BLOCK: usize = 16;
/// Fewer rows use lists or buckets, since turning the sums back into outputs costs as much as a block.
const FEWEST_ROWS: usize = 32;
/// A pass takes as many columns as keep the sums within this. That is more than the L1 cache, but
/// reading long pieces of the rows matters more.
const SUM_BYTES: usize = 256 << 10;
/// On rows this long the hardware prefetcher beats explicit prefetches.
const LONG_ROW: usize = 4 << 10;
/// The rows are fetched into cache about this many bytes before they are needed.
const LOOKAHEAD: usize = 32 << 10;
/// Byte `j` has only bit `7 - j`. Applying a matrix to these bytes gives the matrix's transpose.
const TRANSPOSER: u64 = 0x0102_0408_1020_4080;

/// The instructions that planes need.
pub(in crate::kernel) trait BitMatrices: Scale {
    /// In each 16-byte lane, the bytes of `a` and `b` in turn: first the lower eight of each, and
    /// then the upper.
    fn zip(self, a: Bytes<Self>, b: Bytes<Self>) -> [Bytes<Self>; 2];

    /// In each 8-byte lane, a matrix times each byte. Bit `i` of a product is the parity of that
    /// byte under the matrix's byte `7 - i`.
    fn apply(self, matrices: Bytes<Self>, bytes: Bytes<Self>) -> Bytes<Self>;
}

type Bytes<M> = Vector<Binary<M>>;

/// Whether planes beat lists and buckets. On short rows they win only when the outputs need more
/// than one table of buckets.
pub(in crate::kernel) fn are_faster(job: &Select) -> bool {
    let Some(width) = job.outputs.first().map(|output| output.len()) else { return false };
    let too_few = if width < LONG_ROW { 8 } else { 4 };
    job.outputs.len() > too_few && job.inputs.checked_count(width) >= FEWEST_ROWS
}

pub(in crate::kernel) fn run<M: BitMatrices>(job: Select, matrices: M) {
    let width = job.outputs[0].len();
    let count = job.inputs.checked_count(width);
    let selectors = Selectors::new(&job.bits[..job.outputs.len()], job.first, count);
    // The tiles have equal widths, so that none is narrow.
    let tiles = (width * 8 * selectors.octets).div_ceil(SUM_BYTES).max(1);
    let tile = width.div_ceil(tiles).max(1).next_multiple_of(CACHE_LINE);
    let mut sums = Vec::new();
    for start in (0..width).step_by(tile) {
        let columns = start..width.min(start + tile);
        sums.clear();
        sums.resize(columns.len().div_ceil(M::Simd::BYTES) * selectors.octets, Zeroable::zeroed());
        let mut outputs: Vec<_> =
            job.outputs.iter_mut().map(|output| &mut output[columns.clone()]).collect();
        matrices.vectorize(Tile {
            matrices,
            inputs: job.inputs,
            count,
            start,
            selectors: &selectors,
            sums: &mut sums,
            outputs: &mut outputs,
        });
    }
}

/// The outputs' bits, rearranged block by block.
struct Selectors {
    /// The outputs are taken in this many *octets* of eight.
    octets: usize,
    /// The selecting bits of eight rows in each byte, indexed by block, octet, half block and output.
    words: Vec<[[u8; 8]; 2]>,
    /// Where row 0 lies in the first block. No output selects the places before it, or those after
    /// the last row.
    skipped: usize,
}

impl Selectors {
    fn new(bits: &[&[u8]], first: usize, count: usize) -> Self {
        let octets = bits.len().div_ceil(8);
        let skipped = first % 8;
        let bytes = (skipped + count).div_ceil(8);
        let mut words = vec![[[0; 8]; 2]; bytes.div_ceil(2) * octets];
        for (output, bits) in bits.iter().enumerate() {
            let bits = &bits[first / 8..][..bytes];
            let (octet, lane) = (output / 8, output % 8);
            let (pairs, odd) = bits.as_chunks();
            let last = odd.first().map(|&byte| [byte, 0]);
            for (block, &[early, late]) in
                words.chunks_exact_mut(octets).zip(pairs.iter().chain(&last))
            {
                block[octet][0][lane] = early;
                block[octet][1][lane] = late;
            }
            let mut keep = |index: usize, rows: u8| {
                words[index / 2 * octets + octet][index % 2][lane] &= rows;
            };
            keep(0, 0xFF << skipped);
            keep(bytes - 1, 0xFF >> (8 * bytes - skipped - count));
        }
        Self { octets, words, skipped }
    }
}

/// One pass over the rows, for the columns from `start` on.
struct Tile<'a, 'b, M: BitMatrices> {
    matrices: M,
    inputs: Rows<'a>,
    count: usize,
    start: usize,
    selectors: &'a Selectors,
    /// The running sums, indexed by vector of columns and then octet. Within an octet, the eight
    /// outputs' bytes for one column are adjacent.
    sums: &'a mut [[Bytes<M>; 8]],
    outputs: &'a mut [&'b mut [u8]],
}

impl<M: BitMatrices> NullaryFnOnce for Tile<'_, '_, M> {
    type Output = ();

    #[inline(always)]
    fn call(mut self) {
        self.add_rows();
        self.add_to_outputs();
    }
}

impl<M: BitMatrices> Tile<'_, '_, M> {
    #[inline(always)]
    fn add_rows(&mut self) {
        let Self { matrices, inputs, count, start, selectors, .. } = *self;
        let width = self.outputs[0].len();
        let lead = LOOKAHEAD.div_ceil(BLOCK * width.max(CACHE_LINE)) * BLOCK;
        // The blocks may have places before the first row and after the last. No output selects those,
        // so any row can be read for them.
        let row_at = |place: usize| place.saturating_sub(selectors.skipped).min(count - 1);
        for (first, words) in (0..).step_by(BLOCK).zip(selectors.words.chunks(selectors.octets)) {
            let row = |place| &inputs.row(row_at(first + place))[start..][..width];
            let upcoming = |place| inputs.address(row_at(first + lead + place)).wrapping_add(start);
            let block = Block {
                rows: [array::from_fn(row), array::from_fn(|place| row(8 + place))],
                upcoming: (width < LONG_ROW).then(|| array::from_fn(upcoming)),
                words,
            };
            let (whole, rest) = self.sums.split_at_mut(width / M::Simd::BYTES * selectors.octets);
            for (vector, sums) in whole.chunks_exact_mut(selectors.octets).enumerate() {
                block.add(matrices, vector * M::Simd::BYTES, M::Simd::BYTES, sums);
            }
            if !rest.is_empty() {
                let bytes = width % M::Simd::BYTES;
                block.add(matrices, width - bytes, bytes, rest);
            }
        }
    }

    #[inline(always)]
    fn add_to_outputs(&mut self) {
        let matrices = self.matrices;
        for (vector, sums) in self.sums.chunks_exact(self.selectors.octets).enumerate() {
            for (&sums, outputs) in sums.iter().zip(self.outputs.chunks_mut(8)) {
                for (sum, output) in riffle::<M, 4>(matrices, sums).into_iter().zip(outputs) {
                    add_into(Binary(matrices), &[sum], &mut output[vector * M::Simd::BYTES..]);
                }
            }
        }
    }
}

/// A block's rows and selecting bits, and the rows to prefetch meanwhile.
struct Block<'a> {
    rows: [[&'a [u8]; 8]; 2],
    upcoming: Option<[*const u8; BLOCK]>,
    words: &'a [[[u8; 8]; 2]],
}

impl Block<'_> {
    /// Adds `bytes` columns from `at` on to each octet's sums.
    #[inline(always)]
    fn add<M: BitMatrices>(
        &self,
        matrices: M,
        at: usize,
        bytes: usize,
        sums: &mut [[Bytes<M>; 8]],
    ) {
        let simd = matrices.simd();
        let early = planes(matrices, &self.rows[0], at, bytes);
        let late = planes(matrices, &self.rows[1], at, bytes);
        if let Some(upcoming) = &self.upcoming {
            for row in upcoming {
                simd.prefetch(row.wrapping_add(at), Cache::L2);
            }
        }
        for (sums, &[early_bits, late_bits]) in sums.iter_mut().zip(self.words) {
            let early_bits = simd.splat64(u64::from_le_bytes(early_bits));
            let late_bits = simd.splat64(u64::from_le_bytes(late_bits));
            for v in 0..8 {
                let early = matrices.apply(early[v], early_bits);
                let late = matrices.apply(late[v], late_bits);
                sums[v] = simd.xor(sums[v], simd.xor(early, late));
            }
        }
    }
}

/// The planes of `bytes` columns from `at` on.
#[inline(always)]
fn planes<M: BitMatrices>(
    matrices: M,
    rows: &[&[u8]; 8],
    at: usize,
    bytes: usize,
) -> [Bytes<M>; 8] {
    let simd = matrices.simd();
    let mut x = [Bytes::<M>::zeroed(); 8];
    for v in 0..8 {
        // The rows go in backwards, since a matrix's last byte gives the lowest bit.
        x[v] = load(simd, &rows[7 - v][at..][..bytes]);
    }
    x = riffle::<M, 3>(matrices, x);
    for v in 0..8 {
        x[v] = matrices.apply(x[v], simd.splat64(TRANSPOSER));
    }
    x
}

/// A perfect shuffle of the 128 bytes that eight vectors have in each 16-byte lane. Three shuffles
/// bring each column's eight bytes together, and four more restore the original order.
#[inline(always)]
fn riffle<M: BitMatrices, const TIMES: usize>(matrices: M, mut x: [Bytes<M>; 8]) -> [Bytes<M>; 8] {
    for _ in 0..TIMES {
        let before = x;
        for v in 0..4 {
            [x[2 * v], x[2 * v + 1]] = matrices.zip(before[v], before[v + 4]);
        }
    }
    x
}
