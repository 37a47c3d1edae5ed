//! A node's server, and the client that talks to such servers. `docs/protocol.md` has the routes.

mod client;
mod server;
mod tls;
mod token;

use serde::{Deserialize, Serialize};

use crate::{manifest::json::HexBytes, node::format::ShardHeader, query::Kind};
pub use client::{Endpoint, Remote};
pub use server::{Running, Server, ServerLimits};
use token::Token;

const NODE_ROUTE: &str = "/v1/node";
const QUERY_ROUTE: &str = "/v1/query";
const MANIFEST_ROUTE: &str = "/v1/manifest";
/// Tells a node that holds several shards which to describe: the store's id, a slash, and the node.
const SHARD_HEADER: &str = "vsum-shard";
const BINARY: &str = "application/octet-stream";

/// What a node says that it holds. Later releases may add members.
#[derive(Serialize, Deserialize)]
struct Description {
    store_id: HexBytes<16>,
    manifest_checksum: HexBytes<32>,
    node: usize,
    nodes: usize,
    need: usize,
    field_order: u64,
    messages: usize,
    stripe_bytes: usize,
    max_query_bytes: u64,
    /// The kinds of query that it takes.
    #[serde(default = "basic_kinds")]
    query_kinds: Vec<u32>,
}

/// What a node takes that does not say.
fn basic_kinds() -> Vec<u32> {
    [Kind::Dense, Kind::VSums, Kind::Everything].map(|kind| kind as u32).into()
}

impl Description {
    fn new(header: ShardHeader, max_query_bytes: u64) -> Self {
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
        }
    }
}
