//! Every rule of talking to nodes, with no I/O and no clock.
//!
//! A [`Cluster`] stands for a store's nodes and the version of the store that is in use. Each of its
//! operations gives a [`Session`], which says what to send to whom, and is told what came back and
//! what time it is. A *driver* moves the bytes and decides nothing. The feature `remote` has one
//! for tokio, and the browser package has one for `fetch`.
//!
//! The rules, whose reasons are in `docs/privacy.md`:
//!
//! - No server is given two queries, and plain HTTP stays on this machine.
//! - A manifest from a URL is confirmed by other nodes before any name, key or weight touches it.
//! - So is a release: by its signature, its name, its expiry, its number and the age of any later one.
//! - No query leaves until enough nodes have said that they hold the right shards.
//! - Every answer is received at its own node's pace, and decoded only once every exchange is over.
//! - A look-up by key follows the nodes to a newer version, and fails if it cannot.
//! - Once a node has been contacted, a mistake gets a dummy request, and is reported afterwards.

// `versions` and `releases` choose what to ask about, `round` and `claim` decide whether a node may be sent
// its query, and `quorum` when to go on without it. `fetch` has what stands in for a request that cannot be
// made, `transfer` the limits on one response, and `address` the guards on URLs. The `tests` run these against
// simulated nodes on a simulated clock, with seeded schedules of late, silent, lying and changing nodes.

mod address;
mod answers;
mod claim;
mod cluster;
#[cfg(feature = "http")]
mod download;
mod endpoint;
mod exchange;
mod fetch;
mod lookup;
mod machine;
mod memory;
mod operations;
mod pin;
mod profile;
pub(crate) mod protocol;
mod quorum;
mod releases;
mod round;
mod source;
mod spool;
mod status;
#[cfg(all(test, feature = "remote", feature = "store"))]
mod tests;
mod transfer;
mod versions;
mod wire;

#[cfg(feature = "remote")]
pub(crate) use self::{
    address::{Address, Host},
    exchange::Peer,
    spool::{File, Scratch},
};
pub use self::{
    answers::Answers,
    cluster::Cluster,
    endpoint::Endpoint,
    exchange::{Exchange, ExchangeId, Head},
    machine::{Session, Step},
    memory::Memory,
    operations::Opened,
    profile::Profile,
    status::Status,
};
