//! What the tests, benchmarks and fuzz targets share.

#[cfg(feature = "client")]
pub mod cluster;
pub mod definition;

pub use vsum::reference;
