//! Who may read a file, carried over from an old file to the one that replaces it.

use std::{
    fs::{File, Metadata, Permissions},
    io,
    os::unix::fs::{MetadataExt, PermissionsExt, fchown},
    path::Path,
};

use crate::{Result, error::Context};

const OWNER_BITS: u32 = 0o700;
const GROUP_BITS: u32 = 0o070;
const OTHER_BITS: u32 = 0o007;
pub(super) const STICKY_BIT: u32 = 0o1000;
/// Set-user-ID and set-group-ID are left out: they were granted to the old contents.
const KEPT_BITS: u32 = STICKY_BIT | OWNER_BITS | GROUP_BITS | OTHER_BITS;

/// The owner, group and mode of a file or folder.
#[derive(Clone, Copy)]
pub(crate) struct Access {
    owner: u32,
    group: u32,
    mode: u32,
}

impl From<Metadata> for Access {
    fn from(found: Metadata) -> Self {
        Self { owner: found.uid(), group: found.gid(), mode: found.mode() & KEPT_BITS }
    }
}

impl Access {
    /// The owner, group and mode of the regular file at `path`, if there is one.
    pub fn of_file(path: &Path) -> Option<Self> {
        path.metadata().ok().filter(Metadata::is_file).map(Self::from)
    }

    pub(super) fn for_owner_alone(self) -> Self {
        Self { mode: self.mode & OWNER_BITS, ..self }
    }

    pub(super) fn with_all_rights_for_owner(self) -> Self {
        Self { mode: self.mode | OWNER_BITS, ..self }
    }

    /// Sets the mode, and the owner and group as far as this user may.
    pub fn give_to(self, file: &File) -> io::Result<()> {
        let current = Self::from(file.metadata()?);
        let mut mode = self.mode;
        if current.group != self.group && fchown(file, None, Some(self.group)).is_err() {
            // The old group cannot be kept, so the file's group gets no more rights than everyone
            // had.
            mode &= !GROUP_BITS | (self.mode & OTHER_BITS) << 3;
        }
        // File systems without modes show one mode for all files, and refuse to set any.
        if current.mode != mode {
            file.set_permissions(Permissions::from_mode(mode))?;
        }
        if current.owner != self.owner {
            // Only root may change a file's owner, so a failure is ignored.
            let _ = fchown(file, Some(self.owner), None);
        }
        Ok(())
    }
}

/// Makes a finished file or folder fit to be renamed into place: gives it `access`, and syncs it.
pub(super) fn seal(path: &Path, access: Option<Access>) -> Result<()> {
    let file = File::open(path).at(path)?;
    if let Some(access) = access {
        access.give_to(&file).at(path)?;
    }
    file.sync_all().at(path)
}
