//! What the tests, benchmarks and fuzz targets share.

#[cfg(feature = "client")]
pub mod cluster;
pub mod definition;
#[cfg(feature = "client")]
pub mod forgery;

pub use vsum::reference;
