//! Lets a caller that blocks use connections that do not.

use std::{panic, thread};

use crate::Result;

/// Runs `work` on a runtime of its own. All of its connections are closed when this returns.
pub(super) fn block_on<T: Send>(work: impl AsyncFnOnce() -> Result<T> + Send) -> Result<T> {
    let run = || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let outcome = runtime.block_on(work());
        // A look-up in DNS cannot be interrupted, and need not be waited for.
        runtime.shutdown_background();
        outcome
    };
    // A thread that runs one tokio runtime cannot start another.
    if tokio::runtime::Handle::try_current().is_err() {
        return run();
    }
    thread::scope(|scope| {
        thread::Builder::new()
            .spawn_scoped(scope, run)?
            .join()
            .unwrap_or_else(|cause| panic::resume_unwind(cause))
    })
}
