//! Checks that the newest release in a feed, or in a node's folder, has all of its files.

use vsum_engine::unstable::bulk::EngineExt;

use super::folder::{FeedFile, FeedFolder, hash_file};
use crate::{
    Engine, Problem, Result,
    error::{ensure, error},
    feed::{Document, StoreRecord},
    store::shard_path,
};

impl FeedFolder {
    /// The release, if it can be read and has a signature. Whose that is cannot be told without the key.
    pub fn check_release(&self, number: u64) -> Result<Document, Problem> {
        let read = || {
            let signed = self.read_release(number)?;
            signed.signer(&[]).and_then(|_| Document::parse(&signed.json))
        };
        read().map_err(|cause| Problem {
            path: self.path(FeedFile::Release(number)),
            node: None,
            cause,
        })
    }

    /// For a node's folder: each store of the newest release must have the shard that was signed.
    pub fn check_followed(&self, engine: &Engine) -> Result<Vec<Problem>> {
        let Some(&number) = self.numbers()?.last() else { return Ok(Vec::new()) };
        let stores = match self.check_release(number) {
            Ok(document) => document.stores,
            Err(problem) => return Ok(vec![problem]),
        };
        let problems = stores.iter().filter_map(|store| self.check_store(store, engine)).collect();
        engine.check_cancelled().map(|()| problems)
    }

    fn check_store(&self, store: &StoreRecord, engine: &Engine) -> Option<Problem> {
        let (folder, nodes) = (self.store(store.id.0), self.nodes_held(store.id.0));
        let [node] = nodes[..] else {
            let cause = match nodes.len() {
                0 => error!(Io, "the shard of this store is missing"),
                _ => error!(
                    Invalid,
                    "it has several nodes' shards, as only a feed may, and there is no `latest`"
                ),
            };
            return Some(Problem { path: folder, node: None, cause });
        };
        let path = shard_path(&folder, node);
        let check = || {
            let is_signed = store.shards.get(node) == Some(&hash_file(&path, engine)?);
            ensure!(is_signed, Malformed, "it is not the shard that the release names");
            Ok(())
        };
        check().err().map(|cause| Problem { path, node: Some(node), cause })
    }
}
