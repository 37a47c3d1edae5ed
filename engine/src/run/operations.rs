//! What encoders and decoders ask of an engine, beside answers.

use std::sync::atomic::{AtomicBool, Ordering};

use super::{BYTES_PER_TASK, Engine};
use crate::{
    Cells, Field, Result,
    error::ensure,
    field::FieldExt,
    kernel::{Gather, Order, Product, Rows, Write},
};

/// An [`Engine`]'s kernels and threads, for work that is not a query.
///
/// The arithmetic runs on the calling thread, and panics if a row is too short. `multiply` reads the
/// same rows whatever the coefficients are, so those may be secret. `gather` skips a row whose
/// coefficient is zero.
pub trait EngineExt {
    /// Writes to each output the sum of the inputs, times that output's row of `coefficients`.
    fn multiply(
        &self,
        field: Field,
        coefficients: &[&[u8]],
        inputs: Rows,
        outputs: &mut [&mut [u8]],
        write: Write,
    );

    /// `outputs = matrix * inputs`, for the [packed rows](crate::field::Matrix::packed_rows) of a matrix.
    fn apply(&self, field: Field, matrix: &[Vec<u8>], inputs: &[&[u8]], outputs: &mut [&mut [u8]]) {
        let coefficients: Vec<_> = matrix.iter().map(Vec::as_slice).collect();
        self.multiply(field, &coefficients, Rows::Listed(inputs), outputs, Write::Replace);
    }

    /// `sum += addend`
    fn add(&self, field: Field, addend: &[u8], sum: &mut [u8]) {
        self.multiply(field, &[&field.pack(&[1])], Rows::Listed(&[addend]), &mut [sum], Write::Add);
    }

    /// Computes sums that each have a few rows of their own, as a decoder's formulas do.
    fn gather(&self, field: Field, job: Gather);

    /// Writes the symbol that each cell stands for. There must be room for exactly those.
    fn widen(&self, cells: Cells, stored: &[u8], symbols: &mut [u8]);

    /// How many threads are worth using on this much data.
    fn threads_for(&self, bytes: usize) -> usize;

    /// Runs `work` on every item, in parallel if they come to enough `bytes`.
    fn for_each<T: Send>(&self, items: &mut [T], bytes: usize, work: &(impl Fn(&mut T) + Sync));

    /// Runs two tasks to their ends, in parallel if it can, and gives the first error.
    fn both(
        &self,
        first: impl FnOnce() -> Result<()> + Send,
        second: impl FnOnce() -> Result<()> + Send,
    ) -> Result<()>;

    /// Runs `own` on the calling thread, and `other` beside it. With a single thread, `other` comes second.
    fn beside<T>(&self, own: impl FnOnce() -> T, other: impl FnOnce() + Send) -> T;

    /// Fails once the [cancel flag](Engine::with_cancel_flag) is set.
    fn check_cancelled(&self) -> Result<()>;

    /// Calls the [observer](Engine::with_progress), if there is one.
    fn report_progress(&self, done: u64, total: u64);

    /// The same engine with no observer, for work beside a task that reports its own progress.
    fn unobserved(&self) -> Self;
}

impl EngineExt for Engine {
    fn multiply(
        &self,
        field: Field,
        coefficients: &[&[u8]],
        inputs: Rows,
        outputs: &mut [&mut [u8]],
        write: Write,
    ) {
        let order = Order::USUAL;
        let job = Product { inputs, coefficients, first: 0, outputs, write, shared: &[], order };
        self.kernel.product(field, Cells::Wide, job);
    }

    fn gather(&self, field: Field, job: Gather) {
        self.kernel.gather(field, job);
    }

    fn widen(&self, cells: Cells, stored: &[u8], symbols: &mut [u8]) {
        self.kernel.widen(cells, stored, symbols);
    }

    fn threads_for(&self, bytes: usize) -> usize {
        // Small work does not ask rayon how many threads it has, since that would start its global pool.
        if bytes < 2 * BYTES_PER_TASK { 1 } else { self.threads().min(bytes / BYTES_PER_TASK) }
    }

    fn for_each<T: Send>(&self, items: &mut [T], bytes: usize, work: &(impl Fn(&mut T) + Sync)) {
        if items.len() == 1 || self.threads_for(bytes) == 1 {
            return items.iter_mut().for_each(work);
        }
        let (early, late) = items.split_at_mut(items.len() / 2);
        let half = |items| self.for_each(items, bytes / 2, work);
        self.threads.join(|| half(early), || half(late));
    }

    fn both(
        &self,
        first: impl FnOnce() -> Result<()> + Send,
        second: impl FnOnce() -> Result<()> + Send,
    ) -> Result<()> {
        let (first, second) = self.threads.join(first, second);
        first.and(second)
    }

    fn beside<T>(&self, own: impl FnOnce() -> T, other: impl FnOnce() + Send) -> T {
        self.threads.beside(own, other)
    }

    fn check_cancelled(&self) -> Result<()> {
        let is_set = |flag: &AtomicBool| flag.load(Ordering::Relaxed);
        ensure!(!self.cancel.as_deref().is_some_and(is_set), Cancelled, "the work was cancelled");
        Ok(())
    }

    fn report_progress(&self, done: u64, total: u64) {
        if let Some(observer) = &self.observer {
            observer.0(done, total);
        }
    }

    fn unobserved(&self) -> Self {
        Self { observer: None, ..self.clone() }
    }
}
