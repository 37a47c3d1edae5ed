//! Lets a pipe be read any number of times, as a file can.

use std::{
    fs::File,
    io::{self, Read, Seek, SeekFrom, Write},
    path::Path,
};

use super::gzip::{GZIP, Gunzip};
use crate::{Result, error::Context};

const COPY: &str = "a working copy of the input";

/// The bytes of a file or a pipe, unpacked if they are in gzip.
///
/// A pipe is copied to an unnamed file only as far as it has been read, so input that is refused early
/// is not copied whole. Seeking reaches only that far too.
pub(super) struct Source {
    file: File,
    /// The part of a pipe that is not in `file` yet. It is `None` once the pipe has ended.
    pipe: Option<Box<dyn Read + Send>>,
}

impl Source {
    /// The copy of a pipe goes in `scratch`.
    pub fn open(path: &Path, scratch: &Path) -> Result<Self> {
        let file = File::open(path)?;
        let is_file = file.metadata()?.is_file();
        if is_file { Self { file, pipe: None } } else { Self::of_pipe(file, scratch)? }
            .unpacked(scratch)
    }

    pub fn of_stdin(scratch: &Path) -> Result<Self> {
        Self::of_pipe(io::stdin(), scratch)?.unpacked(scratch)
    }

    fn of_pipe(pipe: impl Read + Send + 'static, scratch: &Path) -> Result<Self> {
        Ok(Self { file: tempfile::tempfile_in(scratch).about(COPY)?, pipe: Some(Box::new(pipe)) })
    }

    /// The same bytes, unless they are in gzip. What is unpacked goes to a file in `scratch`.
    fn unpacked(mut self, scratch: &Path) -> Result<Self> {
        let mut start = Vec::new();
        (&mut self).take(GZIP.len() as u64).read_to_end(&mut start)?;
        self.rewind()?;
        if start == GZIP { Self::of_pipe(Gunzip::new(self), scratch) } else { Ok(self) }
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
