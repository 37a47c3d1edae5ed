//! What the tests, benchmarks and fuzz targets of `vsum` share.

pub mod cluster;
pub mod forgery;

pub use vsum_engine::unstable::testing::{definition, reference};
