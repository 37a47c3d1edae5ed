//! What a node says of itself, and whether that fits a manifest and a query.

use serde::Deserialize;

use crate::{
    Manifest, Query, Result, Scheme,
    error::{Hint, Setting, Value, ensure, error},
    manifest::json::HexBytes,
    query::{Hex, Kind},
};

/// The members of a node's description that a client reads.
#[derive(Deserialize)]
pub(super) struct Claim {
    store_id: HexBytes<16>,
    /// Any text but the right checksum is a mismatch, so it is not parsed.
    manifest_checksum: String,
    node: usize,
    max_query_bytes: u64,
    /// Absent for a node of the first release.
    query_kinds: Option<Vec<u32>>,
    /// A later version that the node holds too.
    pub newest_store_id: Option<HexBytes<16>>,
}

impl Claim {
    pub fn parse(json: &[u8]) -> Result<Self> {
        serde_json::from_slice(json)
            .map_err(|_| error!(Malformed, "it does not describe itself as a vsum node"))
    }

    /// Checks that the node holds its own shard of this very store.
    pub fn vouch_for(&self, manifest: &Manifest, node: usize) -> Result<()> {
        ensure!(
            self.store_id.0 == manifest.shape().store_id(),
            Stale,
            "it holds a shard of another store, {}, and none of this manifest's: if the store was \
             updated, get the manifest of the version that all the nodes hold",
            Hex(&self.store_id.0)
        );
        ensure!(
            self.manifest_checksum.eq_ignore_ascii_case(&Hex(&manifest.checksum()).to_string()),
            Mismatch,
            "its shard belongs to another manifest"
        );
        ensure!(
            self.node == node,
            Mismatch,
            "it holds shard {}: give each node once, in shard order",
            self.node
        );
        Ok(())
    }

    pub fn knows_kind_of(&self, query: &Query) -> bool {
        let first_kinds = [Kind::Dense, Kind::VSums, Kind::Everything].map(|kind| kind as u32);
        self.query_kinds.as_deref().unwrap_or(&first_kinds).contains(&query.kind())
    }

    /// Checks that the node would take this query.
    pub fn admit(&self, query: &Query) -> Result<()> {
        let (limit, bytes) = (self.max_query_bytes, query.as_bytes().len() as u64);
        ensure!(
            bytes <= limit,
            Limit,
            "it takes queries of {limit} bytes, and this one has {bytes}"
        );
        ensure!(
            self.knows_kind_of(query),
            Version,
            [
                "it does not take this kind of query: its operator must upgrade vsum; until then, use ",
                Hint::Set(Setting::Scheme, Value::Text(Scheme::Auto.to_string())),
                " or ",
                Setting::BasicQueries.on(),
            ]
        );
        Ok(())
    }
}
