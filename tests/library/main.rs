//! The public API, used as an embedder or a client author would.

mod batches;
mod bins;
mod decoding;
mod embedding;
mod faults;
#[cfg(feature = "store")]
mod floats;
#[cfg(feature = "store")]
mod frames;
#[cfg(feature = "store")]
mod keyed;
#[cfg(feature = "store")]
mod large_keys;
#[cfg(feature = "store")]
mod large_manifests;
mod lookups;
mod objects;
mod orders;
#[cfg(feature = "http")]
mod parts;
mod privacy;
#[cfg(feature = "store")]
mod records;
mod refusals;
mod schemes;
#[cfg(feature = "http")]
mod stores;
mod sums;
mod tags;
#[cfg(feature = "store")]
mod weights;

use rand::{SeedableRng, rngs::StdRng};
use vsum::{Code, Field};
use vsum_support::cluster;

fn seeded(seed: u64) -> StdRng {
    StdRng::seed_from_u64(seed)
}

/// The Reed-Solomon code of this size over every test field that has room for it.
fn codes(nodes: usize, need: usize) -> impl Iterator<Item = Code> {
    let fields = cluster::reference::fields().into_iter();
    fields.filter_map(move |field| Code::reed_solomon(field, nodes, need).ok())
}

fn bytes_code(nodes: usize, need: usize) -> Code {
    Code::reed_solomon(Field::GF256, nodes, need).unwrap()
}
