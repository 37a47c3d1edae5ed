//! A node's server, and the client's way to such servers. `docs/protocol.md` has the routes.

mod address;
mod fetch;
mod listen;
mod metrics;
mod remote;
mod routes;
mod scheduler;
mod served;
mod tls;

use serde::{Deserialize, Serialize};

use crate::{manifest::json::HexBytes, node::format::ShardHeader};
pub(crate) use address::Address;
pub(crate) use fetch::fetch;
pub(crate) use listen::{ServerOptions, serve};
pub(crate) use remote::{Remote, Token, agent};
pub(crate) use served::Served;
pub(crate) use tls::tls_acceptor;

const NODE_ROUTE: &str = "/v1/node";
const QUERY_ROUTE: &str = "/v1/query";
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
        }
    }
}
