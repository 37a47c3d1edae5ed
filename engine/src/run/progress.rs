//! Counts the bytes of a long task, and stops the task when the caller cancels it.

use std::{
    fmt,
    io::{self, Read, Seek, SeekFrom},
    panic::AssertUnwindSafe,
    sync::atomic::{AtomicU64, Ordering},
};

use super::{Engine, EngineExt};
use crate::Result;

/// The function that [`Engine::with_progress`] was given.
pub(super) struct Observer(pub AssertUnwindSafe<Box<dyn Fn(u64, u64) + Send + Sync>>);

impl Observer {
    pub fn new(observe: impl Fn(u64, u64) + Send + Sync + 'static) -> Self {
        Self(AssertUnwindSafe(Box::new(observe)))
    }
}

impl fmt::Debug for Observer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Observer")
    }
}

/// How far one task has come, which it reports to an engine's [observer](Engine::with_progress).
#[derive(Debug)]
pub struct Progress<'a> {
    engine: &'a Engine,
    done: AtomicU64,
    total: u64,
}

impl<'a> Progress<'a> {
    /// Starts counting a task of `total` bytes.
    pub fn new(engine: &'a Engine, total: u64) -> Self {
        Self { engine, done: AtomicU64::new(0), total }
    }

    /// Counts more bytes as done. It fails if the task was cancelled.
    pub fn advance(&self, bytes: usize) -> Result<()> {
        let done = self.done.fetch_add(bytes as u64, Ordering::Relaxed) + bytes as u64;
        self.engine.report_progress(done, self.total);
        self.engine.check_cancelled()
    }

    /// Counts the bytes as they are read.
    pub fn count<R: Read>(&self, reader: R) -> impl Read {
        Counted { progress: self, reader }
    }
}

struct Counted<'a, R> {
    progress: &'a Progress<'a>,
    reader: R,
}

impl<R: Read> Read for Counted<'_, R> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let count = self.reader.read(bytes)?;
        self.progress.advance(count).map_err(io::Error::other)?;
        Ok(count)
    }
}

/// A file whose reads fail once an engine's work is cancelled.
#[derive(Debug)]
pub struct Cancelling<'a, F> {
    engine: &'a Engine,
    file: F,
}

impl<'a, F> Cancelling<'a, F> {
    /// Wraps a file.
    pub fn new(engine: &'a Engine, file: F) -> Self {
        Self { engine, file }
    }
}

impl<F: Read> Read for Cancelling<'_, F> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        self.engine.check_cancelled().map_err(io::Error::other)?;
        self.file.read(bytes)
    }
}

impl<F: Seek> Seek for Cancelling<'_, F> {
    fn seek(&mut self, position: SeekFrom) -> io::Result<u64> {
        self.file.seek(position)
    }
}
