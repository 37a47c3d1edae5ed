//! What a node's server and its clients agree on. `docs/protocol.md` has the routes.

#[cfg(feature = "http")]
mod description;
#[cfg(feature = "remote")]
pub(crate) mod tls;
mod token;

#[cfg(feature = "http")]
pub(crate) use description::{Description, ListDescription};
pub(crate) use token::Token;

pub(crate) const NODE_ROUTE: &str = "/v1/node";
pub(crate) const QUERY_ROUTE: &str = "/v1/query";
pub(crate) const MANIFEST_ROUTE: &str = "/v1/manifest";
/// It is followed by a list's name, and for one release by its number too.
pub(crate) const LIST_ROUTE: &str = "/v1/list";
/// Tells a node that holds several shards which to describe: the store's id, a slash, and the node.
pub(crate) const SHARD_HEADER: &str = "vsum-shard";
#[cfg(feature = "remote")]
pub(crate) const BINARY: &str = "application/octet-stream";
