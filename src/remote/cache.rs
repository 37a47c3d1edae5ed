//! A client's memory of releases, in a folder.

use std::{
    fs::{self, DirBuilder, File},
    io::{self, ErrorKind, Read, Write},
    os::unix::fs::{DirBuilderExt, FileExt},
    path::{Path, PathBuf},
};

use crate::session::Memory;

/// The file with the number of a list's highest release.
const HIGHEST: &str = "highest";
const FILES: &str = "files";

/// A folder in which a client remembers each list's highest release, and keeps its manifests. Any number of
/// processes may share it.
///
/// The default is `vsum` in `XDG_CACHE_HOME`, or else in `~/.cache`. **Once it is deleted, a roll-back to an older
/// release goes unnoticed** until that release expires.
#[derive(Debug, Clone)]
pub struct Cache(Option<PathBuf>);

impl Default for Cache {
    fn default() -> Self {
        Self(xdg::BaseDirectories::with_prefix("vsum").get_cache_home())
    }
}

fn about(path: &Path) -> impl Fn(io::Error) -> io::Error {
    move |cause| io::Error::new(cause.kind(), format!("{}: {cause}", path.display()))
}

/// An empty file is one that another process has only just made.
fn read_number(mut file: &File) -> io::Result<u64> {
    let mut text = String::new();
    Read::by_ref(&mut file).take(32).read_to_string(&mut text)?;
    let damaged = "the memory of releases is damaged: delete this file to start afresh";
    if text.is_empty() { Ok(0) } else { text.trim().parse().map_err(|_| io::Error::other(damaged)) }
}

impl Cache {
    /// A cache in this folder, which is made when it is first needed.
    pub fn new(folder: impl Into<PathBuf>) -> Self {
        Self(Some(folder.into()))
    }

    fn path(&self, list: &str, name: &str) -> Option<PathBuf> {
        Some(self.0.as_ref()?.join(list).join(name))
    }

    /// Like [`Cache::path`], and it makes the list's folders. They are private, since they show which lists
    /// are used.
    fn prepare(&self, list: &str, name: &str) -> io::Result<PathBuf> {
        let no_home = || io::Error::other("there is no home folder: set XDG_CACHE_HOME");
        let files = self.path(list, FILES).ok_or_else(no_home)?;
        DirBuilder::new().recursive(true).mode(0o700).create(&files).map_err(about(&files))?;
        Ok(files.with_file_name(name))
    }
}

impl Memory for Cache {
    fn highest(&self, list: &str) -> io::Result<u64> {
        let Some(path) = self.path(list, HIGHEST) else { return Ok(0) };
        let read = |file: File| file.lock_shared().and_then(|()| read_number(&file));
        match File::open(&path) {
            Err(cause)
                if matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) =>
            {
                Ok(0)
            }
            opened => opened.and_then(read).map_err(about(&path)),
        }
    }

    fn raise(&self, list: &str, number: u64) -> io::Result<()> {
        if self.highest(list)? >= number {
            return Ok(());
        }
        let path = self.prepare(list, HIGHEST)?;
        let write = || {
            let file =
                File::options().read(true).write(true).create(true).truncate(false).open(&path)?;
            file.lock()?;
            // A higher number is never shorter, so one small write replaces all of the old one.
            if read_number(&file)? < number {
                file.write_all_at(format!("{number}\n").as_bytes(), 0)?;
            }
            file.sync_data()
        };
        write().map_err(about(&path))
    }

    fn file(&self, list: &str, name: &str) -> Option<Vec<u8>> {
        fs::read(self.path(list, FILES)?.join(name)).ok()
    }

    fn save_file(&self, list: &str, name: &str, bytes: &[u8]) {
        let save = |folder: PathBuf| {
            let mut file = tempfile::NamedTempFile::new_in(&folder)?;
            file.write_all(bytes)?;
            Ok(file.persist(folder.join(name))?)
        };
        // A file that is not kept is downloaded again.
        let _ = self.prepare(list, FILES).and_then(save);
    }

    fn retain_files(&self, list: &str, names: &[String]) {
        let Some(Ok(entries)) = self.path(list, FILES).map(fs::read_dir) else { return };
        for entry in entries.flatten() {
            if !names.iter().any(|name| entry.file_name() == **name) {
                let _ = fs::remove_file(entry.path());
            }
        }
    }
}
