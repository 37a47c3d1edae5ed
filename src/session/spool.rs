//! Holds what has arrived until it is used: in memory, or in a file that the driver provides.

use std::{
    cell::RefCell,
    io::{self, BufReader, Cursor, Read, Seek, SeekFrom, Write},
    ops::Range,
    sync::Arc,
};

use crate::{
    Result,
    client::answers::Body,
    error::{ErrorExt, ensure, error},
};

/// More bytes than this go to a file, if the driver has any.
const MEMORY_BYTES: u64 = 16 << 20;
/// The most that a look-up may hold if the driver has no files, as in a browser.
const MAX_BYTES_WITHOUT_FILES: u128 = 1 << 30;

pub(crate) trait File: Read + Write + Seek + Send {}

impl<T: Read + Write + Seek + Send> File for T {}

/// Where a driver keeps temporary files.
pub(crate) trait Scratch: Send + Sync {
    /// A new, empty file.
    fn create(&self) -> io::Result<Box<dyn File>>;

    /// The place, as an error should name it.
    fn name(&self) -> String;
}

enum Storage {
    Memory(Cursor<Vec<u8>>),
    File(Box<dyn File>),
}

/// Bytes that can be written at any position, and grow as a file does.
pub(super) struct Spool {
    storage: RefCell<Storage>,
    /// It is taken away if it turns out to be unusable.
    scratch: Option<Arc<dyn Scratch>>,
}

impl Spool {
    pub fn new(scratch: Option<Arc<dyn Scratch>>) -> Self {
        Self { storage: Storage::Memory(Cursor::default()).into(), scratch }
    }

    /// A spool that keeps everything in this file.
    #[cfg(feature = "http")]
    pub fn of_file(file: Box<dyn File>) -> Self {
        Self { storage: Storage::File(file).into(), scratch: None }
    }

    /// Refuses an operation that would hold too many bytes, if they would all be in memory.
    pub fn check_room(&self, bytes: u128) -> Result<()> {
        ensure!(
            self.scratch.is_some() || bytes <= MAX_BYTES_WITHOUT_FILES,
            Limit,
            "the look-up would hold {bytes} bytes in memory, past the limit of \
             {MAX_BYTES_WITHOUT_FILES}: ask for fewer keys at once"
        );
        Ok(())
    }

    /// Makes room for all the answers to a request, so that a lack of it shows before they are asked for.
    pub fn reserve(&mut self, bytes: u64) -> Result<()> {
        let reserved = match &self.scratch {
            Some(scratch) if bytes > MEMORY_BYTES => scratch.create().and_then(|mut file| {
                file.seek(SeekFrom::Start(bytes - 1))?;
                file.write_all(&[0])?;
                self.storage = Storage::File(file).into();
                Ok(())
            }),
            _ => self.grow_to(bytes),
        };
        reserved.map_err(|cause| self.explain(cause, bytes))
    }

    pub fn write_at(&mut self, position: u64, bytes: &[u8]) -> Result<()> {
        let written = self.seek(SeekFrom::Start(position)).and_then(|_| self.write_all(bytes));
        written.map_err(|cause| self.explain(cause, position + bytes.len() as u64))
    }

    /// The bytes at each of these places. Those in memory are decoded where they lie.
    pub fn bodies(
        &mut self,
        places: impl Iterator<Item = Option<Range<u64>>>,
    ) -> Vec<Option<Body<'_>>> {
        if matches!(self.storage.get_mut(), Storage::File(_)) {
            let storage = &self.storage;
            let body = |Range { start, end }| {
                let reader = Reader { storage, position: start }.take(end - start);
                // A look-up reads thousands of short sums, which should not take a system call each.
                Body::Reader(Box::new(BufReader::new(reader)))
            };
            return places.map(|place| place.map(body)).collect();
        }
        let Storage::Memory(cursor) = self.storage.get_mut() else { unreachable!("it is no file") };
        let bytes = &cursor.get_ref()[..];
        let body = |Range { start, end }| Body::Memory(&bytes[start as usize..end as usize]);
        places.map(|place| place.map(body)).collect()
    }

    /// All that was written, which is `length` bytes.
    pub fn into_bytes(self, length: u64) -> Result<Vec<u8>> {
        match self.storage.into_inner() {
            Storage::Memory(cursor) => Ok(cursor.into_inner()),
            Storage::File(mut file) => {
                let mut bytes = Vec::new();
                grow(&mut bytes, length)?;
                file.rewind().and_then(|()| file.read_exact(&mut bytes))?;
                Ok(bytes)
            }
        }
    }

    fn grow_to(&mut self, length: u64) -> io::Result<()> {
        let storage = self.storage.get_mut();
        let Storage::Memory(cursor) = storage else { return Ok(()) };
        if let Some(scratch) = self.scratch.as_ref().filter(|_| length > MEMORY_BYTES) {
            // Where no file can be made, memory may still do.
            let Ok(mut file) = scratch.create() else {
                self.scratch = None;
                return grow(cursor.get_mut(), length);
            };
            file.write_all(cursor.get_ref())?;
            file.seek(SeekFrom::Start(cursor.position()))?;
            *storage = Storage::File(file);
            return Ok(());
        }
        grow(cursor.get_mut(), length)
    }

    fn explain(&self, cause: io::Error, bytes: u64) -> crate::Error {
        let place = match &self.scratch {
            Some(scratch) if cause.kind() != io::ErrorKind::OutOfMemory => scratch.name(),
            _ if cause.kind() != io::ErrorKind::OutOfMemory => "a file".into(),
            _ => "memory".into(),
        };
        error!(Io, "keeping {bytes} bytes in {place}: {cause}").caused_by(cause)
    }
}

/// Lengthens a vector with zeros. A server decides the length, so a lack of memory must not abort.
fn grow(bytes: &mut Vec<u8>, length: u64) -> io::Result<()> {
    let length = usize::try_from(length).unwrap_or(usize::MAX).max(bytes.len());
    bytes.try_reserve(length - bytes.len()).map_err(|_| io::ErrorKind::OutOfMemory)?;
    bytes.resize(length, 0);
    Ok(())
}

impl Storage {
    fn file(&mut self) -> &mut dyn File {
        match self {
            Self::Memory(cursor) => cursor,
            Self::File(file) => &mut **file,
        }
    }
}

impl Read for Spool {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        self.storage.get_mut().file().read(bytes)
    }
}

impl Write for Spool {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if let Storage::Memory(cursor) = self.storage.get_mut() {
            let end = cursor.position() + bytes.len() as u64;
            self.grow_to(end)?;
        }
        self.storage.get_mut().file().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.storage.get_mut().file().flush()
    }
}

impl Seek for Spool {
    fn seek(&mut self, position: SeekFrom) -> io::Result<u64> {
        self.storage.get_mut().file().seek(position)
    }
}

/// One of several readers that take turns at one file.
struct Reader<'a> {
    storage: &'a RefCell<Storage>,
    position: u64,
}

impl Read for Reader<'_> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let mut storage = self.storage.borrow_mut();
        storage.file().seek(SeekFrom::Start(self.position))?;
        let count = storage.file().read(bytes)?;
        self.position += count as u64;
        Ok(count)
    }
}
