//! The shards that a server answers from: one file, all that a folder holds, or those of a feed's releases.

use std::sync::Arc;

use vsum_engine::unstable::files::ShardHeader;

use super::{
    choice::Choice,
    folder::Folder,
    follow::Shelf,
    front::Front,
    refusal::Refusal,
    watched::{Opened, Watched},
};
use crate::feed::Release;

pub(super) enum Served {
    File(Watched),
    Folder(Folder),
    Followed(Arc<Shelf>),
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
    /// The shard that matches best. The caller must check that it is the one that was asked for.
    pub fn choose(&self, choice: Choice) -> Result<Chosen, Refusal> {
        let opened = match self {
            Self::Front(front) => return Ok(Chosen::Front(front.clone())),
            Self::Folder(folder) => return folder.choose(choice).map(Chosen::File),
            Self::File(file) => file.current(),
            Self::Followed(shelf) => shelf.shard(choice.store_id).and_then(|file| file.current()),
        };
        opened.map(Chosen::File).map_err(Refusal::unavailable)
    }

    /// The id of the newest later version of a store, if the node holds one.
    pub fn newest_version(&self, store_id: [u8; 16]) -> Option<[u8; 16]> {
        match self {
            Self::Folder(folder) => folder.newest_version(store_id),
            Self::File(_) | Self::Followed(_) | Self::Front(_) => None,
        }
    }

    pub fn newest_release(&self) -> Option<Release> {
        if let Self::Followed(shelf) = self { shelf.newest_release() } else { None }
    }
}
