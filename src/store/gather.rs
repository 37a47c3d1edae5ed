//! Arranges the files to store in messages, and reads them.

use std::{
    collections::BTreeSet,
    fs,
    io::{BufReader, Read},
    ops::Range,
};

use vsum_engine::unstable::files::Stamp;

use super::{Source, encode::read_one_by_one, file_map::FileMap, find::Found};
use crate::{
    Field, Result,
    error::{Context, Setting, ensure, error},
    manifest::{Contents, contents::File},
};

fn entry(found: &Found, message: usize, offset: usize) -> File {
    File { name: found.name.clone(), message, offset, bytes: found.bytes, stripe_bytes: None }
}

pub(crate) fn one_each(found: &[Found]) -> Contents {
    Contents::Files(
        found.iter().enumerate().map(|(message, file)| entry(file, message, 0)).collect(),
    )
}

/// Packs the files into messages as long as the longest file, by best fit, largest file first.
pub(crate) fn packed(found: &[Found]) -> Contents {
    let mut files: Vec<_> = found.iter().map(|file| entry(file, 0, 0)).collect();
    let mut order: Vec<_> = files.iter_mut().collect();
    order.sort_by_key(|file| std::cmp::Reverse(file.bytes));
    // For each message: the room left in it, and its number.
    let size = order[0].bytes;
    let mut rooms = BTreeSet::new();
    for file in order {
        let (room, message) =
            rooms.range((file.bytes, 0)..).next().copied().unwrap_or((size, rooms.len()));
        rooms.remove(&(room, message));
        rooms.insert((room - file.bytes, message));
        (file.message, file.offset) = (message, size - room);
    }
    Contents::Pack(files)
}

pub(crate) fn records(found: &[Found], record_bytes: usize) -> Result<Contents> {
    let [file] = found else {
        return Err(error!(
            Invalid,
            [Setting::Records, format!(" cuts one file, not {}", found.len())]
        ));
    };
    ensure!(record_bytes > 0, Invalid, "a record needs at least one byte");
    ensure!(file.bytes > 0, Invalid, "{} is empty, so it has no records", file.path.display());
    Ok(Contents::Records {
        name: file.name.clone(),
        record_bytes,
        total_bytes: file.bytes as u64,
        tree: None,
    })
}

/// Files are read in pieces of at least this size.
const READ_BYTES: usize = 64 << 10;

pub(crate) struct FileSource<'a> {
    contents: &'a Contents,
    file_map: FileMap<'a>,
    files: Files<'a>,
    /// Short records, as they lie in their file.
    records: Vec<u8>,
}

impl<'a> FileSource<'a> {
    pub fn new(found: &'a [Found], contents: &'a Contents) -> Self {
        let unread = found.iter().map(|file| file.bytes).collect();
        Self {
            contents,
            file_map: FileMap::new(contents, Field::GF256),
            files: Files { found, open: None, unread },
            records: Vec::new(),
        }
    }
}

impl Source for FileSource<'_> {
    fn read(&mut self, message: usize, offset: usize, bytes: &mut [u8]) -> Result<()> {
        let mut filled = 0;
        for span in self.file_map.spans(message, offset, bytes.len()) {
            bytes[filled..span.within.start].fill(0);
            filled = span.within.end;
            self.files.read(span.file, span.position, &mut bytes[span.within])?;
        }
        bytes[filled..].fill(0);
        Ok(())
    }

    /// Reads many short records at a time, and splits each among the stripes.
    fn read_whole(&mut self, messages: Range<usize>, stripes: &mut [&mut [u8]]) -> Result<()> {
        let &Contents::Records { record_bytes: size @ ..READ_BYTES, total_bytes, .. } =
            self.contents
        else {
            return read_one_by_one(self, messages, stripes);
        };
        let length = stripes[0].len() / messages.len();
        let step = READ_BYTES.div_ceil(size);
        for first in messages.clone().step_by(step) {
            let count = step.min(messages.end - first);
            let stored = (total_bytes as usize - first * size).min(count * size);
            self.records.resize(count * size, 0);
            self.records[stored..].fill(0);
            self.files.read(0, (first * size) as u64, &mut self.records[..stored])?;
            for (index, stripe) in stripes.iter_mut().enumerate() {
                let part = size.min(index * length)..size.min((index + 1) * length);
                let targets = &mut stripe[(first - messages.start) * length..][..count * length];
                if part.len() < length {
                    targets.fill(0);
                }
                for (target, record) in targets.chunks_mut(length).zip(self.records.chunks(size)) {
                    target[..part.len()].copy_from_slice(&record[part.clone()]);
                }
            }
        }
        Ok(())
    }
}

/// Reads the files that were found, and notices if one changes meanwhile.
struct Files<'a> {
    found: &'a [Found],
    /// The file that was read last, and the position in it.
    open: Option<(usize, BufReader<fs::File>, u64)>,
    /// For each file, the bytes that are still to be read.
    unread: Vec<usize>,
}

impl Files<'_> {
    fn read(&mut self, file: usize, start: u64, bytes: &mut [u8]) -> Result<()> {
        let found @ Found { path, stamp, .. } = &self.found[file];
        let (_, reader, position) = match &mut self.open {
            Some(open) if open.0 == file => open,
            open => {
                open.insert((file, BufReader::with_capacity(READ_BYTES, found.open().at(path)?), 0))
            }
        };
        let read = reader
            .seek_relative(start.wrapping_sub(*position) as i64)
            .and_then(|()| reader.read_exact(bytes));
        *position = start + bytes.len() as u64;
        self.unread[file] -= bytes.len();
        if read.is_err() || self.unread[file] == 0 {
            let now = Stamp::from(reader.get_ref().metadata().at(path)?);
            ensure!(now == *stamp, Io, "{} changed while it was being encoded", path.display());
        }
        read.at(path)
    }
}
