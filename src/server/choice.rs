//! Which shard a request asks for.

use vsum_engine::unstable::files::ShardHeader;

/// The store and the node that a request names, if it names them.
#[derive(Clone, Copy, Default)]
pub(super) struct Choice {
    pub store_id: Option<[u8; 16]>,
    pub node: Option<usize>,
    pub is_query: bool,
    /// Whether it names no store, and must get the newest rather than any.
    pub wants_newest: bool,
}

impl Choice {
    pub const NEWEST: Self =
        Self { store_id: None, node: None, is_query: false, wants_newest: true };

    /// Whether a shard is of the right store, and whether it is the right node's too.
    pub fn matches(self, header: &ShardHeader) -> [bool; 2] {
        let is_store = self.store_id == Some(header.shape.store_id());
        [is_store, is_store && self.node == Some(header.node)]
    }
}
