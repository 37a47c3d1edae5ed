//! A node's server. `listen` accepts, `connection` speaks HTTP, `routes` checks each request, and
//! `scheduler` computes the answers in turn. What is `served` is a file, a `folder`, or a feed to `follow`.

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
