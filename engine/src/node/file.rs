//! An open shard file, mapped or read.

use std::{
    fs::{File, Metadata},
    io::Read,
    ops::Range,
    os::unix::fs::{FileExt, MetadataExt},
    path::{Path, PathBuf},
};

use memmap2::{Mmap, MmapOptions};

use super::format::{BLOCK, ShardHeader};
use crate::{
    Result,
    error::{Context, ensure},
    run::{Buffer, Input, Stripes},
};

/// A shard that is not mapped is read in pieces of about this size.
const READ_BYTES: usize = 4 << 20;

/// Enough of a file's metadata to notice that it was replaced, cut or written to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Stamp([u64; 5]);

impl From<Metadata> for Stamp {
    fn from(file: Metadata) -> Self {
        Self([file.dev(), file.ino(), file.len(), file.mtime() as u64, file.mtime_nsec() as u64])
    }
}

impl Stamp {
    /// Whether both are of one inode, whatever has been written to it.
    pub fn is_same_file(self, other: Self) -> bool {
        self.0[..2] == other.0[..2]
    }
}

/// A shard's file, whose header and length have been checked.
pub struct ShardFile {
    backing: Backing,
    /// The file's metadata when it was opened.
    pub stamp: Stamp,
    /// What the file's first block says.
    pub header: ShardHeader,
}

enum Backing {
    Unmapped(File),
    Mapped(Mmap, File),
    /// The map outlives the closed file, which is now watched through its path.
    MappedAndClosed(Mmap, PathBuf),
}

/// Opens a file to read, but not a pipe, which would block.
pub fn open_regular(path: &Path) -> Result<File> {
    ensure!(
        path.metadata()?.is_file(),
        Invalid,
        "this is a folder or a device, not a file such as a shard"
    );
    Ok(File::open(path)?)
}

/// Reads the header of a file that was just opened.
pub fn read_header(file: &File) -> Result<ShardHeader> {
    let mut block = Vec::with_capacity(BLOCK);
    file.take(BLOCK as u64).read_to_end(&mut block)?;
    ShardHeader::parse(&block)
}

impl ShardFile {
    /// Opens a shard, and maps it if `mapped` is set.
    pub fn open(path: &Path, mapped: bool) -> Result<Self> {
        Self::open_unnamed(path, mapped).at(path)
    }

    /// Like [`ShardFile::open`], but leaves the path out of any error, for errors that go to a client.
    #[allow(unsafe_code)]
    pub fn open_unnamed(path: &Path, mapped: bool) -> Result<Self> {
        let file = open_regular(path)?;
        let metadata = file.metadata()?;
        let header = read_header(&file)?;
        header.check_length(metadata.len())?;
        // Map from the start of the file, not of the data, so that huge pages line up.
        let mut options = MmapOptions::new();
        options.len(header.layout().data().end);
        // SAFETY: sound while nobody changes the file in place, which `Shard::open` asks of its
        // caller: vsum itself only ever renames a finished file over a shard. If it is changed all
        // the same, no bounds depend on the mapped bytes, and `check_unchanged` discards the result.
        let map = mapped.then(|| unsafe { options.map(&file) }).transpose()?;
        #[cfg(target_os = "linux")]
        map.iter().for_each(|map| super::readahead::advise(map, header.shape));
        let backing = match map {
            Some(map) => Backing::Mapped(map, file),
            None => Backing::Unmapped(file),
        };
        Ok(Self { backing, stamp: metadata.into(), header })
    }

    /// Another handle on the file that was opened, even if another file has since taken its name. After
    /// [`ShardFile::without_descriptor`] it can only open the path again.
    pub fn clone_file(&self) -> std::io::Result<File> {
        match &self.backing {
            Backing::Unmapped(file) | Backing::Mapped(_, file) => file.try_clone(),
            Backing::MappedAndClosed(_, path) => File::open(path),
        }
    }

    /// Where the whole memory map lies, if there is one. It is not a reference, since another process
    /// could change the file.
    pub fn map(&self) -> Option<*const [u8]> {
        match &self.backing {
            Backing::Mapped(map, _) | Backing::MappedAndClosed(map, _) => Some(&raw const **map),
            Backing::Unmapped(_) => None,
        }
    }

    /// Frees the descriptor of a shard that was mapped from `path`, for a process with many shards.
    pub fn without_descriptor(self, path: &Path) -> Self {
        let backing = match self.backing {
            Backing::Mapped(map, _) => Backing::MappedAndClosed(map, path.to_owned()),
            other => other,
        };
        Self { backing, ..self }
    }

    /// Calls `visit` with this range of bytes of some messages' stripes, in one or more groups of messages.
    pub(super) fn visit(
        &self,
        held: Range<usize>,
        bytes: Range<usize>,
        mut visit: impl FnMut(&Input) -> Result<()>,
    ) -> Result<()> {
        let ShardHeader { shape, cells, .. } = self.header;
        self.check_unchanged()?;
        let outcome = match &self.backing {
            Backing::Mapped(map, _) | Backing::MappedAndClosed(map, _) => {
                let data = &map[self.position(held.start, 0)..];
                let storage = Stripes::Packed { data, stride: shape.stripe_bytes() };
                visit(&Input::new(storage, cells, held, bytes))
            }
            Backing::Unmapped(file) => self.read(file, held, bytes, visit),
        };
        self.check_unchanged().and(outcome)
    }

    fn read(
        &self,
        file: &File,
        held: Range<usize>,
        bytes: Range<usize>,
        mut visit: impl FnMut(&Input) -> Result<()>,
    ) -> Result<()> {
        let ShardHeader { shape, cells, .. } = self.header;
        let (stride, stored) = (bytes.len(), cells.stored_bytes(bytes.len()));
        let step = READ_BYTES.div_ceil(stored);
        let mut buffer = Buffer::default();
        for first in held.clone().step_by(step) {
            let messages = first..held.end.min(first + step);
            let data = buffer.reuse(messages.len() * stored);
            // Whole stripes follow each other in the file, so one read takes them all.
            let piece = if stride == shape.stripe_bytes() { data.len() } else { stored };
            for (message, piece) in messages.clone().zip(data.chunks_mut(piece)) {
                file.read_exact_at(piece, self.position(message, bytes.start) as u64)?;
            }
            let input = Input::new(Stripes::Packed { data, stride }, cells, messages, 0..stride);
            visit(&input.starting_at(bytes.start))?;
        }
        Ok(())
    }

    /// Where the symbol at `offset` in a message's stripe lies in the file.
    fn position(&self, message: usize, offset: usize) -> usize {
        let ShardHeader { shape, cells, .. } = self.header;
        self.header.layout().data().start
            + cells.stored_bytes(message * shape.stripe_bytes() + offset)
    }

    pub(super) fn preferred_span(&self) -> usize {
        if matches!(self.backing, Backing::Unmapped(_)) { READ_BYTES } else { usize::MAX }
    }

    pub(crate) fn check_unchanged(&self) -> Result<()> {
        let metadata = match &self.backing {
            Backing::Unmapped(file) | Backing::Mapped(_, file) => file.metadata()?,
            Backing::MappedAndClosed(_, path) => match path.metadata() {
                Ok(found) if self.stamp.is_same_file(found.clone().into()) => found,
                // A file that was deleted or renamed over stays as it was for those who map it.
                _ => return Ok(()),
            },
        };
        self.header.check_length(metadata.len())?;
        ensure!(
            self.stamp == metadata.into(),
            Malformed,
            "the shard was changed in place while it was open"
        );
        Ok(())
    }
}
