//! What a node says that it holds.

use serde::Serialize;
use vsum_engine::unstable::{files::ShardHeader, wire::Kind};

use crate::{feed::ReleaseId, manifest::json::HexBytes};

/// The body of `GET /v1/node`. Later releases may add members.
#[derive(Serialize)]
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
    pub query_kinds: Vec<u32>,
    /// The id of the newest later version of this store, if the node holds one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub newest_store_id: Option<HexBytes<16>>,
    /// The published list that the store is a part of, if it is a feed's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub list: Option<String>,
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
            query_kinds: query_kinds(),
            newest_store_id: None,
            list: None,
        }
    }
}

/// The body of `GET /v1/list/NAME`. Later releases may add members.
#[derive(Serialize)]
pub(crate) struct ListDescription {
    node: usize,
    max_query_bytes: u64,
    query_kinds: Vec<u32>,
    /// The number and the id of each release that a client may choose.
    releases: Vec<(u64, ReleaseId)>,
    /// For each of those releases that has been superseded, the first later release with other data.
    successors: Vec<(u64, ReleaseId)>,
}

impl ListDescription {
    pub fn new(
        node: usize,
        max_query_bytes: u64,
        [releases, successors]: [Vec<(u64, ReleaseId)>; 2],
    ) -> Self {
        Self { node, max_query_bytes, query_kinds: query_kinds(), releases, successors }
    }
}

fn query_kinds() -> Vec<u32> {
    Kind::ALL.map(|kind| kind as u32).into()
}
