//! A file or folder to write.

use std::{
    fs::File,
    path::{Path, PathBuf},
};

use super::{FileSet, Staging, access::Access, folder::sync_folder, parent};
use crate::{
    Error, Result,
    error::{Context, Setting, ensure},
};

/// Where to write a store, a request, restored files or a result. Any path converts to an `Output`,
/// which by default replaces nothing. What is written appears whole or not at all.
#[derive(Debug, Clone)]
#[must_use]
pub struct Output {
    pub(super) path: PathBuf,
    pub(super) may_replace: bool,
}

impl<P: AsRef<Path>> From<P> for Output {
    fn from(path: P) -> Self {
        Self { path: path.as_ref().to_owned(), may_replace: false }
    }
}

impl Output {
    /// Whether to replace what is there, as `--force` does. The new files keep the old ones' modes.
    pub fn force(self, may_replace: bool) -> Self {
        Self { may_replace, ..self }
    }

    /// Calls `write` on a temporary file, and renames that into place only if `write` succeeds.
    /// Only its owner may read the file, unless it replaces one that others could read.
    ///
    /// If the path exists and may not be replaced, this fails before `write` is called.
    pub fn write_file<T, E: From<Error>>(
        &self,
        write: impl FnOnce(&mut File) -> Result<T, E>,
    ) -> Result<T, E> {
        let path = self.free_place()?;
        let temporary = tempfile::Builder::new().prefix(".vsum-").tempfile_in(parent(&path));
        let mut temporary = temporary.at(&path)?;
        let outcome = write(temporary.as_file_mut())?;
        if let Some(replaced) = Access::of_file(&path).filter(|_| self.may_replace) {
            replaced.give_to(temporary.as_file()).at(&path)?;
        }
        // Sync before the rename, or a power cut could leave an empty file in place of the old one.
        temporary.as_file().sync_all().at(&path)?;
        let placed = if self.may_replace {
            temporary.persist(&path)
        } else {
            temporary.persist_noclobber(&path)
        };
        placed.map_err(|failure| failure.error).at(&path)?;
        // The file is already in place, so a folder that cannot be opened to sync is no failure.
        let _ = sync_folder(parent(&path));
        Ok(outcome)
    }

    /// Checks that a file may be written at this path, and gives the path with links followed.
    fn free_place(&self) -> Result<PathBuf> {
        let shown = self.path.display();
        ensure!(!self.path.is_dir(), Invalid, "{shown} is a folder: name a file");
        ensure!(
            self.path.is_file() || !self.path.exists(),
            Invalid,
            "{shown} is a pipe or a device: name a file"
        );
        ensure!(
            self.may_replace || self.path.symlink_metadata().is_err(),
            Invalid,
            [
                format!("{shown} exists: choose another name, or replace it with "),
                Setting::Force.on()
            ]
        );
        let path = self.path.canonicalize().unwrap_or_else(|_| self.path.clone());
        parent(&path).metadata().at(parent(&path))?;
        Ok(path)
    }

    pub(super) fn staging(&self, set: FileSet) -> Result<Staging> {
        Staging::for_set(set, &self.path, self.may_replace)
    }
}
