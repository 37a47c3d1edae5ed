//! Verifies whatever is at a path.

use std::path::Path;

use vsum_engine::unstable::bulk::EngineExt;

use super::{FeedFolder, MANIFEST, Problem, Store, holdings, inspect::verify_shard};
use crate::{
    Engine, Result,
    error::{Context, Note},
};

/// What was found by reading every byte of a store, a feed, a node's folder or a lone shard.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Verified {
    /// The files that have something wrong.
    pub problems: Vec<Problem>,
    /// Warnings, such as that the versions in a node's folder do not form one chain.
    pub notes: Vec<Note>,
    /// Whether the path is a store or a feed, which may have enough to [repair](Store::repair) itself.
    pub has_all_nodes: bool,
}

impl Verified {
    /// Works out which of those the path is, and verifies it. Of a feed, it reads the newest release. It sees
    /// that a release has a signature, but cannot tell whose.
    ///
    /// # Errors
    ///
    /// Damage is no error. Otherwise as for [`Store::open`] and [`Store::verify`].
    pub fn at(path: impl AsRef<Path>, engine: &Engine) -> Result<Self> {
        let path = path.as_ref();
        if !path.is_dir() && !path.ends_with(MANIFEST) {
            path.metadata().at(path)?;
            let fault = verify_shard(path, engine).err();
            engine.check_cancelled()?;
            let problems = Vec::from_iter(fault.map(|cause| Problem {
                path: path.to_owned(),
                node: None,
                cause,
            }));
            return Ok(Self { problems, notes: Vec::new(), has_all_nodes: false });
        }
        if let Some(shards) = holdings::shards_in(path) {
            let (problems, notes) = holdings::verify(path, shards, engine)?;
            return Ok(Self { problems, notes, has_all_nodes: false });
        }
        let store = Store::open(path)?.with_engine(engine.clone());
        let (mut problems, mut notes) = (store.verify()?, Vec::new());
        if let Some(release) = store.release() {
            problems.extend(FeedFolder(path.to_owned()).check_release(release.number).err());
            notes.extend_from_slice(store.typed_notes());
        }
        Ok(Self { problems, notes, has_all_nodes: true })
    }
}
