//! A folder that is filled under another name, and appears whole or not at all.

use std::{
    ffi::OsString,
    fs::{self, File, TryLockError},
    io::ErrorKind,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use rustix::fs::{CWD, RenameFlags, renameat_with};

use super::{MANIFEST, PARTIAL, named_node};
use crate::{
    Result,
    error::{Context, ensure, error},
};

/// The folder that holds a path.
pub(crate) fn parent(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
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
        TryLockError::Error(cause) => error!(Io, "{} cannot be locked: {cause}", folder.display()),
    })?;
    // Whoever held the lock before may have renamed the folder.
    let held = handle.metadata()?.ino();
    folder.metadata().is_ok_and(|named| named.ino() == held).then_some(handle).ok_or_else(busy)
}

pub(super) fn sync_folder(folder: &Path) -> Result<()> {
    File::open(folder).and_then(|folder| folder.sync_all()).at(folder)
}

pub(crate) struct Staging {
    path: PathBuf,
    target: PathBuf,
    lock: File,
    /// The lock on a folder that is to be replaced.
    replaced: Option<File>,
    /// Whether `path` is still this writer's to remove.
    owned: bool,
}

impl Staging {
    /// Starts a folder beside `target`, clearing what a killed writer left there.
    pub fn new(target: &Path) -> Result<Self> {
        let target = target.canonicalize().unwrap_or_else(|_| target.components().collect());
        let name = target
            .file_name()
            .ok_or_else(|| error!(Invalid, "{} cannot be written", target.display()))?;
        let mut hidden = OsString::from(".");
        hidden.extend([name, PARTIAL.as_ref()]);
        let path = target.with_file_name(hidden);
        fs::create_dir_all(&path).at(&target)?;
        ensure!(!path.is_symlink(), Invalid, "{} is a link: remove it", path.display());
        let staging = Self { lock: lock(&path)?, path, target, replaced: None, owned: true };
        for entry in fs::read_dir(&staging.path)? {
            let entry = entry?;
            let remove =
                if entry.file_type()?.is_dir() { fs::remove_dir_all } else { fs::remove_file };
            remove(entry.path()).at(&staging.path)?;
        }
        Ok(staging)
    }

    /// Starts a folder that may replace an empty one, or with `force` one that holds only files
    /// whose names pass `is_ours`. Nothing else is ever deleted.
    pub fn replacing(target: &Path, force: bool, is_ours: impl Fn(&str) -> bool) -> Result<Self> {
        let mut staging = Self::new(target)?;
        if !staging.target.exists() {
            return Ok(staging);
        }
        let (lock, shown) = (lock(&staging.target)?, target.display());
        for entry in fs::read_dir(&staging.target).at(target)? {
            let (entry, name) = entry.map(|entry| (entry.file_type(), entry.file_name()))?;
            ensure!(
                force || !name.to_str().is_some_and(&is_ours),
                Invalid,
                "{shown} exists: choose another name, or replace it with --force"
            );
            ensure!(
                !entry?.is_dir() && name.to_str().is_some_and(&is_ours),
                Invalid,
                "{shown} holds {name:?}, which vsum did not write and will not delete: choose another folder"
            );
        }
        staging.replaced = Some(lock);
        Ok(staging)
    }

    pub fn for_store(target: &Path, force: bool) -> Result<Self> {
        Self::replacing(target, force, |name| {
            name == MANIFEST || named_node(name).is_some() || name.contains(PARTIAL)
        })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Puts the folder in place in one step. Its files have been synced.
    pub fn commit(mut self) -> Result<()> {
        self.lock.sync_all().at(&self.target)?;
        match fs::rename(&self.path, &self.target) {
            Ok(()) => self.owned = false,
            // The old folder takes the hidden name, under its own lock, and goes when this is dropped.
            Err(cause)
                if self.replaced.is_some()
                    && matches!(
                        cause.kind(),
                        ErrorKind::DirectoryNotEmpty | ErrorKind::AlreadyExists
                    ) =>
            {
                renameat_with(CWD, &self.path, CWD, &self.target, RenameFlags::EXCHANGE).map_err(
                    |cause| {
                        error!(
                            Io,
                            "{} cannot be replaced in one step ({cause}): choose another name",
                            self.target.display()
                        )
                    },
                )?;
            }
            Err(cause) => return Err(cause).at(&self.target),
        }
        sync_folder(parent(&self.target))
    }
}

impl Drop for Staging {
    fn drop(&mut self) {
        if self.owned {
            // If this fails, the next writer clears it.
            let _ = fs::remove_dir_all(&self.path);
        }
    }
}
