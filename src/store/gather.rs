//! Finds the files to store, arranges them in messages, and reads them.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    io::{BufReader, Read},
    path::{Path, PathBuf},
};

use walkdir::WalkDir;

use super::{PARTIAL, Source, placement::Placement};
use crate::{
    Field, Result,
    error::{Context, ensure, error},
    manifest::{Contents, contents::File},
    node::file::Stamp,
};

/// A file that is to be stored.
pub(crate) struct Found {
    pub name: String,
    path: PathBuf,
    pub bytes: usize,
    stamp: Stamp,
}

/// The given files, and all files below the given folders except in `store`. Links are followed.
pub(crate) fn find(paths: &[PathBuf], store: &Path) -> Result<Vec<Found>> {
    let (mut found, store) = (Vec::new(), store.canonicalize().ok());
    for root in paths {
        ensure!(
            store.is_none() || root.canonicalize().ok() != store,
            Invalid,
            "{} cannot be both the input and the store",
            root.display()
        );
        let is_output = |entry: &walkdir::DirEntry| {
            let is_store = || entry.path().canonicalize().ok() == store;
            entry.file_type().is_dir()
                && (entry.file_name().to_string_lossy().ends_with(PARTIAL) || is_store())
        };
        root.metadata().at(root)?;
        for entry in WalkDir::new(root)
            .follow_links(true)
            .sort_by_file_name()
            .into_iter()
            .filter_entry(|entry| !is_output(entry))
        {
            let path =
                entry.map_err(|cause| error!(Io, "{cause} (links are followed)"))?.into_path();
            ensure!(
                store.as_deref().is_none_or(|store| !path
                    .canonicalize()
                    .is_ok_and(|path| path.starts_with(store))),
                Invalid,
                "{} lies in the store that would be replaced",
                path.display()
            );
            let metadata = path.metadata().at(&path)?;
            if metadata.is_dir() {
                continue;
            }
            ensure!(metadata.is_file(), Invalid, "{} is not a regular file", path.display());
            let below = path.strip_prefix(root).ok().filter(|below| !below.as_os_str().is_empty());
            let name =
                below.map(Path::as_os_str).or(path.file_name()).and_then(|name| name.to_str());
            let name = name
                .ok_or_else(|| error!(Invalid, "the name of {path:?} is not UTF-8: rename it"))?
                .to_owned();
            found.push(Found {
                name,
                bytes: metadata.len() as usize,
                stamp: metadata.into(),
                path,
            });
        }
    }
    ensure!(!found.is_empty(), Invalid, "there are no files to encode: the folder is empty");
    let mut names = BTreeMap::new();
    for file in &found {
        if let Some(other) = names.insert(Path::new(&file.name), file) {
            return Err(clash(other, file));
        }
    }
    // In this order a name comes just before those that would need it to be a folder.
    let nested =
        names.iter().zip(names.iter().skip(1)).find(|(outer, inner)| inner.0.starts_with(outer.0));
    nested.map_or(Ok(()), |(outer, inner)| Err(clash(outer.1, inner.1)))?;
    Ok(found)
}

fn clash(first: &Found, second: &Found) -> crate::Error {
    let (name, first, second) = (&first.name, first.path.display(), second.path.display());
    error!(
        Invalid,
        "{first} and {second} both need the name {name:?}: give a folder that holds both, or rename one"
    )
}

fn entry(found: &Found, message: usize, offset: usize) -> File {
    File { name: found.name.clone(), message, offset, bytes: found.bytes }
}

pub(crate) fn one_each(found: &[Found]) -> Contents {
    Contents::Files(
        found.iter().enumerate().map(|(message, file)| entry(file, message, 0)).collect(),
    )
}

/// Packs the files into messages as long as the longest: largest first, each where it fits best.
pub(crate) fn packed(found: &[Found]) -> Contents {
    let mut files: Vec<_> = found.iter().map(|file| entry(file, 0, 0)).collect();
    let mut order: Vec<_> = files.iter_mut().collect();
    order.sort_by_key(|file| std::cmp::Reverse(file.bytes));
    // For each message: the room left in it, and its number.
    let (size, mut rooms) = (order[0].bytes, BTreeSet::new());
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
        return Err(error!(Invalid, "--records cuts one file, not {}", found.len()));
    };
    ensure!(file.bytes > 0, Invalid, "{} is empty, so it has no records", file.path.display());
    Ok(Contents::Records { name: file.name.clone(), record_bytes, total_bytes: file.bytes })
}

pub(crate) struct FileSource<'a> {
    found: &'a [Found],
    placement: Placement<'a>,
    /// The file that was read last, and the position in it.
    open: Option<(usize, BufReader<fs::File>, u64)>,
    /// For each file, the bytes that are still to be read.
    unread: Vec<usize>,
}

impl<'a> FileSource<'a> {
    pub fn new(found: &'a [Found], contents: &'a Contents) -> Self {
        let unread = found.iter().map(|file| file.bytes).collect();
        Self { found, placement: Placement::new(contents, Field::GF256), open: None, unread }
    }
}

impl Source for FileSource<'_> {
    fn read(&mut self, message: usize, offset: usize, bytes: &mut [u8]) -> Result<()> {
        let mut filled = 0;
        for span in self.placement.spans(message, offset, bytes.len()) {
            let Found { path, stamp, .. } = &self.found[span.file];
            let (_, reader, position) = match &mut self.open {
                Some(open) if open.0 == span.file => open,
                open => open.insert((
                    span.file,
                    BufReader::with_capacity(64 << 10, fs::File::open(path).at(path)?),
                    0,
                )),
            };
            bytes[filled..span.within.start].fill(0);
            let read = reader
                .seek_relative(span.position.wrapping_sub(*position) as i64)
                .and_then(|()| reader.read_exact(&mut bytes[span.within.clone()]));
            (*position, filled) = (span.position + span.within.len() as u64, span.within.end);
            self.unread[span.file] -= span.within.len();
            if read.is_err() || self.unread[span.file] == 0 {
                let now = Stamp::from(reader.get_ref().metadata().at(path)?);
                ensure!(now == *stamp, Io, "{} changed while it was being encoded", path.display());
            }
            read.at(path)?;
        }
        bytes[filled..].fill(0);
        Ok(())
    }
}
