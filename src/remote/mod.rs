//! Asks nodes over HTTP and TLS, with calls that block.
//!
//! A [`Driver`] runs any [session](crate::session). [`Remote`] is the short way for a caller that
//! already has a manifest that it trusts.

mod cache;
mod connect;
mod driver;
mod exchange;
mod nodes;
mod profile;
mod runtime;
mod tls;

pub use self::{cache::Cache, driver::Driver, nodes::Remote};
