//! The `vsum` binary, used as a person would.

mod files;
mod fixtures;
mod maintenance;
mod network;
mod server;
mod shell;
mod tables;
