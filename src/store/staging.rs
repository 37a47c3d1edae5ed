//! A hidden folder in which output is written, so that nobody sees it until it is whole.

use std::{
    ffi::OsString,
    fs::{self, DirBuilder, File},
    io::{self, ErrorKind},
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
};

use walkdir::WalkDir;

use super::{
    FileSet, PARTIAL,
    access::{Access, seal},
    fileset::shard_access,
    folder::{is_real_folder, lock, names_in, parent, sync_folder},
    replace::{self, READY},
};
use crate::{
    Result,
    error::{Context, ensure, error},
};

pub(crate) struct Staging {
    path: PathBuf,
    target: PathBuf,
    place: Place,
    _lock: File,
    /// Whether dropping this value should remove `path`.
    owned: bool,
}

#[derive(PartialEq)]
enum Place {
    /// The target does not exist, and the hidden folder will become the target.
    Beside,
    /// The target exists, and only gains files. So it keeps its mode and owner, and may be a mount
    /// point, somebody's current folder, or the only folder that this user can write to.
    Inside,
}

impl Staging {
    /// Starts output for a folder that may hold anything, and clears what a killed writer left.
    pub fn new(target: &Path) -> Result<Self> {
        if target.is_dir() { Self::inside(target, lock(target)?) } else { Self::beside(target) }
    }

    /// Starts a set of files for a new or empty folder, or with `force` for one that holds such a
    /// set and nothing else.
    pub fn for_set(set: FileSet, target: &Path, force: bool) -> Result<Self> {
        if !target.is_dir() {
            return Self::beside(target);
        }
        let lock = lock(target)?;
        replace::finish(target)?;
        set.check_replaceable(target, force)?;
        Self::inside(target, lock)
    }

    fn beside(target: &Path) -> Result<Self> {
        let target: PathBuf = target.components().collect();
        let shown = target.display();
        ensure!(target.symlink_metadata().is_err(), Invalid, "{shown} is not a folder");
        let path =
            hidden_sibling(&target).ok_or_else(|| error!(Invalid, "{shown} cannot be written"))?;
        clear_abandoned(&path)?;
        fs::create_dir_all(parent(&path)).and_then(|()| fs::create_dir(&path)).at(&target)?;
        Ok(Self { _lock: lock(&path)?, path, target, place: Place::Beside, owned: true })
    }

    fn inside(target: &Path, lock: File) -> Result<Self> {
        if let Some(sibling) = hidden_sibling(target) {
            // A killed writer may have left this before the target existed. A failure is ignored,
            // since this user may not be allowed to write to the parent.
            let _ = clear_abandoned(&sibling);
        }
        let path = target.join(PARTIAL);
        clear_abandoned(&path)?;
        // Private, since the files that are to be replaced may be more private than their folder.
        DirBuilder::new().mode(0o700).create(&path).at(target)?;
        Ok(Self { path, target: target.to_owned(), place: Place::Inside, _lock: lock, owned: true })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Replaces the target's set of files. A kill leaves either the old set or the new one, whole.
    pub fn commit_set(mut self, set: FileSet) -> Result<()> {
        if self.place == Place::Beside {
            return self.commit_tree();
        }
        let other_shard = shard_access(&self.target)?;
        for name in names_in(&self.path)? {
            seal(&self.path.join(&name), set.access_for(&self.target.join(&name), other_shard))?;
        }
        // The hidden folder gets the target's access, so that after a kill the target's users can
        // read these files and finish moving them.
        let access = Access::from(self.target.metadata().at(&self.target)?);
        seal(&self.path, Some(access.with_all_rights_for_owner()))?;
        fs::rename(&self.path, self.target.join(READY)).at(&self.target)?;
        self.owned = false;
        replace::finish(&self.target)
    }

    /// Adds files and folders to the target. A kill leaves each file old or new, and whole.
    pub fn commit_tree(mut self) -> Result<()> {
        for entry in WalkDir::new(&self.path) {
            let staged = entry.map_err(io::Error::from)?.into_path();
            let name = staged.strip_prefix(&self.path).expect("the walk starts there");
            seal(&staged, Access::of_file(&self.target.join(name)).filter(|_| staged.is_file()))?;
        }
        if self.place == Place::Inside {
            return merge(&self.path, &self.target);
        }
        ensure!(
            !self.target.exists(),
            Io,
            "{} was created by another program meanwhile: try again",
            self.target.display()
        );
        fs::rename(&self.path, &self.target).at(&self.target)?;
        self.owned = false;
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

fn hidden_sibling(target: &Path) -> Option<PathBuf> {
    let mut name = OsString::from(".");
    name.extend([target.file_name()?, PARTIAL.as_ref()]);
    Some(target.with_file_name(name))
}

/// Removes a hidden folder, unless its writer is still alive.
fn clear_abandoned(hidden: &Path) -> Result<()> {
    ensure!(!hidden.is_symlink(), Invalid, "{} is a link: remove it", hidden.display());
    if hidden.exists() {
        let _lock = lock(hidden)?;
        fs::remove_dir_all(hidden).at(hidden)?;
    }
    Ok(())
}

/// Moves all that is in `source` into `target`. Folders that exist there are filled, not replaced.
fn merge(source: &Path, target: &Path) -> Result<()> {
    for name in names_in(source)? {
        let from = source.join(&name);
        let to = target.join(&name);
        if is_real_folder(&to) && from.is_dir() {
            merge(&from, &to)?;
            continue;
        }
        match fs::rename(&from, &to) {
            // A folder below the target may be a mount point.
            Err(cause) if cause.kind() == ErrorKind::CrossesDevices => copy_across(&from, &to)?,
            renamed => renamed.at(&to)?,
        }
    }
    sync_folder(target)
}

/// Stands in for a rename from one file system to another. Each file still appears whole.
fn copy_across(from: &Path, to: &Path) -> Result<()> {
    if from.is_dir() {
        fs::create_dir(to).at(to)?;
        return merge(from, to);
    }
    let mut original = File::open(from).at(from)?;
    let mut copy = tempfile::Builder::new().prefix(PARTIAL).tempfile_in(parent(to)).at(to)?;
    io::copy(&mut original, copy.as_file_mut()).at(to)?;
    seal(copy.path(), Access::of_file(from))?;
    copy.persist(to).map(drop).map_err(|failure| failure.error).at(to)
}
