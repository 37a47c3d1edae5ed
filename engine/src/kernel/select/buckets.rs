//! Many outputs, by the method of four Russians.
//!
//! Up to eight outputs share a *table*, which has a *bucket* for each pattern. The rows are read in
//! order, and each is added to one bucket of every table. At the end each output adds up the buckets
//! that have its bit.
//!
//! There are two ways to cut the rows into *tiles* of columns. Wide tiles are the fastest to read, but
//! their buckets fit only the last level of cache. Narrow tiles keep the buckets in the L1 cache, but
//! each takes another pass over the rows. Only [`Order::Sequential`] uses narrow ones.

use std::ptr;

use bytemuck::Zeroable;
use pulp::NullaryFnOnce;

use super::{Select, add_into};
use crate::kernel::{
    Order, Rows,
    simd::{Arithmetic, CACHE_LINE, Cache, Simd, Vector},
    strip::Columns,
};

/// The vectors of a row that are loaded at a time, and then added to a bucket of every table.
const STEP: usize = 2;
/// The most outputs in a table, since a pattern is one byte.
const MAX_SHARED: u32 = 8;
/// A table has at least this many rows for each bucket, since emptying a bucket takes two additions.
const ROWS_PER_BUCKET: usize = 8;
/// A narrow tile has as many columns as keep the buckets within this size, which fits the L1 cache.
const NEAR_BYTES: usize = 32 << 10;
/// A tile is never narrower than this, since no CPU reads shorter pieces at the speed of memory.
const SHORTEST_READ: usize = 256;
/// A wide tile has as many columns as keep the buckets within this size.
const FAR_BYTES: usize = 9 << 20;
/// A narrow tile's rows are fetched into cache about this many bytes before they are needed.
const NARROW_LOOKAHEAD: usize = 16 << 10;
/// A wide tile's rows are fetched this many bytes ahead. That is less, since the hardware's prefetcher
/// helps.
const WIDE_LOOKAHEAD: usize = 3 << 10;
/// The most rows that are read at once.
const STREAMS: usize = 4;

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

pub(super) fn run<A: Arithmetic>(job: Select, field: A, count: usize) {
    let width = job.outputs[0].len();
    let sharing = Sharing::new(job.order, count, width, job.outputs.len());
    let patterns = Patterns::new(job.bits, job.first, count, sharing.outputs);
    let mut buckets = Vec::new();
    for start in (0..width).step_by(sharing.tile) {
        let columns = start..width.min(start + sharing.tile);
        // An odd number of cache lines keeps the buckets out of each other's cache sets.
        let lines = columns.len().div_ceil(CACHE_LINE);
        let vectors = (lines | usize::from(lines >= 16)) * CACHE_LINE / A::Simd::BYTES;
        let spare = CACHE_LINE / A::Simd::BYTES;
        buckets.clear();
        buckets
            .resize((patterns.tables << sharing.outputs) * vectors + spare, Vector::<A>::zeroed());
        let unaligned = buckets.as_ptr().addr().wrapping_neg() % CACHE_LINE / A::Simd::BYTES;
        let mut outputs: Vec<_> =
            job.outputs.iter_mut().map(|output| &mut output[columns.clone()]).collect();
        field.vectorize(Tile {
            field,
            inputs: job.inputs,
            start,
            patterns: &patterns,
            sharing,
            vectors,
            buckets: &mut buckets[unaligned..],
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
    /// Whether the rows that are read at once lie far apart, and not side by side.
    has_streams: bool,
    /// How far ahead the inputs are prefetched: a number of wanted rows, and then a number of bytes.
    lead: [usize; 2],
}

impl Sharing {
    fn new(order: Order, rows: usize, width: usize, outputs: usize) -> Self {
        let most = (rows / ROWS_PER_BUCKET).max(2).ilog2().min(MAX_SHARED) as usize;
        let tables = outputs.div_ceil(most);
        let shared = outputs.div_ceil(tables);
        let buckets = tables << shared;
        if order != Order::Sequential {
            let tile =
                width.div_ceil((width * buckets).div_ceil(FAR_BYTES)).next_multiple_of(CACHE_LINE);
            return Self { outputs: shared, tile, has_streams: true, lead: [0, WIDE_LOOKAHEAD] };
        }
        let tile = 1 << (NEAR_BYTES / buckets).max(SHORTEST_READ).ilog2();
        // Rows that are not much longer than a tile are better read whole.
        let tile = if width <= 2 * tile { width } else { tile };
        Self {
            outputs: shared,
            tile,
            has_streams: false,
            lead: [NARROW_LOOKAHEAD.div_ceil(tile.max(64)), 0],
        }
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

    /// A row's pattern in a table.
    #[inline(always)]
    fn of(&self, row: usize, table: usize) -> usize {
        let place = row + self.skipped;
        self.blocks[place / 8 * self.tables + table][place % 8].into()
    }
}

/// One pass over the rows, for the columns from `start` on.
struct Tile<'a, 'b, A: Arithmetic> {
    field: A,
    inputs: Rows<'a>,
    start: usize,
    patterns: &'a Patterns,
    sharing: Sharing,
    /// The vectors from one bucket to the next, which are enough to hold the tile's columns.
    vectors: usize,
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
        let Self { patterns, sharing, vectors, .. } = *self;
        let (width, buckets) = (self.outputs[0].len(), patterns.tables << sharing.outputs);
        assert!(width <= vectors * A::Simd::BYTES && buckets * vectors <= self.buckets.len());
        // The CPU can follow only a few streams of addresses, and each bucket that is being added to is
        // one. So with three tables or more, the rows are read one at a time.
        match patterns.tables {
            1 => self.fill_in_turns::<STREAMS, 1>(),
            2 => self.fill_in_turns::<STREAMS, 2>(),
            3 | 5 | 6 => self.fill_in_turns::<1, 3>(),
            _ => self.fill_in_turns::<1, 4>(),
        }
    }

    /// Adds `ROWS` rows at a time to `TABLES` tables at a time. Where the rows or tables run out, the
    /// spare additions go to bucket 0, which no output reads.
    #[inline(always)]
    fn fill_in_turns<const ROWS: usize, const TABLES: usize>(&mut self) {
        let Self { field, inputs, start, patterns, sharing, vectors, .. } = *self;
        let (simd, bytes, width) = (field.simd(), A::Simd::BYTES, self.outputs[0].len());
        let (buckets, wanted) = (self.buckets.as_mut_ptr(), &patterns.wanted[..]);
        let Some(last) = wanted.len().checked_sub(1) else { return };
        let turns = wanted.len().div_ceil(ROWS) | 1;
        let [for_turn, for_row] = if sharing.has_streams { [1, turns] } else { [ROWS, 1] };
        for turn in 0..turns {
            for first_table in (0..patterns.tables).step_by(TABLES) {
                let mut rows = [(ptr::null(), ptr::null(), [buckets.cast::<u8>(); TABLES]); ROWS];
                for (place, (source, upcoming, targets)) in rows.iter_mut().enumerate() {
                    let index = turn * for_turn + place * for_row;
                    let [row, later] =
                        [index, index + sharing.lead[0]].map(|at| wanted[at.min(last)] as usize);
                    *source = inputs.row(row)[start..][..width].as_ptr();
                    *upcoming = inputs.address(later).wrapping_add(start + sharing.lead[1]);
                    for (target, table) in targets.iter_mut().zip(first_table..) {
                        if index <= last && table < patterns.tables {
                            let bucket = table << sharing.outputs | patterns.of(row, table);
                            *target = buckets.wrapping_add(bucket * vectors).cast();
                        }
                    }
                }
                let mut at = 0;
                // SAFETY: each row was just cut to the width. A pattern has only a table's own bits,
                // so each target is one of the buckets that `fill_buckets` checked.
                unsafe {
                    while at + STEP * bytes <= width {
                        add_rows(field, Columns::<_, STEP> { simd, at, bytes }, &rows);
                        at += STEP * bytes;
                    }
                    while at < width {
                        add_rows(
                            field,
                            Columns::<_, 1> { simd, at, bytes: bytes.min(width - at) },
                            &rows,
                        );
                        at += bytes;
                    }
                }
            }
        }
    }

    /// A table's last output is the sum of the upper half of the buckets. Adding that half to the
    /// lower half leaves a smaller table for the other outputs, and so on.
    #[inline(always)]
    fn empty_buckets(&mut self) {
        let field = self.field;
        let vectors = self.vectors;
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

/// Adds some columns of each row to its targets. Each row comes with a place to prefetch.
///
/// # Safety
/// The rows and the targets cover the columns.
#[inline(always)]
unsafe fn add_rows<A: Arithmetic, const VECTORS: usize, const ROWS: usize, const TABLES: usize>(
    field: A,
    columns: Columns<A::Simd, VECTORS>,
    rows: &[(*const u8, *const u8, [*mut u8; TABLES]); ROWS],
) {
    for &(row, upcoming, targets) in rows {
        let step = VECTORS * A::Simd::BYTES;
        columns.simd.prefetch_lines(upcoming.wrapping_add(columns.at), step, Cache::L2);
        // SAFETY: the caller vouches for the rows and their targets.
        unsafe {
            let x = columns.load(row);
            for target in targets {
                columns.add_to(field, target, x);
            }
        }
    }
}
