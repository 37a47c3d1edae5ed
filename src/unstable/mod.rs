//! What this project's own command, benchmarks and fuzz targets need. None of it is part of the API.

#[cfg(feature = "bench")]
pub mod bench;
#[cfg(feature = "fuzzing")]
pub mod fuzzing;
