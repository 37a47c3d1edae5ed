//! Replaces the set of files in a folder by plain renames, so that a kill at any step is harmless.
//!
//! The new set lies in a hidden subfolder, whose name says how far the replacement has come:
//!
//! | subfolder       | the current set is                  | work to do                        |
//! |-----------------|-------------------------------------|-----------------------------------|
//! | `.vsum-partial` | the old one                         | write and sync the new files      |
//! | `.vsum-ready`   | the new one, all in the subfolder   | delete the old files that must go |
//! | `.vsum-moving`  | the new one, partly moved up by now | move the other new files up       |
//!
//! The rename to `.vsum-ready` is the commit point. Every later step follows from what is on the
//! disk, so any process can [`finish`] the work. A process that may not write can still [`locate`]
//! each file.

use std::{
    collections::BTreeSet,
    ffi::OsString,
    fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use rustix::process::geteuid;

use super::{
    FileSet, MANIFEST, SECRET,
    access::STICKY_BIT,
    folder::{is_real_folder, lock, names_in, parent, sync_folder},
};
use crate::{
    Result,
    error::{Context, ErrorExt},
};

pub(super) const READY: &str = ".vsum-ready";
pub(super) const MOVING: &str = ".vsum-moving";

/// The subfolder with one of the names above, if a writer of `folder` left one.
fn subfolder(folder: &Path, name: &str) -> Option<PathBuf> {
    let path = folder.join(name);
    let inner = path.symlink_metadata().ok().filter(|found| found.is_dir())?;
    let outer = folder.metadata().ok()?;
    // In a folder such as /tmp anyone can make a subfolder, but must not replace others' files.
    let is_shared = outer.mode() & STICKY_BIT != 0;
    let is_trusted = !is_shared || [outer.uid(), geteuid().as_raw()].contains(&inner.uid());
    // A subfolder that holds anything else is not vsum's, and must not replace anyone's files.
    let names = names_in(&path).ok()?;
    let holds_only = |set: FileSet| names.iter().all(|name| set.includes(name));
    (is_trusted && (holds_only(FileSet::Store) || holds_only(FileSet::Request))).then_some(path)
}

fn unfinished(folder: &Path) -> Option<PathBuf> {
    subfolder(folder, READY).or_else(|| subfolder(folder, MOVING))
}

/// Where the file whose final name is `path` lies: during a replacement, that may be the subfolder.
pub(crate) fn locate(path: &Path) -> PathBuf {
    let name = path.file_name().unwrap_or_default();
    let inside = |stage| subfolder(parent(path), stage).map(|hidden| hidden.join(name));
    inside(READY)
        .or_else(|| inside(MOVING).filter(|unmoved| unmoved.exists()))
        .unwrap_or_else(|| path.to_owned())
}

/// The names in a folder, and those that are still to be moved into it.
pub(super) fn final_names(folder: &Path) -> Result<BTreeSet<OsString>> {
    let mut names = BTreeSet::new();
    if let Some(hidden) = unfinished(folder) {
        names.extend(names_in(&hidden)?);
    }
    names.extend(names_in(folder)?);
    Ok(names)
}

/// Finishes a replacement that is past its commit point, if any. The caller holds the folder's
/// lock.
pub(super) fn finish(folder: &Path) -> Result<()> {
    let outcome = remaining_steps(folder)?.iter().try_for_each(Step::take);
    outcome.map_err(|cause| cause.advise("the new files are safe: mend that, and try again"))
}

/// Finishes a killed writer's replacement on behalf of a reader. A reader that cannot, because
/// the folder is locked or read-only, can still find each file with [`locate`].
pub(crate) fn try_finish(folder: &Path) {
    if unfinished(folder).is_some()
        && let Ok(_lock) = lock(folder)
    {
        let _ = finish(folder);
    }
}

/// One system call, which a kill cannot leave half done.
enum Step {
    Delete(PathBuf),
    Rename {
        from: PathBuf,
        to: PathBuf,
    },
    DeleteEmptyFolder(PathBuf),
    /// Keeps the steps before and after in their order if the power fails.
    Sync(PathBuf),
}

impl Step {
    fn take(&self) -> Result<()> {
        match self {
            Self::Delete(path) => fs::remove_file(path).at(path),
            Self::Rename { from, to } => fs::rename(from, to).at(to),
            Self::DeleteEmptyFolder(path) => fs::remove_dir(path).at(path),
            Self::Sync(folder) => sync_folder(folder),
        }
    }
}

fn remaining_steps(folder: &Path) -> Result<Vec<Step>> {
    let Some(hidden) = unfinished(folder) else { return Ok(Vec::new()) };
    let new_names = names_in(&hidden)?;
    let moving = folder.join(MOVING);
    let sync = || Step::Sync(folder.to_owned());
    let mut steps = vec![sync()];

    if hidden != moving {
        let doomed = old_files_to_delete(folder, &hidden)?;
        steps.extend(doomed.into_iter().map(Step::Delete));
        steps.extend([sync(), Step::Rename { from: hidden, to: moving.clone() }, sync()]);
    }

    // The entry file (manifest or secret) moves last, so that the set is whole once it is there.
    let (entry_file, others): (Vec<_>, Vec<_>) =
        new_names.iter().partition(|&name| name == MANIFEST || name == SECRET);
    let move_up = |name| Step::Rename { from: moving.join(name), to: folder.join(name) };
    for group in [others, entry_file] {
        steps.extend(group.into_iter().map(move_up));
        steps.push(sync());
    }
    steps.push(Step::DeleteEmptyFolder(moving));
    Ok(steps)
}

/// The old files to delete before the new ones move up. A store's files that have a successor stay
/// until they are renamed over, since a server may be watching their names. A request's files are
/// all deleted, the secret first, so that no folder ever shows parts of two requests.
fn old_files_to_delete(folder: &Path, ready: &Path) -> Result<Vec<PathBuf>> {
    let Some(set) = FileSet::found_in(ready) else { return Ok(Vec::new()) };
    let mut names = names_in(folder)?;
    names.retain(|name| set.includes(name) && !is_real_folder(&folder.join(name)));
    if set == FileSet::Store {
        names.retain(|name| !ready.join(name).exists());
    }
    names.sort_by_key(|name| name != set.entry_file());
    Ok(names.iter().map(|name| folder.join(name)).collect())
}

#[cfg(test)]
mod tests;
