//! Runs plans over bulk data: tiling, batches and threads. It knows no scheme.
//!
//! A *pass* reads some windows of a shard once. `evaluate` hands each map to `dense`, `sparse` or `parts`,
//! which cut the pass into *jobs* that fit the caches, and call a kernel for each. `trials` finds the
//! order in which those jobs read fastest.

mod buffer;
mod circuit;
mod dense;
mod evaluate;
mod input;
mod matrix;
mod operations;
mod parts;
mod progress;
mod ragged;
mod shared;
mod sparse;
mod tags;
mod threads;
mod trials;

use std::sync::{Arc, atomic::AtomicBool};

pub(crate) use self::{
    buffer::initialise,
    input::{Input, Stripes},
    tags::TagSums,
};
pub use self::{
    buffer::{Buffer, extend},
    input::PADDING,
    operations::EngineExt,
    progress::{Cancelling, Progress},
    trials::warm_up,
};
use self::{progress::Observer, threads::Threads};
use crate::{Kernel, Order};

/// Less input than this is not worth handing to another thread.
const BYTES_PER_TASK: usize = 256 << 10;

/// The bytes that one stage of a pipeline hands to the next. They are few enough to stay in cache.
pub const BATCH_BYTES: usize = 128 << 10;

/// Outputs past this size are written with non-temporal stores, since they would only flush the
/// caches.
pub const CACHE_BYTES: usize = 16 << 20;

/// A kernel is given about this many multiplies at most, so that a cancellation is soon noticed.
const WORK_PER_JOB: usize = 1 << 30;

/// Answers queries: a choice of kernel and threads, and a way to cancel. It is cheap to clone.
///
/// The default uses the fastest kernel, and whichever rayon pool the calling thread is in.
///
/// ```
/// use vsum_engine::{Engine, Kernel};
///
/// let engine = Engine::default().with_kernel("portable".parse()?).single_threaded();
/// assert_eq!(engine.kernel().to_string(), "portable");
/// # Ok::<(), vsum_engine::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
pub struct Engine {
    kernel: Kernel,
    /// `None` if the engine is to find the fastest.
    order: Option<Order>,
    threads: Threads,
    cancel: Option<Arc<AtomicBool>>,
    observer: Option<Arc<Observer>>,
}

impl Engine {
    /// Uses this kernel.
    #[must_use]
    pub fn with_kernel(self, kernel: Kernel) -> Self {
        Self { kernel, ..self }
    }

    /// Reads every shard in this order, and tries no other.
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
    #[cfg(feature = "rayon")]
    #[must_use]
    pub fn with_pool(self, pool: Arc<rayon::ThreadPool>) -> Self {
        Self { threads: Threads::Pool(pool), ..self }
    }

    /// Stops with [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled) soon after `flag` is set.
    #[must_use]
    pub fn with_cancel_flag(self, flag: Arc<AtomicBool>) -> Self {
        Self { cancel: Some(flag), ..self }
    }

    /// Calls `observe` with the bytes done and the total, during the long operations of the crate `vsum`
    /// that use this engine, such as encoding a store. A task of two passes starts again from 0.
    /// Answering a query does not call it.
    #[must_use]
    pub fn with_progress(self, observe: impl Fn(u64, u64) + Send + Sync + 'static) -> Self {
        Self { observer: Some(Arc::new(Observer::new(observe))), ..self }
    }

    /// The kernel in use.
    pub fn kernel(&self) -> Kernel {
        self.kernel
    }

    /// How many threads work at once.
    pub fn threads(&self) -> usize {
        self.threads.count()
    }
}
