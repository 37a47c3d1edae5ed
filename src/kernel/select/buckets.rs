//! Many outputs, by the method of four Russians.
//!
//! Up to eight outputs share a *table*, which has a *bucket* for each pattern. The rows are read in
//! order, and each is added to one bucket of every table. At the end each output adds up the buckets
//! that have its bit.

use bytemuck::Zeroable;
use pulp::NullaryFnOnce;

use super::{Select, add_into, load};
use crate::kernel::{
    Rows,
    simd::{Arithmetic, Cache, Simd, Vector},
    tuning::Tuning,
};

/// The vectors of a row that are loaded at a time, and then added to a bucket of every table.
const STEP: usize = 4;
/// The most outputs in a table, since a pattern is one byte.
const MAX_SHARED: u32 = 8;
/// A table has at least this many rows for each bucket, since emptying a bucket takes two additions.
const ROWS_PER_BUCKET: usize = 8;
/// A pass takes as many columns as keep the buckets within this size, which fits the L1 cache. It
/// never takes fewer than [`Tuning::shortest_read`].
const BUCKET_BYTES: usize = 32 << 10;
/// The rows are fetched into cache about this many bytes before they are needed.
const LOOKAHEAD: usize = 16 << 10;

/// For each byte, a word whose byte `i` is that byte's bit `i`.
const SPREAD: [u64; 256] = {
    let mut spread = [0; 256];
    let mut index = 0;
    while index < 256 * 8 {
        spread[index / 8] |= (((index / 8) >> (index % 8)) as u64 & 1) << (8 * (index % 8));
        index += 1;
    }
    spread
};

pub(super) fn run<A: Arithmetic>(job: Select, field: A, count: usize, tuning: Tuning) {
    let width = job.outputs[0].len();
    let sharing = Sharing::new(tuning, count, width, job.outputs.len());
    let patterns = Patterns::new(job.bits, job.first, count, sharing.outputs);
    let mut buckets = Vec::new();
    for start in (0..width).step_by(sharing.tile) {
        let columns = start..width.min(start + sharing.tile);
        let vectors = columns.len().div_ceil(A::Simd::BYTES);
        buckets.clear();
        buckets.resize((patterns.tables << sharing.outputs) * vectors, Vector::<A>::zeroed());
        let mut outputs: Vec<_> =
            job.outputs.iter_mut().map(|output| &mut output[columns.clone()]).collect();
        field.vectorize(Tile {
            field,
            inputs: job.inputs,
            start,
            patterns: &patterns,
            sharing,
            buckets: &mut buckets,
            outputs: &mut outputs,
        });
    }
}

/// How the work is cut up so that the buckets stay in cache.
#[derive(Clone, Copy)]
struct Sharing {
    /// The outputs in a table.
    outputs: usize,
    /// The bytes of each row that are taken in one pass over the rows.
    tile: usize,
    /// How many wanted rows ahead the inputs are fetched into cache.
    lead: usize,
}

impl Sharing {
    fn new(tuning: Tuning, rows: usize, width: usize, outputs: usize) -> Self {
        let most = (rows / ROWS_PER_BUCKET).max(2).ilog2().min(MAX_SHARED) as usize;
        let tables = outputs.div_ceil(most);
        let shared = outputs.div_ceil(tables);
        let tile = 1 << (BUCKET_BYTES / (tables << shared)).max(tuning.shortest_read()).ilog2();
        // Rows that are not much longer than a tile are better read whole.
        let tile = if width <= 2 * tile { width } else { tile };
        Self { outputs: shared, tile, lead: LOOKAHEAD.div_ceil(tile.max(64)) }
    }
}

/// The outputs' bits, rearranged row by row.
struct Patterns {
    tables: usize,
    /// The bucket of every row in every table, indexed by block of eight rows, then table, then row.
    blocks: Vec<[u8; 8]>,
    /// Where row 0 lies in the first block.
    skipped: usize,
    /// The rows that some output wants.
    wanted: Vec<u32>,
}

impl Patterns {
    fn new(bits: &[&[u8]], first: usize, count: usize, shared: usize) -> Self {
        let bytes = first / 8..(first + count).div_ceil(8);
        let tables = bits.len().div_ceil(shared);
        let mut blocks = vec![[0; 8]; bytes.len() * tables];
        let mut any = vec![0; bytes.len()];
        for (output, bits) in bits.iter().enumerate() {
            let bits = &bits[bytes.clone()];
            for (block, &byte) in blocks.chunks_exact_mut(tables).zip(bits) {
                let block = &mut block[output / shared];
                *block = (u64::from_le_bytes(*block)
                    | SPREAD[usize::from(byte)] << (output % shared))
                    .to_le_bytes();
            }
            any.iter_mut().zip(bits).for_each(|(any, byte)| *any |= byte);
        }
        // This loop has no branch, since whether a row is wanted cannot be predicted.
        let skipped = first % 8;
        let mut wanted = vec![0; count + 1];
        let mut found = 0;
        for row in 0..count {
            wanted[found] = row as u32;
            found += usize::from(any[(row + skipped) / 8] >> ((row + skipped) % 8) & 1);
        }
        wanted.truncate(found);
        Self { tables, blocks, skipped, wanted }
    }

    /// A row's pattern in each table.
    #[inline(always)]
    fn of(&self, row: usize) -> impl Iterator<Item = usize> + Clone {
        let place = row + self.skipped;
        let blocks = &self.blocks[place / 8 * self.tables..][..self.tables];
        blocks.iter().map(move |block| usize::from(block[place % 8]))
    }
}

/// One pass over the rows, for the columns from `start` on.
struct Tile<'a, 'b, A: Arithmetic> {
    field: A,
    inputs: Rows<'a>,
    start: usize,
    patterns: &'a Patterns,
    sharing: Sharing,
    buckets: &'a mut [Vector<A>],
    outputs: &'a mut [&'b mut [u8]],
}

impl<A: Arithmetic> NullaryFnOnce for Tile<'_, '_, A> {
    type Output = ();

    #[inline(always)]
    fn call(mut self) {
        self.fill_buckets();
        self.empty_buckets();
    }
}

impl<A: Arithmetic> Tile<'_, '_, A> {
    #[inline(always)]
    fn fill_buckets(&mut self) {
        let Self { field, inputs, start, patterns, sharing, .. } = *self;
        let simd = field.simd();
        let width = self.outputs[0].len();
        let vectors = width.div_ceil(A::Simd::BYTES);
        let table_vectors = vectors << sharing.outputs;
        let buckets = &mut *self.buckets;
        for (index, &row) in patterns.wanted.iter().enumerate() {
            let upcoming = patterns.wanted.get(index + sharing.lead).unwrap_or(&row);
            let upcoming = inputs.address(*upcoming as usize).wrapping_add(start);
            let bytes = &inputs.row(row as usize)[start..][..width];
            let starts = patterns.of(row as usize).enumerate();
            let starts = starts.map(|(table, pattern)| table * table_vectors + pattern * vectors);

            let steps = bytes.chunks_exact(STEP * A::Simd::BYTES);
            let rest = steps.remainder();
            for (step, bytes) in steps.enumerate() {
                simd.prefetch_lines(
                    upcoming.wrapping_add(step * bytes.len()),
                    bytes.len(),
                    Cache::L2,
                );
                let x: [Vector<A>; STEP] = bytemuck::pod_read_unaligned(bytes);
                for bucket in starts.clone() {
                    for (sum, &x) in buckets[bucket + step * STEP..][..STEP].iter_mut().zip(&x) {
                        *sum = field.add(*sum, x);
                    }
                }
            }
            let done = width - rest.len();
            simd.prefetch_lines(upcoming.wrapping_add(done), rest.len(), Cache::L2);
            for (vector, bytes) in (done / A::Simd::BYTES..).zip(rest.chunks(A::Simd::BYTES)) {
                let x = load(simd, bytes);
                for bucket in starts.clone() {
                    buckets[bucket + vector] = field.add(buckets[bucket + vector], x);
                }
            }
        }
    }

    /// A table's last output is the sum of the upper half of the buckets. Adding that half to the
    /// lower half leaves a smaller table for the other outputs, and so on.
    #[inline(always)]
    fn empty_buckets(&mut self) {
        let field = self.field;
        let vectors = self.outputs[0].len().div_ceil(A::Simd::BYTES);
        let tables = self.buckets.chunks_mut(vectors << self.sharing.outputs);
        for (table, outputs) in tables.zip(self.outputs.chunks_mut(self.sharing.outputs)) {
            for (bit, output) in outputs.iter_mut().enumerate().rev() {
                let (lower, upper) = table[..vectors << (bit + 1)].split_at_mut(vectors << bit);
                let (total, others) = upper.split_at_mut(vectors);
                for (kept, bucket) in
                    lower[vectors..].chunks_mut(vectors).zip(others.chunks(vectors))
                {
                    for ((kept, total), &x) in kept.iter_mut().zip(&mut *total).zip(bucket) {
                        *kept = field.add(*kept, x);
                        *total = field.add(*total, x);
                    }
                }
                add_into(field, total, output);
            }
        }
    }
}
