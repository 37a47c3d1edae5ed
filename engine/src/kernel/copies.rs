//! Copies many short rows from and to scattered places, and negates some on the way.

use std::{cell::Cell, marker::PhantomData};

use bytemuck::Zeroable;
use pulp::NullaryFnOnce;

use super::{
    job::{Fence, Job, Write},
    simd::{Arithmetic, Cache, Simd, Vector},
    strip::Columns,
};

/// A row is fetched into cache about this many bytes before it is needed.
const LOOKAHEAD: usize = 3 << 10;
/// The vectors that are copied in one step.
const STEP: usize = 2;

/// A list of rows of one width, each with the place that it is copied to. Those places are cells, so
/// that a gather's list of terms can point into them meanwhile.
pub(crate) struct Copies<'a> {
    /// Each source and target is borrowed for `'a`, and has at least `width` bytes.
    list: Vec<(*const u8, *mut u8, bool)>,
    width: usize,
    write: Write,
    rows: PhantomData<(&'a [u8], &'a [Cell<u8>])>,
}

impl<'a> Copies<'a> {
    /// If the write is streamed, no two targets should overlap, or either row may end up there.
    pub fn new(width: usize, write: Write, capacity: usize) -> Self {
        Self { list: Vec::with_capacity(capacity), width, write, rows: PhantomData }
    }

    #[inline]
    pub fn push(&mut self, source: &'a [u8], target: &'a [Cell<u8>], is_negated: bool) {
        assert!(source.len() >= self.width && target.len() >= self.width);
        self.list.push((source.as_ptr(), target.as_ptr().cast_mut().cast(), is_negated));
    }
}

impl Job for &Copies<'_> {
    fn run<A: Arithmetic>(self, field: A) {
        field.vectorize(Copying(self, field));
    }
}

struct Copying<'a, A>(&'a Copies<'a>, A);

impl<A: Arithmetic> NullaryFnOnce for Copying<'_, A> {
    type Output = ();

    #[inline(always)]
    fn call(self) {
        let Self(&Copies { ref list, width, write, .. }, field) = self;
        let (simd, bytes) = (field.simd(), A::Simd::BYTES);
        let _fence = Fence(simd, write);
        let lead = LOOKAHEAD.div_ceil(width.max(64));
        for (index, copy) in list.iter().enumerate() {
            let upcoming = list.get(index + lead).unwrap_or(copy).0;
            let mut at = 0;
            // SAFETY: `push` checked both rows, each step ends within them, and `_fence` follows.
            unsafe {
                while at + STEP * bytes <= width {
                    simd.prefetch_lines(upcoming.wrapping_add(at), STEP * bytes, Cache::L1);
                    self.step(Columns::<_, STEP> { simd, at, bytes }, *copy);
                    at += STEP * bytes;
                }
                while at < width {
                    simd.prefetch(upcoming.wrapping_add(at), Cache::L1);
                    self.step(Columns::<_, 1> { simd, at, bytes: bytes.min(width - at) }, *copy);
                    at += bytes;
                }
            }
        }
    }
}

impl<A: Arithmetic> Copying<'_, A> {
    /// # Safety
    /// The source and the target cover the columns, and a fence follows.
    #[inline(always)]
    unsafe fn step<const VECTORS: usize>(
        &self,
        columns: Columns<A::Simd, VECTORS>,
        (source, target, is_negated): (*const u8, *mut u8, bool),
    ) {
        let Self(&Copies { write, .. }, field) = *self;
        // The signs are random, so a mask picks the negated value where a branch would be mispredicted.
        let (simd, mask) =
            (columns.simd, columns.simd.splat32(u32::from(is_negated).wrapping_neg()));
        // SAFETY: the caller vouches for both rows, and a target is made of cells, which may be written.
        unsafe {
            let mut vectors = columns.load(source);
            for x in &mut vectors {
                let change = simd.xor(*x, field.sub(Vector::<A>::zeroed(), *x));
                *x = simd.xor(*x, simd.and(change, mask));
            }
            if write == Write::Add {
                columns.add_to(field, target, vectors);
            } else {
                columns.store(target, vectors, write == Write::Stream);
            }
        }
    }
}
