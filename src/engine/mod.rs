//! Runs plans over bulk data: tiling, batches and threads. It knows no scheme.

mod buffer;
#[cfg(feature = "client")]
mod circuit;
mod dense;
mod input;
mod matrix;
#[cfg(any(feature = "store", feature = "remote"))]
mod observer;
mod parts;
#[cfg(feature = "store")]
mod progress;
mod ragged;
mod shared;
mod sparse;
mod staged;
mod tags;
mod trials;

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use self::{shared::SharedPass, trials::Pass};
pub use crate::kernel::{Kernel, Order};
use crate::{
    Field, Result,
    error::ensure,
    kernel::Write,
    plan::{Cut, Map},
};
pub(crate) use buffer::{Buffer, extend, initialise};
#[cfg(feature = "client")]
pub(crate) use input::PADDING;
pub(crate) use input::{Input, Stripes};
#[cfg(feature = "store")]
pub(crate) use progress::Progress;
pub(crate) use tags::TagSums;
#[cfg(feature = "bench")]
pub(crate) use trials::warm_up;

/// Less input than this is not worth handing to another thread.
const BYTES_PER_TASK: usize = 256 << 10;

/// The bytes that one stage of a pipeline hands to the next. They are few enough to stay in cache.
#[cfg(feature = "client")]
pub(crate) const BATCH_BYTES: usize = 128 << 10;

/// Outputs past this size are written with non-temporal stores, since they would only flush the
/// caches.
pub(crate) const CACHE_BYTES: usize = 16 << 20;

/// A kernel is given about this many multiplies at most, so that a cancellation is soon noticed.
const WORK_PER_JOB: usize = 1 << 30;

/// Answers queries: a choice of kernel and threads, and a way to cancel. It is cheap to clone.
///
/// The default uses the fastest kernel, and whichever rayon pool the calling thread is in.
///
/// ```
/// use vsum::{Engine, Kernel};
///
/// let engine = Engine::default().with_kernel("portable".parse()?).single_threaded();
/// assert_eq!(engine.kernel().to_string(), "portable");
/// # Ok::<(), vsum::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
pub struct Engine {
    kernel: Kernel,
    /// `None` if the engine is to find the fastest.
    order: Option<Order>,
    threads: Threads,
    cancel: Option<Arc<AtomicBool>>,
    #[cfg(any(feature = "store", feature = "remote"))]
    observer: Option<Arc<observer::Observer>>,
}

#[derive(Debug, Clone, Default)]
enum Threads {
    #[cfg_attr(not(feature = "node"), default)]
    Caller,
    #[cfg(feature = "node")]
    #[default]
    CurrentPool,
    #[cfg(feature = "node")]
    Pool(Arc<rayon::ThreadPool>),
}

impl Engine {
    /// Uses this kernel.
    #[must_use]
    pub fn with_kernel(self, kernel: Kernel) -> Self {
        Self { kernel, ..self }
    }

    /// Reads every shard in this order, and times none.
    ///
    /// By default an engine tries each order on a part of the first large passes of each kind, and
    /// keeps the fastest for the whole process. It looks again now and then, at a cost of under 1%.
    #[must_use]
    pub fn with_order(self, order: Order) -> Self {
        Self { order: Some(order), ..self }
    }

    fn order(&self) -> Order {
        self.order.unwrap_or(Order::USUAL)
    }

    /// Works on the calling thread alone, and never touches a rayon pool.
    #[must_use]
    pub fn single_threaded(self) -> Self {
        Self { threads: Threads::Caller, ..self }
    }

    /// Works on this pool's threads.
    #[cfg(feature = "node")]
    #[must_use]
    pub fn with_pool(self, pool: Arc<rayon::ThreadPool>) -> Self {
        Self { threads: Threads::Pool(pool), ..self }
    }

    /// Stops with [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled) soon after `flag` is set.
    #[must_use]
    pub fn with_cancel_flag(self, flag: Arc<AtomicBool>) -> Self {
        Self { cancel: Some(flag), ..self }
    }

    /// The kernel in use.
    pub fn kernel(&self) -> Kernel {
        self.kernel
    }

    /// How many threads work at once.
    pub fn threads(&self) -> usize {
        match &self.threads {
            Threads::Caller => 1,
            #[cfg(feature = "node")]
            Threads::CurrentPool => rayon::current_num_threads(),
            #[cfg(feature = "node")]
            Threads::Pool(pool) => pool.current_num_threads(),
        }
    }

    /// Evaluates maps over every window of `cut`, each into its own buffer. The dense ones share
    /// one pass over the input, and so do the look-ups. The same input is added to `tags`.
    /// `stored_bytes` is the size of all the data that the input is a part of.
    pub(crate) fn evaluate<'a>(
        &self,
        (field, stored_bytes): (Field, usize),
        cut: Cut,
        input: &Input,
        maps: impl IntoIterator<Item = (&'a Map<'a>, &'a mut [u8])>,
        tags: &[TagSums],
        write: Write,
    ) -> Result<()> {
        let is_timed = stored_bytes >= trials::SMALLEST_TIMED && !cfg!(target_family = "wasm");
        let mut dense = (Vec::new(), Vec::new());
        let mut look_ups = (Vec::new(), Vec::new());
        for (map, output) in maps {
            match map {
                Map::Dense(map) => dense.extend([(map, output)]),
                Map::Parts(map) => look_ups.extend([(map, output)]),
                Map::Sparse(map) => {
                    let profile = sparse::profile(&**map, cut).filter(|_| is_timed);
                    let heights = &[map.outputs()];
                    let pass =
                        Pass { cut, input: input.clone(), outputs: vec![output], heights, write };
                    self.in_fastest_order(profile, pass, &|engine, mut piece| {
                        let (output, ways) = (piece.outputs.remove(0), engine.ways(&piece));
                        engine.sparse(
                            (field, &**map),
                            piece.cut,
                            &piece.input,
                            output,
                            piece.write,
                            ways,
                        )
                    })?;
                }
                Map::Identity => self.copy(cut, input, output, write)?,
            }
        }
        let shared = |batch: &dyn SharedPass, outputs| {
            let pass = Pass { cut, input: input.clone(), outputs, heights: batch.heights(), write };
            self.in_fastest_order(
                batch.profile(cut).filter(|_| is_timed),
                pass,
                &|engine, piece| {
                    let ways = engine.ways(&piece);
                    engine.run_shared(
                        batch,
                        piece.cut,
                        &piece.input,
                        piece.outputs,
                        piece.write,
                        ways,
                    )
                },
            )
        };
        if dense.0.is_empty() {
            for tags in tags {
                self.add_to_tags(field, tags, (input, cut.bytes), self.threads())?;
            }
        } else {
            shared(&dense::Batch::new(field, (&dense.0, tags), input.messages.clone()), dense.1)?;
        }
        if !look_ups.0.is_empty() {
            shared(&parts::Batch::new(field, &look_ups.0), look_ups.1)?;
        }
        Ok(())
    }

    /// How many parts to split a pass into. More parts than threads lets a fast thread take work from
    /// a slow one.
    fn ways(&self, pass: &Pass) -> usize {
        match self.threads() {
            1 => 1,
            threads => (4 * threads).min(pass.bytes() / BYTES_PER_TASK),
        }
    }

    /// The identity map. Output `m` depends only on message `m`, so even [`Write::Add`] is a copy.
    fn copy(&self, cut: Cut, input: &Input, mut output: &mut [u8], write: Write) -> Result<()> {
        let messages = output.len() / cut.bytes;
        for start in (0..cut.bytes).step_by(cut.width) {
            self.check_cancelled()?;
            let width = cut.width.min(cut.bytes - start);
            let window = output;
            let (window, rest) = window.split_at_mut(messages * width);
            if write != Write::Add && input.messages.len() < messages {
                window.fill(0);
            }
            for message in input.messages.clone() {
                let stored = input.stored(message, start);
                let (row, padding) =
                    window[message * width..][..width].split_at_mut(stored.len().min(width));
                row.copy_from_slice(&stored[..row.len()]);
                padding.fill(0);
            }
            output = rest;
        }
        Ok(())
    }

    pub(crate) fn both(
        &self,
        first: impl FnOnce() -> Result<()> + Send,
        second: impl FnOnce() -> Result<()> + Send,
    ) -> Result<()> {
        let (first, second) = self.join(first, second);
        first.and(second)
    }

    /// Runs `own` on the calling thread, and `other` beside it. With a single thread, `other` comes second.
    #[cfg(feature = "store")]
    pub(crate) fn beside<'s, T>(
        &self,
        own: impl FnOnce() -> T,
        other: impl FnOnce() + Send + 's,
    ) -> T {
        let pool = match &self.threads {
            Threads::Caller => {
                let result = own();
                other();
                return result;
            }
            Threads::CurrentPool => None,
            Threads::Pool(pool) => Some(pool),
        };
        let both = |scope: &rayon::Scope<'s>| {
            scope.spawn(|_| other());
            own()
        };
        match pool {
            None => rayon::in_place_scope(both),
            Some(pool) => pool.in_place_scope(both),
        }
    }

    fn join<T: Send>(
        &self,
        first: impl FnOnce() -> T + Send,
        second: impl FnOnce() -> T + Send,
    ) -> (T, T) {
        match &self.threads {
            Threads::Caller => (first(), second()),
            #[cfg(feature = "node")]
            Threads::CurrentPool => rayon::join(first, second),
            #[cfg(feature = "node")]
            Threads::Pool(pool) => pool.join(first, second),
        }
    }

    /// How many threads are worth using on this much data.
    #[cfg(feature = "client")]
    pub(crate) fn threads_for(&self, bytes: usize) -> usize {
        // Asking a pool for its size would start the global one.
        if bytes < 2 * BYTES_PER_TASK { 1 } else { self.threads().min(bytes / BYTES_PER_TASK) }
    }

    /// Runs `work` on every item, in parallel if they come to enough `bytes`.
    #[cfg(feature = "client")]
    pub(crate) fn for_each<T: Send>(
        &self,
        items: &mut [T],
        bytes: usize,
        work: &(impl Fn(&mut T) + Sync),
    ) {
        if items.len() == 1 || self.threads_for(bytes) == 1 {
            return items.iter_mut().for_each(work);
        }
        let (early, late) = items.split_at_mut(items.len() / 2);
        let half = |items| self.for_each(items, bytes / 2, work);
        self.join(|| half(early), || half(late));
    }

    pub(crate) fn check_cancelled(&self) -> Result<()> {
        let cancelled = self.cancel.as_ref().is_some_and(|flag| flag.load(Ordering::Relaxed));
        ensure!(!cancelled, Cancelled, "the work was cancelled");
        Ok(())
    }
}
