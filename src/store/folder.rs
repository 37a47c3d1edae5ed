//! Listing, locking and syncing a folder.

use std::{
    ffi::OsString,
    fs::{self, File, TryLockError},
    io,
    os::unix::fs::MetadataExt,
    path::Path,
};

use crate::{
    Result,
    error::{Context, ErrorExt, ensure, error},
};

/// The folder that holds a path.
pub(crate) fn parent(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// The names in a folder, sorted.
pub(super) fn names_in(folder: &Path) -> Result<Vec<OsString>> {
    let names = fs::read_dir(folder).at(folder)?.map(|entry| Ok(entry?.file_name()));
    let mut names = names.collect::<io::Result<Vec<_>>>().at(folder)?;
    names.sort();
    Ok(names)
}

/// Whether a path is a folder itself, rather than a link to one.
pub(super) fn is_real_folder(path: &Path) -> bool {
    path.symlink_metadata().is_ok_and(|found| found.is_dir())
}

/// Keeps other writers out of a folder until the handle is dropped, or the process ends.
pub(super) fn lock(folder: &Path) -> Result<File> {
    ensure!(
        folder.metadata().at(folder)?.is_dir(),
        Invalid,
        "{} is not a folder",
        folder.display()
    );
    let handle = File::open(folder).at(folder)?;
    let busy = || error!(Io, "another vsum is writing {}: wait for it to end", folder.display());
    handle.try_lock().map_err(|cause| match cause {
        TryLockError::WouldBlock => busy(),
        TryLockError::Error(cause) => {
            error!(Io, "{} cannot be locked: {cause}", folder.display()).caused_by(cause)
        }
    })?;
    // Whoever held the lock before may have renamed the folder.
    let held = handle.metadata()?.ino();
    folder.metadata().is_ok_and(|named| named.ino() == held).then_some(handle).ok_or_else(busy)
}

pub(crate) fn sync_folder(folder: &Path) -> Result<()> {
    File::open(folder).and_then(|folder| folder.sync_all()).at(folder)
}
