//! A node's server. `listen` accepts, `connection` speaks HTTP, `routes` checks each request, and
//! `scheduler` computes the answers in turn.

mod certificates;
mod choice;
mod connection;
mod folder;
mod front;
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
mod watched;

pub use self::{
    listen::Running,
    settings::{Server, ServerLimits},
};
