//! The kernel for a sparse map: it computes instances straight from their templates.
//!
//! ```text
//! for instance in instances: for step in columns: for sum in template:
//!     for (slot, function) in sum: output += function(the slot's row of every message)
//! ```
//!
//! The sums come to the slots roughly in their order. So the rows that are needed next are known, and are
//! prefetched between the sums. Each sum prefetches an even share, since bursts would leave memory idle in between.

use bytemuck::Zeroable;
use pulp::NullaryFnOnce;

use super::{
    Order,
    job::{Fence, Job, Write},
    simd::{Arithmetic, CACHE_LINE, Cache, Simd, Vector},
    strip::Columns,
};
use crate::{
    Field,
    field::FieldExt,
    plan::{Instances, Slot, Use},
};

/// The most messages in a job, so that the rows which several sums share stay in cache.
pub(crate) const MAX_STRIPES: usize = 32;
/// The most bytes in a step. Clients make the width of any longer row a multiple of this.
const WIDEST_STEP: usize = 4 * CACHE_LINE;

/// Some instances, in each of some windows.
pub(crate) struct SparseSums<'a, 'b> {
    pub field: Field,
    pub instances: &'a Instances<'a>,
    /// Some messages' stripes from the first window on. Each counts as zeros past its end.
    pub stripes: &'a [&'a [u8]],
    /// Each function's weights for those messages.
    pub weights: &'a [Vec<u64>],
    pub width: usize,
    /// The bytes of symbols from one window of a stripe to the next.
    pub stride: usize,
    /// For each window, the instances' outputs, one after another.
    pub windows: &'a mut [&'b mut [u8]],
    pub write: Write,
    pub order: Order,
}

impl Job for SparseSums<'_, '_> {
    fn run<A: Arithmetic>(self, field: A) {
        assert!(self.stripes.len() <= MAX_STRIPES && self.weights.len() <= Use::MAX_FUNCTIONS);
        assert!(self.weights.iter().all(|weights| weights.len() == self.stripes.len()));
        match self.width.div_ceil(A::Simd::BYTES) {
            5.. if const { 8 * A::Simd::BYTES <= WIDEST_STEP } => {
                field.vectorize(Stepping::<A, 8>(self, field))
            }
            3.. => field.vectorize(Stepping::<A, 4>(self, field)),
            ..=1 if const { A::Simd::BYTES == CACHE_LINE } => {
                field.vectorize(Stepping::<A, 1>(self, field))
            }
            _ => field.vectorize(Stepping::<A, 2>(self, field)),
        }
    }
}

/// A function's terms, without the zeros. Each names a stripe by its index.
struct Function<A: Arithmetic> {
    /// Weights of 1 and -1 need no multiply. Each has its [sign](Arithmetic::add_signed).
    added: Vec<(usize, u32)>,
    scaled: Vec<(usize, A::Factor)>,
    /// The only term, if the function is just one stored message. Most are, and loops over them would be slower.
    lone: Option<(usize, u32)>,
}

impl<A: Arithmetic> Function<A> {
    const IS_BINARY: bool = size_of::<A::Symbol>() == 1;

    #[inline(always)]
    fn new(field: A, minus_one: u64, weights: impl Iterator<Item = u64>) -> Self {
        let mut function = Self { added: Vec::new(), scaled: Vec::new(), lone: None };
        for (stripe, weight) in weights.enumerate() {
            match weight {
                0 => {}
                1 => function.added.push((stripe, 0)),
                _ if weight == minus_one => function.added.push((stripe, u32::MAX)),
                _ => function.scaled.push((stripe, field.factor_of(weight))),
            }
        }
        if let ([term], []) = (&function.added[..], &function.scaled[..]) {
            function.lone = Some(*term);
        }
        function
    }
}

/// How far ahead rows are prefetched, in bytes of all the stripes, and into which cache.
fn pace(order: Order) -> (usize, Cache) {
    match order {
        Order::Streams => (12 << 10, Cache::L1),
        Order::Prefetched => (32 << 10, Cache::L1),
        Order::Sequential => (4 << 10, Cache::L1),
        Order::Sorted => (16 << 10, Cache::L2),
    }
}

/// A job that goes along its rows `VECTORS` vectors at a time.
struct Stepping<'a, 'b, A, const VECTORS: usize>(SparseSums<'a, 'b>, A);

impl<A: Arithmetic, const VECTORS: usize> NullaryFnOnce for Stepping<'_, '_, A, VECTORS> {
    type Output = ();

    #[inline(always)]
    fn call(self) {
        let Self(job, field) = self;
        let SparseSums { instances, stripes, width, stride, write, .. } = job;
        let _fence = Fence(field.simd(), write);
        let function = |signed: usize| {
            let weights = job.weights.get(signed / 2).into_iter().flatten();
            let weights = weights.map(|&weight| job.field.signed(signed % 2 == 1, weight));
            Function::new(field, job.field.neg(1), weights)
        };
        let mut rows = Reader::<A, VECTORS>::new(field, stripes, width);
        let (functions, step) = (&std::array::from_fn(function), VECTORS * A::Simd::BYTES);
        let ((lookahead, into), steps) = (pace(job.order), width.div_ceil(step));
        let slots_ahead = lookahead.div_ceil(step * stripes.len().max(1) / A::WIDENING);
        let lead = instances.templates.iter().map(|own| own.0.lead()).max().unwrap_or(0);
        for (index, mut outputs) in job.windows.iter_mut().map(|own| &mut **own).enumerate() {
            let (window, mut done) = (index * stride, 0);
            for (template, slots) in instances.each() {
                let outputs = outputs.split_off_mut(..template.sums() * width);
                let outputs = outputs.expect("the window has room for every output");
                let steps_ahead = slots_ahead.div_ceil(slots.len());
                for at in 0..steps {
                    // The rows to prefetch are those of a later step, which may be a later instance's.
                    let (skipped, column) = match (steps, at + steps_ahead) {
                        (1, _) => (lead + slots_ahead, 0),
                        (_, later) if later < steps => (0, later * step),
                        (_, later) => (later / steps * slots.len(), later % steps * step),
                    };
                    let (mut ahead, at) = (done + skipped, at * step);
                    for ((uses, share), output) in
                        template.each_sum().zip(outputs.chunks_exact_mut(width))
                    {
                        for _ in 0..share {
                            let (slot, window) = match instances.slots.get(ahead) {
                                Some(slot) => (slot, window),
                                None => (
                                    &instances.slots[ahead % instances.slots.len()],
                                    window + stride,
                                ),
                            };
                            rows.prefetch(
                                window + Slot::from_bytes(*slot).row as usize * width + column,
                                into,
                            );
                            ahead += 1;
                        }
                        let totals = rows.sum(functions, uses, (slots, width), window + at);
                        // SAFETY: `_fence` follows, and these bytes are not touched again before it.
                        unsafe { store(field, totals, &mut output[at..], write) };
                    }
                }
                done += slots.len();
            }
        }
    }
}

/// Writes as much of a step as the output has room for.
///
/// # Safety
/// A fence follows a streamed write.
#[inline(always)]
unsafe fn store<A: Arithmetic, const VECTORS: usize>(
    field: A,
    totals: [Vector<A>; VECTORS],
    output: &mut [u8],
    write: Write,
) {
    let (simd, bytes) = (field.simd(), A::Simd::BYTES);
    // SAFETY: the columns end within the output, and the caller fences.
    unsafe {
        if output.len() >= VECTORS * bytes {
            return Columns { simd, at: 0, bytes }.write(field, output.as_mut_ptr(), totals, write);
        }
        for (part, total) in output.chunks_mut(bytes).zip(totals) {
            Columns { simd, at: 0, bytes: part.len() }.write(
                field,
                part.as_mut_ptr(),
                [total],
                write,
            );
        }
    }
}

/// Reads whole steps of some stripes. What lies past the end of a row is summed too, but not stored.
struct Reader<'a, A, const VECTORS: usize> {
    field: A,
    stripes: &'a [&'a [u8]],
    starts: [*const u8; MAX_STRIPES],
    /// Whether every step starts on a cache line. Otherwise it may reach into one more.
    is_aligned: bool,
    /// A step that starts before this lies within every stripe.
    whole_before: usize,
    /// For any other step, what each stripe has of it and then zeros, and where those copies start.
    ends: Vec<[u8; WIDEST_STEP]>,
    end_starts: [*const u8; MAX_STRIPES],
}

impl<'a, A: Arithmetic, const VECTORS: usize> Reader<'a, A, VECTORS> {
    /// The bytes of cells in a step.
    const STEP: usize = VECTORS * A::Simd::BYTES / A::WIDENING;

    #[inline(always)]
    fn new(field: A, stripes: &'a [&'a [u8]], width: usize) -> Self {
        assert!(Self::STEP <= WIDEST_STEP);
        let starts = std::array::from_fn(|index| {
            stripes.get(index).map_or(std::ptr::null(), |own| own.as_ptr())
        });
        let shortest = stripes.iter().map(|stripe| stripe.len()).min().unwrap_or(0);
        let whole_before = (shortest + 1).saturating_sub(Self::STEP);
        let offsets =
            stripes.iter().fold(width / A::WIDENING, |all, stripe| all | stripe.as_ptr().addr());
        let is_aligned = offsets.is_multiple_of(CACHE_LINE);
        Self {
            field,
            stripes,
            starts,
            is_aligned,
            whole_before,
            ends: Vec::new(),
            end_starts: starts,
        }
    }

    #[inline(always)]
    fn prefetch(&self, column: usize, into: Cache) {
        for stripe in self.stripes {
            let start = stripe.as_ptr().wrapping_add(column / A::WIDENING);
            // Each arm names its cache, so that there is one branch for the step and not one for each line.
            match into {
                Cache::L1 => self.field.prefetch(start, Self::STEP, Cache::L1),
                Cache::L2 => self.field.prefetch(start, Self::STEP, Cache::L2),
            }
            if !self.is_aligned {
                self.field.simd().prefetch(start.wrapping_add(Self::STEP - 1), into);
            }
        }
    }

    /// One step of a sum, whose columns start so far after the start of each slot's row. The functions must be
    /// over this reader's stripes.
    #[inline(always)]
    fn sum(
        &mut self,
        functions: &[Function<A>; 2 * Use::MAX_FUNCTIONS],
        uses: &[Use],
        (slots, width): (&[[u8; Slot::BYTES]], usize),
        offset: usize,
    ) -> [Vector<A>; VECTORS] {
        let field = self.field;
        let mut totals = [Vector::<A>::zeroed(); VECTORS];
        let (mut sums, mut room) = ([A::Sum::zeroed(); VECTORS], A::BURST);
        for &own in uses {
            let (function, step) = self.locate(functions, own, (slots, width), offset);
            // SAFETY: the function names only stripes that exist.
            unsafe {
                if let Some(term) = function.lone {
                    step.add(field, term, &mut totals);
                    continue;
                }
                for &term in &function.added {
                    step.add(field, term, &mut totals);
                }
                for (stripe, factor) in &function.scaled {
                    // Products in GF(2^8) need no wider sums.
                    if Function::<A>::IS_BINARY {
                        for v in 0..VECTORS {
                            let product = field.mul(step.cells(field, *stripe, v), factor);
                            totals[v] = field.add(totals[v], product);
                        }
                        continue;
                    }
                    if room == 0 {
                        (sums, room) = (field.fold_each(sums), A::BURST);
                    }
                    room -= 1;
                    for v in 0..VECTORS {
                        let x = field.operand(step.cells(field, *stripe, v));
                        sums[v] = field.mul_add(sums[v], x, factor);
                    }
                }
            }
        }
        // A sum without products needs no reduction.
        if room < A::BURST {
            for v in 0..VECTORS {
                totals[v] = field.add(totals[v], field.finish(field.fold(sums[v])));
            }
        }
        totals
    }

    /// A use's function with its sign, and the step that it applies to.
    #[inline(always)]
    fn locate<'f>(
        &mut self,
        functions: &'f [Function<A>; 2 * Use::MAX_FUNCTIONS],
        own: Use,
        (slots, width): (&[[u8; Slot::BYTES]], usize),
        offset: usize,
    ) -> (&'f Function<A>, Step<'_, VECTORS>) {
        let Slot { row, negative } = Slot::from_bytes(slots[own.slot()]);
        let is_negated = negative && !Function::<A>::IS_BINARY;
        let step = match (row as usize * width + offset) / A::WIDENING {
            start if start < self.whole_before => Step { stripes: &self.starts, start },
            start => {
                copy_ends(self.stripes, start, &mut self.ends, &mut self.end_starts);
                Step { stripes: &self.end_starts, start: 0 }
            }
        };
        (&functions[own.signed_function() ^ usize::from(is_negated)], step)
    }
}

/// The same step of each of a reader's stripes. All of it can be read.
struct Step<'a, const VECTORS: usize> {
    stripes: &'a [*const u8; MAX_STRIPES],
    start: usize,
}

impl<const VECTORS: usize> Step<'_, VECTORS> {
    /// # Safety
    /// The stripe exists, and `vector` is below `VECTORS`.
    #[inline(always)]
    unsafe fn cells<A: Arithmetic>(&self, field: A, stripe: usize, vector: usize) -> Vector<A> {
        // SAFETY: the caller vouches for the stripe, and the vector lies within its step.
        unsafe {
            let row = self.stripes.get_unchecked(stripe).add(self.start);
            field.load_cells(row, vector * A::Simd::BYTES, A::Simd::BYTES)
        }
    }

    /// # Safety
    /// The stripe exists.
    #[inline(always)]
    unsafe fn add<A: Arithmetic>(
        &self,
        field: A,
        (stripe, sign): (usize, u32),
        totals: &mut [Vector<A>; VECTORS],
    ) {
        for v in 0..VECTORS {
            // SAFETY: the caller vouches for the stripe.
            let x = field.symbols(unsafe { self.cells(field, stripe, v) });
            totals[v] = field.add_signed(totals[v], x, sign);
        }
    }
}

/// Copies the step from `start` on of each stripe, with zeros past its end, and notes where each copy starts.
#[cold]
fn copy_ends(
    stripes: &[&[u8]],
    start: usize,
    ends: &mut Vec<[u8; WIDEST_STEP]>,
    starts: &mut [*const u8],
) {
    ends.clear();
    ends.resize(stripes.len(), [0; WIDEST_STEP]);
    for ((stripe, end), own) in stripes.iter().zip(ends).zip(starts) {
        let stored = stripe.get(start..stripe.len().min(start + WIDEST_STEP)).unwrap_or_default();
        end[..stored.len()].copy_from_slice(stored);
        *own = end.as_ptr();
    }
}
