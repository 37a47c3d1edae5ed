//! The shards that a server answers from: one file, or all that a folder holds as they come and go.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::{
    choice::Choice,
    folder::Folder,
    front::Front,
    settings::Source,
    watched::{Opened, Watched},
};
use crate::{Result, error::error, node::format::ShardHeader};

pub(super) enum Served {
    File(Watched),
    Folder(Mutex<Folder>),
    Front(Arc<Front>),
}

pub(super) enum Chosen {
    File(Arc<Opened>),
    Front(Arc<Front>),
}

impl Chosen {
    pub fn header(&self) -> ShardHeader {
        match self {
            Self::File(opened) => opened.header,
            Self::Front(front) => front.header,
        }
    }
}

impl Served {
    pub fn open(source: &Source, mapped: bool) -> Result<Self> {
        let path = match source {
            Source::Path(path) => path,
            Source::Front(front) => return Ok(Self::Front(front.clone())),
        };
        if !path.is_dir() {
            return Watched::open(path.to_owned(), mapped).map(Self::File);
        }
        Ok(Self::Folder(Folder::open(path, mapped)?.into()))
    }

    /// The shard that matches best, and of those the newest. The caller must check
    /// that it is the one that was asked for.
    pub fn choose(&self, choice: Choice) -> Result<Chosen> {
        let candidates = match self {
            Self::File(file) => return file.current().map(Chosen::File),
            Self::Front(front) => return Ok(Chosen::Front(front.clone())),
            Self::Folder(folder) => {
                let mut folder = lock(folder);
                folder.scan();
                if let Some(removed) = folder.removed(choice) {
                    return Ok(Chosen::File(removed));
                }
                folder.best(choice)
            }
        };
        // The folder is unlocked by now, since checking a shard that was changed in place takes long.
        let mut outcome = Err(error!(Io, "the node's folder has no shard"));
        for file in candidates {
            outcome = outcome.or_else(|_| file.current());
        }
        outcome.map(Chosen::File)
    }

    /// The id of the newest later version of a store, if the folder held one at its last scan.
    pub fn newest_version(&self, store_id: [u8; 16]) -> Option<[u8; 16]> {
        let Self::Folder(folder) = self else { return None };
        lock(folder).newest_version(store_id)
    }

    /// Closes removed shards, so that their space is freed even if no request comes.
    pub fn tidy(&self) {
        if let Self::Folder(folder) = self {
            lock(folder).scan();
        }
    }
}

fn lock(folder: &Mutex<Folder>) -> MutexGuard<'_, Folder> {
    folder.lock().unwrap_or_else(PoisonError::into_inner)
}
