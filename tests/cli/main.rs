//! The `vsum` binary, used as a person would.

mod cases;
mod demo;
mod departures;
mod descriptions;
mod files;
mod fixtures;
mod folders;
mod inputs;
mod keyed;
mod large_inputs;
mod lists;
mod lookups;
mod maintenance;
mod manifests;
mod network;
mod nodes;
mod overwrites;
mod server;
mod shell;
mod tables;
mod tls;
mod versions;
mod wire;
