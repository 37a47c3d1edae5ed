//! What a node's server and its clients agree on. `docs/protocol.md` has the routes.

mod token;

use serde::{Deserialize, Serialize};

use crate::{manifest::json::HexBytes, node::format::ShardHeader, query::Kind};
pub(crate) use token::Token;

pub(crate) const NODE_ROUTE: &str = "/v1/node";
pub(crate) const QUERY_ROUTE: &str = "/v1/query";
pub(crate) const MANIFEST_ROUTE: &str = "/v1/manifest";
/// Tells a node that holds several shards which to describe: the store's id, a slash, and the node.
pub(crate) const SHARD_HEADER: &str = "vsum-shard";
pub(crate) const BINARY: &str = "application/octet-stream";

/// What a node says that it holds. Later releases may add members.
#[derive(Serialize, Deserialize)]
pub(crate) struct Description {
    pub store_id: HexBytes<16>,
    pub manifest_checksum: HexBytes<32>,
    pub node: usize,
    pub nodes: usize,
    pub need: usize,
    pub field_order: u64,
    pub messages: usize,
    pub stripe_bytes: usize,
    pub max_query_bytes: u64,
    /// The kinds of query that it takes.
    #[serde(default = "basic_kinds")]
    pub query_kinds: Vec<u32>,
    /// The id of the newest later version of this store, if the node holds one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub newest_store_id: Option<HexBytes<16>>,
}

/// What a node takes that does not say.
fn basic_kinds() -> Vec<u32> {
    [Kind::Dense, Kind::VSums, Kind::Everything].map(|kind| kind as u32).into()
}

impl Description {
    pub fn new(header: ShardHeader, max_query_bytes: u64) -> Self {
        let ShardHeader { shape, node, nodes, need, manifest_hash, .. } = header;
        Self {
            store_id: HexBytes(shape.store_id()),
            manifest_checksum: HexBytes(manifest_hash),
            node,
            nodes,
            need,
            field_order: shape.field().order(),
            messages: shape.messages(),
            stripe_bytes: shape.stripe_bytes(),
            max_query_bytes,
            query_kinds: Kind::ALL.map(|kind| kind as u32).into(),
            newest_store_id: None,
        }
    }
}
