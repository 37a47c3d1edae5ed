//! Runs plans over bulk data: tiling, batches and threads. It knows no scheme.

mod buffer;
#[cfg(feature = "client")]
mod circuit;
mod dense;
mod input;
mod sparse;

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use crate::{
    Field, Kernel, Result,
    error::ensure,
    kernel::Write,
    plan::{Cut, Map},
};
pub(crate) use buffer::Buffer;
pub(crate) use input::{Input, Messages, PADDING};

/// Less input than this is not worth handing to another thread.
const BYTES_PER_TASK: usize = 256 << 10;

/// A kernel is given about this many multiplies at most, so that cancelling is soon noticed.
const WORK_PER_JOB: usize = 1 << 30;

/// Answers queries: a choice of kernel and threads, and nothing else. It is cheap to clone.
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
    threads: Threads,
    cancel: Option<Arc<AtomicBool>>,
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

    pub(crate) fn threads(&self) -> usize {
        match &self.threads {
            Threads::Caller => 1,
            #[cfg(feature = "node")]
            Threads::CurrentPool => rayon::current_num_threads(),
            #[cfg(feature = "node")]
            Threads::Pool(pool) => pool.current_num_threads(),
        }
    }

    /// Evaluates maps over every window of `cut`, each into its own buffer. The dense ones share
    /// one pass over the input.
    pub(crate) fn evaluate<'a>(
        &self,
        field: Field,
        cut: Cut,
        input: &Input,
        maps: impl IntoIterator<Item = (&'a Map<'a>, &'a mut [u8])>,
        write: Write,
    ) -> Result<()> {
        // More parts than threads lets a fast thread take work from a slow one.
        let ways = match self.threads() {
            1 => 1,
            threads => (4 * threads).min(input.messages.len() * cut.bytes / BYTES_PER_TASK),
        };
        let (mut dense, mut outputs) = (Vec::new(), Vec::new());
        for (map, output) in maps {
            match map {
                Map::Dense(map) => {
                    dense.push(map);
                    outputs.push(output);
                }
                Map::Sparse(map) => {
                    self.sparse((field, &**map), cut, input, output, write, ways)?
                }
                Map::Identity => self.copy(cut, input, output, write)?,
            }
        }
        if dense.is_empty() {
            return Ok(());
        }
        self.dense(&dense::Batch::new(field, &dense), cut, input, outputs, write, ways)
    }

    /// The identity map. Only one message ever adds to an output, so adding is copying.
    fn copy(&self, cut: Cut, input: &Input, mut output: &mut [u8], write: Write) -> Result<()> {
        let messages = output.len() / cut.bytes;
        for start in (0..cut.bytes).step_by(cut.width) {
            self.check_cancelled()?;
            let (width, window) = (cut.width.min(cut.bytes - start), output);
            let (window, rest) = window.split_at_mut(messages * width);
            if write != Write::Add && input.messages.len() < messages {
                window.fill(0);
            }
            for message in input.messages.clone() {
                window[message * width..][..width]
                    .copy_from_slice(&input.tail(message, start)[..width]);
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
        let (first, second) = match &self.threads {
            Threads::Caller => (first(), second()),
            #[cfg(feature = "node")]
            Threads::CurrentPool => rayon::join(first, second),
            #[cfg(feature = "node")]
            Threads::Pool(pool) => pool.join(first, second),
        };
        first.and(second)
    }

    fn check_cancelled(&self) -> Result<()> {
        let cancelled = self.cancel.as_ref().is_some_and(|flag| flag.load(Ordering::Relaxed));
        ensure!(!cancelled, Cancelled, "the answer was cancelled");
        Ok(())
    }
}
