//! Files that are used together, of which there may be more than a process can have open.
//!
//! A store may have 1,024 shards, and many systems allow 256 or 1,024 open files. `docs/stores.md` promises
//! that such a store works all the same.

use std::{
    fs::File,
    io::{self, Read},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
    sync::Arc,
};

use rustix::process::{Resource, getrlimit};
use vsum_engine::unstable::files::Stamp;

/// Whether the file at this index in a group, such as a store's shards, may stay open.
///
/// A group gets a quarter of the limit on open files: `repair` reads one group while it writes
/// another, and other files must be opened too.
pub(crate) fn may_stay_open(index: usize) -> bool {
    getrlimit(Resource::Nofile).current.is_none_or(|limit| (index as u64) < limit / 4)
}

/// A file that stays open if the limit on open files allows, and is otherwise opened for each use.
pub(crate) enum Handle {
    Open(Arc<File>),
    Closed { path: PathBuf, stamp: Stamp, writable: bool },
}

impl From<File> for Handle {
    fn from(file: File) -> Self {
        Self::Open(Arc::new(file))
    }
}

impl Handle {
    /// Takes the file that was opened from `path`, and is at `index` in its group.
    pub fn for_reading(file: File, path: &Path, index: usize) -> io::Result<Self> {
        Self::new(file, path, index, false)
    }

    /// Like [`Handle::for_reading`], for a file that is being written.
    pub fn for_writing(file: File, path: &Path, index: usize) -> io::Result<Self> {
        Self::new(file, path, index, true)
    }

    fn new(file: File, path: &Path, index: usize, writable: bool) -> io::Result<Self> {
        let metadata = file.metadata()?;
        // A pipe always stays open, since closing it would lose its data.
        if may_stay_open(index) || !metadata.is_file() {
            return Ok(file.into());
        }
        Ok(Self::Closed { path: path.to_owned(), stamp: metadata.into(), writable })
    }

    /// The open file. Its position is not kept from one use to the next.
    pub fn open(&self) -> io::Result<Arc<File>> {
        match self {
            Self::Open(file) => Ok(Arc::clone(file)),
            Self::Closed { path, stamp, writable } => {
                let file = File::options().read(!writable).write(*writable).open(path)?;
                if !stamp.is_same_file(file.metadata()?.into()) {
                    let shown = path.display();
                    return Err(io::Error::other(format!("{shown} was replaced while in use")));
                }
                Ok(Arc::new(file))
            }
        }
    }

    /// A reader of the whole file. Nothing may have been read from the file before.
    pub fn into_reader(self) -> impl Read {
        Reader { handle: self, position: 0 }
    }
}

struct Reader {
    handle: Handle,
    position: u64,
}

impl Read for Reader {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let count = match &mut self.handle {
            // This may be a pipe, which cannot be read at a position.
            Handle::Open(file) => file.read(bytes)?,
            closed => closed.open()?.read_at(bytes, self.position)?,
        };
        self.position += count as u64;
        Ok(count)
    }
}
