//! An open shard file, mapped or read.

use std::{
    fs::{File, Metadata},
    io::Read,
    ops::Range,
    os::unix::fs::{FileExt, MetadataExt},
    path::Path,
};

use memmap2::{Mmap, MmapOptions};

use super::format::{self, BLOCK, ShardHeader};
use crate::{
    Result,
    engine::{Buffer, Input, Messages},
    error::{Context, ensure},
};

/// A shard that is not mapped is read in pieces of about this size.
const READ_BYTES: usize = 4 << 20;

/// Enough of a file's metadata to notice that it was replaced, cut or written to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Stamp([u64; 5]);

impl From<Metadata> for Stamp {
    fn from(file: Metadata) -> Self {
        Self([file.dev(), file.ino(), file.len(), file.mtime() as u64, file.mtime_nsec() as u64])
    }
}

impl Stamp {
    pub fn is_same_file(self, other: Self) -> bool {
        self.0[..2] == other.0[..2]
    }
}

pub(crate) struct ShardFile {
    file: File,
    map: Option<Mmap>,
    pub stamp: Stamp,
    pub header: ShardHeader,
}

/// Opens a file to read, but not a pipe, which would block.
pub(crate) fn open_regular(path: &Path) -> Result<File> {
    ensure!(
        path.metadata()?.is_file(),
        Invalid,
        "this is a folder or a device, not a file such as a shard"
    );
    Ok(File::open(path)?)
}

/// Reads the header of a file that was just opened.
pub(crate) fn read_header(file: &File) -> Result<ShardHeader> {
    let mut block = Vec::with_capacity(BLOCK);
    file.take(BLOCK as u64).read_to_end(&mut block)?;
    ShardHeader::parse(&block)
}

impl ShardFile {
    pub fn open(path: &Path, mapped: bool) -> Result<Self> {
        Self::open_unnamed(path, mapped).at(path)
    }

    /// Leaves the path out of any error, for errors that go to a client.
    #[allow(unsafe_code)]
    pub fn open_unnamed(path: &Path, mapped: bool) -> Result<Self> {
        let file = open_regular(path)?;
        let (metadata, header) = (file.metadata()?, read_header(&file)?);
        header.check_length(metadata.len())?;
        // From the start of the file, so that huge pages line up.
        let mut options = MmapOptions::new();
        options.len(format::data(header.shape).end);
        // SAFETY: sound while nobody changes the file in place, which `Shard::open` asks of its
        // caller: vsum itself only ever renames a finished file over a shard. No address is
        // computed from the mapped bytes, and `check_unchanged` runs before and after each use.
        let map = mapped.then(|| unsafe { options.map(&file) }).transpose()?;
        Ok(Self { file, map, stamp: metadata.into(), header })
    }

    /// Shows `visit` this range of bytes of every message, in one or more groups of messages.
    pub(super) fn visit(
        &self,
        bytes: Range<usize>,
        mut visit: impl FnMut(&Input) -> Result<()>,
    ) -> Result<()> {
        let shape = self.header.shape;
        self.check_unchanged()?;
        let outcome = match &self.map {
            Some(map) => {
                let storage = Messages::Packed {
                    data: &map[format::data(shape)],
                    stride: shape.stripe_bytes(),
                };
                visit(&Input::new(storage, 0..shape.messages(), bytes))
            }
            None => self.read(bytes, visit),
        };
        self.check_unchanged().and(outcome)
    }

    fn read(&self, bytes: Range<usize>, mut visit: impl FnMut(&Input) -> Result<()>) -> Result<()> {
        let shape = self.header.shape;
        let (stride, step) = (bytes.len(), READ_BYTES.div_ceil(bytes.len()));
        let mut buffer = Buffer::default();
        for first in (0..shape.messages()).step_by(step) {
            let messages = first..shape.messages().min(first + step);
            let data = buffer.reuse(messages.len() * stride);
            // Whole stripes follow each other in the file, so one read takes them all.
            let piece = if stride == shape.stripe_bytes() { data.len() } else { stride };
            for (message, piece) in messages.clone().zip(data.chunks_mut(piece)) {
                let position =
                    format::data(shape).start + message * shape.stripe_bytes() + bytes.start;
                self.file.read_exact_at(piece, position as u64)?;
            }
            visit(&Input::new(Messages::Packed { data, stride }, messages, 0..stride))?;
        }
        Ok(())
    }

    pub(super) fn preferred_span(&self) -> usize {
        if self.map.is_some() { usize::MAX } else { READ_BYTES }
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
