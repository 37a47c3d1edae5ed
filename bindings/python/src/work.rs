//! Runs the library's work without the GIL, so that Ctrl-C stops it, and also after a fork.

use std::{
    panic, process,
    sync::{
        Arc, Mutex, PoisonError,
        atomic::{AtomicBool, Ordering},
        mpsc::{self, Receiver, RecvTimeoutError},
    },
    thread,
    time::Duration,
};

use pyo3::{exceptions::PyOSError, prelude::*};
use rayon::{ThreadPool, ThreadPoolBuilder};
use vsum::Engine;

use crate::words;

/// How often the waiting thread lets Python handle its signals.
const SIGNAL_CHECK: Duration = Duration::from_millis(50);

/// Each pool, with the process that started it and the threads that were asked for.
type Pools = Vec<((u32, usize), Arc<ThreadPool>)>;

/// A fork copies a pool without its threads, so each process starts its own, and rayon's global pool is
/// never used. The lock is only taken with the GIL, so no other thread has it during a fork.
static POOLS: Mutex<Pools> = Mutex::new(Vec::new());

/// An engine on so many threads, or on one for each core.
pub fn engine(_: Python, threads: Option<usize>) -> PyResult<Engine> {
    if threads == Some(1) {
        return Ok(Engine::default().single_threaded());
    }
    let key = (process::id(), threads.unwrap_or(0));
    let mut pools = POOLS.lock().unwrap_or_else(PoisonError::into_inner);
    let pool = match pools.iter().find(|(known, _)| *known == key) {
        Some((_, pool)) => pool.clone(),
        None => {
            let pool = ThreadPoolBuilder::new().num_threads(key.1).build();
            let pool = Arc::new(pool.map_err(|cause| PyOSError::new_err(cause.to_string()))?);
            pools.push((key, pool.clone()));
            pool
        }
    };
    Ok(Engine::default().with_pool(pool))
}

/// Runs `work` on another thread. If a signal's handler raises, that cancels the work and waits for it
/// to clean up.
pub fn run<T: Send>(
    py: Python,
    threads: Option<usize>,
    work: impl FnOnce(Engine) -> vsum::Result<T> + Send,
) -> PyResult<T> {
    let cancel = Arc::new(AtomicBool::new(false));
    let engine = engine(py, threads)?.with_cancel_flag(cancel.clone());
    let outcome = py.detach(|| {
        thread::scope(|scope| {
            let (running, ended) = mpsc::channel::<()>();
            let worker = thread::Builder::new().spawn_scoped(scope, move || {
                let _running = running;
                work(engine)
            })?;
            let waited = wait(&ended).inspect_err(|_| cancel.store(true, Ordering::Relaxed));
            let outcome = worker.join().unwrap_or_else(|cause| panic::resume_unwind(cause));
            waited.map(|_| outcome)
        })
    });
    outcome?.or_raise()
}

/// Like [`run`], for work that cannot be cancelled and leaves nothing behind. It is left to end by itself.
pub fn run_or_abandon<T: Send + 'static>(
    py: Python,
    work: impl FnOnce() -> vsum::Result<T> + Send + 'static,
) -> PyResult<T> {
    let (sender, receiver) = mpsc::channel();
    thread::Builder::new().spawn(move || sender.send(work()))?;
    py.detach(move || wait(&receiver))?.expect("the work does not panic").or_raise()
}

/// Waits for a message, or for its sender to go.
fn wait<T>(receiver: &Receiver<T>) -> PyResult<Option<T>> {
    loop {
        match receiver.recv_timeout(SIGNAL_CHECK) {
            // An interpreter that is shutting down has no signals to handle.
            Err(RecvTimeoutError::Timeout) => {
                Python::try_attach(|py| py.check_signals()).unwrap_or(Ok(()))?
            }
            other => return Ok(other.ok()),
        }
    }
}

pub trait OrRaise<T>: Sized {
    /// Turns the library's error into one of the package's exceptions.
    fn or_raise(self) -> PyResult<T> {
        self.or_raise_with(|message| message)
    }

    /// The same, with more words for its message.
    fn or_raise_with(self, reword: impl FnOnce(String) -> String) -> PyResult<T>;
}

impl<T> OrRaise<T> for vsum::Result<T> {
    fn or_raise_with(self, reword: impl FnOnce(String) -> String) -> PyResult<T> {
        self.map_err(|error| {
            let kind = format!("{:?}", error.kind());
            let io_kind = error.io_kind().map(|kind| format!("{kind:?}"));
            Python::attach(|py| {
                let message = reword(words::message(py, error.message()));
                let details = (kind, io_kind, message, error.failed_nodes());
                let made = py
                    .import("vsum._errors")
                    .and_then(|errors| errors.call_method1("from_library", details));
                made.map_or_else(|cause| cause, PyErr::from_value)
            })
        })
    }
}
