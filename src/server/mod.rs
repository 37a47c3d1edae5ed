//! A node's server. `listen` accepts, `connection` speaks HTTP, `routes` checks each request, and
//! `scheduler` computes the answers in turn. What is `served` is a file, a `folder`, or a feed to `follow`.
//!
//! One thread runs tokio, for sockets and TLS. Another schedules, and computes each step on the rayon pool. A
//! slow client therefore holds memory that was counted in advance, and no worker. A query whose steps are
//! unusually long goes to a second scheduler with one thread, so that it cannot hold up the rest.

mod certificates;
mod choice;
mod connection;
mod folder;
mod follow;
mod front;
mod list;
mod listen;
mod manifest;
mod metrics;
mod origins;
mod probe;
mod refusal;
mod routes;
mod scheduler;
mod served;
mod settings;
mod sigbus;
mod socket;
mod tokens;
mod watched;

#[cfg(feature = "fuzzing")]
pub(crate) use self::tokens::parse_tokens;
pub use self::{
    follow::Follow,
    listen::Running,
    settings::{Server, ServerLimits},
};
