//! The sets of files that fill a folder, and are of use only together.

use std::{ffi::OsStr, path::Path};

use super::{
    MANIFEST, PARTIAL,
    access::Access,
    folder::{is_real_folder, names_in},
    named_node,
};
use crate::{
    Result,
    error::{Setting, ensure},
};

pub(crate) const SECRET: &str = "secret";

/// What file systems and desktops put in a folder or on a volume that its user thinks is empty.
const SYSTEM_NAMES: [&str; 7] =
    ["lost+found", ".DS_Store", ".Spotlight-V100", ".Trashes", ".fseventsd", ".snap", ".snapshot"];
/// NFS keeps a replaced file under such a name for as long as a server has the file open.
const NFS_PREFIX: &str = ".nfs";

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum FileSet {
    /// A manifest and shards.
    Store,
    /// A secret and queries, and any answers, which are of no use without that secret.
    Request,
}

impl FileSet {
    /// The kind of set in `folder`, judged by its [key file](Self::key_file).
    pub(super) fn found_in(folder: &Path) -> Option<Self> {
        [Self::Store, Self::Request].into_iter().find(|set| folder.join(set.key_file()).exists())
    }

    /// The file that a reader of the set starts from.
    pub(super) fn key_file(self) -> &'static str {
        match self {
            Self::Store => MANIFEST,
            Self::Request => SECRET,
        }
    }

    pub(super) fn includes(self, name: &OsStr) -> bool {
        let Some(name) = name.to_str() else { return false };
        let is_numbered =
            |prefix| name.strip_prefix(prefix).is_some_and(|node| node.parse::<usize>().is_ok());
        name == self.key_file()
            || match self {
                Self::Store => named_node(name).is_some() || name.contains(PARTIAL),
                Self::Request => is_numbered("query-") || is_numbered("answer-"),
            }
    }

    /// Checks that a folder is empty, or with `force` that it holds only a set of this kind.
    pub(super) fn check_replaceable(self, folder: &Path, force: bool) -> Result<()> {
        let shown = folder.display();
        for name in names_in(folder)? {
            let text = name.to_string_lossy();
            if text == PARTIAL || SYSTEM_NAMES.contains(&&*text) || text.starts_with(NFS_PREFIX) {
                continue;
            }
            ensure!(
                self.includes(&name) && !is_real_folder(&folder.join(&name)),
                Invalid,
                "{shown} holds {name:?}, which vsum did not write and will not delete: choose another folder"
            );
            ensure!(
                force,
                Invalid,
                [
                    format!("{shown} exists: choose another name, or replace it with "),
                    Setting::Force.on()
                ]
            );
        }
        Ok(())
    }

    /// The access for a file that is about to take the name `path`: that of the file it replaces. A
    /// shard that replaces no file gets the access of the other shards, since it holds the same
    /// data.
    pub(super) fn access_for(self, path: &Path, other_shard: Option<Access>) -> Option<Access> {
        let replaced = Access::of_file(path);
        match self {
            Self::Store => replaced.or(other_shard),
            Self::Request => replaced.map(Access::for_owner_alone),
        }
    }
}

/// The owner, group and mode of the first shard in a folder, if it has one.
pub(super) fn shard_access(folder: &Path) -> Result<Option<Access>> {
    let is_shard = |name: &OsStr| name.to_str().and_then(named_node).is_some();
    let mut shards = names_in(folder)?.into_iter().filter(|name| is_shard(name));
    Ok(shards.find_map(|name| Access::of_file(&folder.join(name))))
}
