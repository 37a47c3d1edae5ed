//! Holds the answers between their arrival and their decoding.

use std::{
    io::{self, Read, Seek, SeekFrom, Write},
    ops::Range,
    path::Path,
    sync::{Mutex, PoisonError},
};

use tempfile::SpooledTempFile;

use crate::{Result, error::Context};

/// Answers that come to more than this go to a file.
const MEMORY_BYTES: usize = 16 << 20;

/// A place for every node's answer, all in one buffer or in one file that has no name.
pub(super) struct Spool {
    storage: Mutex<SpooledTempFile>,
    places: Vec<Range<u64>>,
    /// The words that go in front of an error's message.
    subject: String,
}

impl Spool {
    pub fn new(lengths: impl Iterator<Item = u64>, folder: &Path) -> Result<Self> {
        let mut total = 0;
        let place = |length| {
            total += length;
            total - length..total
        };
        let places = lengths.map(place).collect();
        let subject = format!("keeping {total} bytes of answers in {}", folder.display());
        let mut storage = tempfile::spooled_tempfile_in(MEMORY_BYTES, folder);
        storage.set_len(total).about(&subject)?;
        Ok(Self { storage: storage.into(), places, subject })
    }

    /// Stores the bytes at `offset` in a node's answer. They must fit its place.
    pub fn write(&self, node: usize, offset: u64, bytes: &[u8]) -> Result<()> {
        let mut storage = self.storage.lock().unwrap_or_else(PoisonError::into_inner);
        let start = SeekFrom::Start(self.places[node].start + offset);
        storage.seek(start).and_then(|_| storage.write_all(bytes)).about(&self.subject)
    }

    /// A node's answer from `offset` on.
    pub fn reader(&self, node: usize, offset: u64) -> impl Read {
        let Range { start, end } = self.places[node];
        Reader { storage: &self.storage, position: start + offset }.take(end - start - offset)
    }
}

struct Reader<'a> {
    storage: &'a Mutex<SpooledTempFile>,
    position: u64,
}

impl Read for Reader<'_> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let mut storage = self.storage.lock().unwrap_or_else(PoisonError::into_inner);
        storage.seek(SeekFrom::Start(self.position))?;
        let count = storage.read(bytes)?;
        self.position += count as u64;
        Ok(count)
    }
}
