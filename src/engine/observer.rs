//! Tells the caller how far a long task has come.

use std::{fmt, panic::AssertUnwindSafe, sync::Arc};

use super::Engine;

pub(super) struct Observer(AssertUnwindSafe<Box<dyn Fn(u64, u64) + Send + Sync>>);

impl fmt::Debug for Observer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Observer")
    }
}

impl Engine {
    /// Calls `observe` with the bytes done and the total, as a store is encoded, verified,
    /// repaired or restored, or as answers are fetched. A task of two passes starts again from 0.
    #[must_use]
    pub fn with_progress(self, observe: impl Fn(u64, u64) + Send + Sync + 'static) -> Self {
        Self { observer: Some(Arc::new(Observer(AssertUnwindSafe(Box::new(observe))))), ..self }
    }

    /// The engine for work beside a task that reports its own progress.
    #[cfg(feature = "store")]
    pub(crate) fn unobserved(&self) -> Self {
        Self { observer: None, ..self.clone() }
    }

    pub(crate) fn report_progress(&self, done: u64, total: u64) {
        if let Some(observer) = &self.observer {
            observer.0(done, total);
        }
    }
}
