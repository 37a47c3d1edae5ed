//! What a node says of itself, and whether that fits a store or a release, and a query.

use serde::Deserialize;
use vsum_engine::unstable::wire::Kind;

use crate::{
    Error, Manifest, Query, Result,
    error::{ensure, error},
    feed::ReleaseId,
    manifest::{json::HexBytes, names::excerpt},
};

/// A release that a node says it holds: its number and its id.
pub(super) type Listed = (u64, ReleaseId);

/// What a round asks the nodes about.
#[derive(Clone)]
pub(super) enum Subject {
    Store(Manifest),
    /// A store that each node must name as its newest, without being told which is meant.
    Newest(Manifest),
    /// A published list by its name, and once it has been chosen, the release that is wanted.
    List(String, Option<Listed>),
}

/// The members of a node's description of a store or a list that a client reads.
#[derive(Deserialize)]
pub(super) struct Claim {
    store_id: Option<HexBytes<16>>,
    /// Any text but the right checksum is a mismatch, so it is not parsed.
    #[serde(default)]
    manifest_checksum: String,
    node: usize,
    max_query_bytes: u64,
    #[serde(default)]
    query_kinds: Vec<u32>,
    /// A later version that the node holds too.
    pub newest_store_id: Option<HexBytes<16>>,
    /// The published list that the store is a part of, if it is a feed's.
    list: Option<String>,
    #[serde(default)]
    pub releases: Vec<Listed>,
    /// Releases that superseded those. The node can send their documents, but need not have their shards.
    #[serde(default)]
    pub successors: Vec<Listed>,
}

fn not_a_node() -> Error {
    error!(Malformed, "it does not describe itself as a vsum node")
}

impl Claim {
    pub fn parse(json: &[u8]) -> Result<Self> {
        serde_json::from_slice(json).map_err(|_| not_a_node())
    }

    /// The newest release that the node says it holds.
    pub fn newest_release(&self) -> Option<Listed> {
        self.releases.iter().copied().max_by_key(|(number, _)| *number)
    }

    /// Checks that the node holds its own shard of this very store or release.
    pub fn vouch_for(&self, subject: &Subject, node: usize) -> Result<()> {
        ensure!(
            Kind::ALL.iter().all(|&kind| self.query_kinds.contains(&(kind as u32))),
            Version,
            "it runs an older vsum: its operator must upgrade"
        );
        match subject {
            Subject::Store(manifest) | Subject::Newest(manifest) => {
                self.vouch_for_store(manifest, matches!(subject, Subject::Newest(_)))?;
            }
            Subject::List(_, wanted) => {
                let (newest, _) = self.newest_release().ok_or_else(not_a_node)?;
                if let Some(wanted @ (number, _)) = wanted {
                    ensure!(
                        self.releases.contains(wanted),
                        Stale,
                        "it lacks release {number}, and its newest is {newest}"
                    );
                }
            }
        }
        ensure!(
            self.node == node,
            Mismatch,
            "it holds shard {}: give each node once, in shard order",
            self.node
        );
        Ok(())
    }

    fn vouch_for_store(&self, manifest: &Manifest, must_be_newest: bool) -> Result<()> {
        let HexBytes(store_id) = self.store_id.ok_or_else(not_a_node)?;
        if let Some(list) = &self.list {
            return Err(error!(
                Invalid,
                "it serves the published list {:?}, which a manifest alone may show only in part or out of \
                 date: give the list's profile",
                excerpt(list)
            ));
        }
        let (is_same, other) = (store_id == manifest.shape().store_id(), hex::encode(store_id));
        ensure!(is_same || !must_be_newest, Stale, "its newest store is {other}");
        ensure!(
            is_same,
            Stale,
            "it holds a shard of another store, {other}, and none of this manifest's: if the store was \
             updated, get the manifest of the version that all the nodes hold"
        );
        ensure!(
            self.manifest_checksum.eq_ignore_ascii_case(&hex::encode(manifest.checksum())),
            Mismatch,
            "its shard belongs to another manifest"
        );
        Ok(())
    }

    /// Checks that the node would take this query.
    pub fn admit(&self, query: &Query) -> Result<()> {
        let (limit, bytes) = (self.max_query_bytes, query.as_bytes().len() as u64);
        ensure!(
            bytes <= limit,
            Limit,
            "it takes queries of {limit} bytes, and this one has {bytes}"
        );
        Ok(())
    }
}
