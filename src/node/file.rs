//! An open shard file, and its memory map.

use std::{
    fs::{File, Metadata},
    io::Read,
    os::unix::fs::{FileExt, MetadataExt},
    path::Path,
};

use memmap2::{Mmap, MmapOptions};

use super::format::{self, BLOCK, ShardHeader};
use crate::{Result, error::ensure};

/// Enough of a file's metadata to notice that it was replaced, cut or written to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Stamp([u64; 5]);

impl From<Metadata> for Stamp {
    fn from(file: Metadata) -> Self {
        Self([file.dev(), file.ino(), file.len(), file.mtime() as u64, file.mtime_nsec() as u64])
    }
}

#[derive(Debug)]
pub(crate) struct ShardFile {
    file: File,
    pub stamp: Stamp,
    pub header: ShardHeader,
}

impl ShardFile {
    pub fn open(path: &Path) -> Result<Self> {
        // Opening a pipe would block.
        ensure!(path.metadata()?.is_file(), Invalid, "this is not a file, so not a shard");
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        let mut block = Vec::with_capacity(BLOCK);
        (&file).take(BLOCK as u64).read_to_end(&mut block)?;
        let header = ShardHeader::parse(&block)?;
        header.check_length(metadata.len())?;
        Ok(Self { file, stamp: metadata.into(), header })
    }

    /// Maps the file up to the end of its data, from the start so that huge pages line up.
    #[allow(unsafe_code)]
    pub fn map(&self) -> Result<Mmap> {
        let end = format::data(self.header.shape).end;
        // SAFETY: sound while nobody changes the file in place, which `Shard::open` asks of its
        // caller: vsum itself only ever renames a finished file over a shard. No address is
        // computed from the mapped bytes, and `check_unchanged` runs before and after each use.
        Ok(unsafe { MmapOptions::new().len(end).map(&self.file) }?)
    }

    /// Fills `bytes` from `offset` in the data.
    pub fn read(&self, offset: usize, bytes: &mut [u8]) -> Result<()> {
        let position = format::data(self.header.shape).start + offset;
        self.file.read_exact_at(bytes, position as u64).or_else(|error| {
            self.check_unchanged()?;
            Err(error.into())
        })
    }

    pub fn check_unchanged(&self) -> Result<()> {
        let metadata = self.file.metadata()?;
        self.header.check_length(metadata.len())?;
        ensure!(
            self.stamp == metadata.into(),
            Malformed,
            "the shard was changed in place while it was open"
        );
        Ok(())
    }
}
