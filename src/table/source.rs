//! Lets a pipe be read any number of times, as a file can.

use std::{
    fs::File,
    io::{self, Read, Seek, SeekFrom, Write},
    path::Path,
};

use crate::{Result, error::Context};

const COPY: &str = "a working copy of the input";

/// The bytes of a file or a pipe.
///
/// A pipe is copied to an unnamed file only as far as it has been read, so input that is refused early
/// is not copied whole. Seeking reaches only that far too.
pub(super) struct Source {
    file: File,
    /// The part of a pipe that is not in `file` yet. It is `None` once the pipe has ended.
    pipe: Option<Box<dyn Read>>,
}

impl Source {
    /// The copy of a pipe goes in `scratch`.
    pub fn open(path: &Path, scratch: &Path) -> Result<Self> {
        let file = File::open(path)?;
        if file.metadata()?.is_file() {
            Ok(Self { file, pipe: None })
        } else {
            Self::of_pipe(file, scratch)
        }
    }

    pub fn of_pipe(pipe: impl Read + 'static, scratch: &Path) -> Result<Self> {
        Ok(Self { file: tempfile::tempfile_in(scratch).about(COPY)?, pipe: Some(Box::new(pipe)) })
    }
}

impl Read for Source {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read(bytes)?;
        let Some(pipe) = self.pipe.as_mut().filter(|_| count == 0 && !bytes.is_empty()) else {
            return Ok(count);
        };
        // The readers above this one do not all try again after a signal.
        let count = loop {
            match pipe.read(bytes) {
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                outcome => break outcome?,
            }
        };
        if count == 0 {
            self.pipe = None;
        }
        self.file.write_all(&bytes[..count]).about(COPY).map_err(io::Error::other)?;
        Ok(count)
    }
}

impl Seek for Source {
    fn seek(&mut self, position: SeekFrom) -> io::Result<u64> {
        self.file.seek(position)
    }
}
