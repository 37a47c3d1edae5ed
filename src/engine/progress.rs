//! Counts the bytes of a long task on files, and stops the task when the caller cancels it.

use std::{
    io::{self, Read, Seek, SeekFrom},
    sync::atomic::{AtomicU64, Ordering},
};

use super::Engine;
use crate::Result;

impl Engine {
    /// A file whose reads fail once the work is cancelled.
    pub(crate) fn cancelling<F: Read + Seek>(&self, file: F) -> impl Read + Seek {
        Cancelling { engine: self, file }
    }

    /// Starts counting a task of `total` bytes.
    pub(crate) fn progress(&self, total: u64) -> Progress<'_> {
        Progress { engine: self, done: AtomicU64::new(0), total }
    }
}

pub(crate) struct Progress<'a> {
    engine: &'a Engine,
    done: AtomicU64,
    total: u64,
}

impl Progress<'_> {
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

struct Cancelling<'a, F> {
    engine: &'a Engine,
    file: F,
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
