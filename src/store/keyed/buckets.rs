//! Lists of bytes that are added to in any order, and may be too long for memory.

use std::{fs::File, io::Write, os::unix::fs::FileExt, path::Path};

use crate::{Result, error::Context};

/// What all the buckets together keep in memory.
const MEMORY_BYTES: usize = if cfg!(test) { 4 << 10 } else { 64 << 20 };
pub(super) const WORKING_FILE: &str = "a working file beside the store";

pub(super) struct Buckets {
    /// The file has no name, so a killed process leaves nothing behind.
    file: File,
    file_bytes: u64,
    buckets: Vec<Bucket>,
}

#[derive(Clone, Default)]
struct Bucket {
    /// The position and the length of each run that has gone to the file.
    runs: Vec<(u64, usize)>,
    rest: Vec<u8>,
}

impl Buckets {
    pub fn new(count: usize, folder: &Path) -> Result<Self> {
        let file = tempfile::tempfile_in(folder).about(WORKING_FILE)?;
        Ok(Self { file, file_bytes: 0, buckets: vec![Bucket::default(); count] })
    }

    /// Adds a record, which is given in parts.
    pub fn push(&mut self, bucket: usize, record: &[&[u8]]) -> Result<()> {
        let room = MEMORY_BYTES / self.buckets.len();
        let Bucket { runs, rest } = &mut self.buckets[bucket];
        record.iter().for_each(|part| rest.extend_from_slice(part));
        // Stopping short of `room` keeps the vector from doubling once more.
        if rest.len() > room - room / 8 {
            self.file.write_all(rest).about(WORKING_FILE)?;
            runs.push((self.file_bytes, rest.len()));
            self.file_bytes += rest.len() as u64;
            rest.clear();
            rest.shrink_to(room);
        }
        Ok(())
    }

    /// Passes a bucket to `visit` in runs of whole records, in the order in which they were added.
    pub fn read(&self, bucket: usize, mut visit: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let Bucket { runs, rest } = &self.buckets[bucket];
        let mut run = Vec::new();
        for &(position, bytes) in runs {
            run.resize(bytes, 0);
            self.file.read_exact_at(&mut run, position).about(WORKING_FILE)?;
            visit(&run)?;
        }
        visit(rest)
    }

    /// Reads a bucket, and then frees its memory.
    pub fn drain(&mut self, bucket: usize, visit: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        self.read(bucket, visit)?;
        self.buckets[bucket] = Bucket::default();
        Ok(())
    }
}
