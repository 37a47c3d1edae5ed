//! x
mod code;
mod engine;
mod node;
mod plan;
mod query;
pub use code::Code;
pub use engine::Engine;
pub use node::Shard;
pub use query::{Limits, Plan, Query, Shape};
mod error;
mod field;
mod kernel;
#[cfg(test)]
mod reference;
pub use error::{Error, ErrorKind, Result};
pub use field::Field;
pub use kernel::Kernel;

pub(crate) fn knob(name: &str, default: usize) -> usize {
    static ALL: std::sync::OnceLock<Vec<(String, usize)>> = std::sync::OnceLock::new();
    let all = ALL.get_or_init(|| {
        std::env::vars()
            .filter_map(|(k, v)| Some((k.strip_prefix("K_")?.to_owned(), v.parse().ok()?)))
            .collect()
    });
    all.iter().find(|k| k.0 == name).map_or(default, |k| k.1)
}
