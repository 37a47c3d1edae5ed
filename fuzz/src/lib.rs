//! What the fuzz targets share: ways to damage sound files, and to get the damage past checksums.

#[cfg(feature = "formats")]
mod json;

use std::{
    fs,
    path::{Path, PathBuf},
    sync::LazyLock,
};

use arbitrary::Arbitrary;
pub use vsum_engine::unstable::testing::{definition, reference};
use vsum_engine::{Cells, Field};
#[cfg(feature = "formats")]
pub use {
    json::{Edit, edit, forge},
    vsum_support::cluster,
};

pub fn field(choice: u8) -> Field {
    // Making a field proves its modulus prime, which takes longer than most inputs do.
    static FIELDS: LazyLock<Vec<Field>> = LazyLock::new(reference::fields);
    FIELDS[usize::from(choice) % FIELDS.len()]
}

/// Narrow cells if they are wanted and the field has them.
pub fn cells(field: Field, wants_narrow: bool) -> Cells {
    if wants_narrow && field == Field::P61 { Cells::Narrow } else { Cells::Wide }
}

/// The multiplications that an input of this length may ask of the slow reference. Most faults show
/// in small cases, and the fuzzer pays for a large one by finding a use for a long input.
pub fn work_allowed(input_bytes: usize) -> usize {
    600 + 12 * input_bytes
}

pub fn fixture_path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/fixtures").join(name)
}

pub fn fixture(name: &str) -> Vec<u8> {
    fs::read(fixture_path(name)).unwrap()
}

/// The fixtures' requests, each a folder with a secret, queries and answers.
pub fn request(choice: u8) -> &'static str {
    const REQUESTS: [&str; 18] = [
        "v1/listed",
        "v1/mixed",
        "v1/star",
        "v1/everything",
        "v1/column",
        "v2/rounded",
        "v2/bits",
        "v2/point",
        "v2/grouped",
        "v2/paths",
        "v3/binned-keys",
        "v3/binned-records",
        "v3/several",
        "v3/spans",
        "v3/tagged",
        "v3/sums",
        "v4/folded",
        "v4/proven",
    ];
    REQUESTS[usize::from(choice) % REQUESTS.len()]
}

/// Makes the last eight bytes the checksum of the others.
pub fn seal(bytes: &mut [u8]) {
    if let Some((body, stored)) = bytes.split_last_chunk_mut::<8>() {
        *stored = crc_fast::checksum(crc_fast::CrcAlgorithm::Crc64Nvme, body).to_le_bytes();
    }
}

#[derive(Debug, Arbitrary)]
pub enum Damage {
    Flip(u16, u8),
    /// Near the start, where the header is.
    Overwrite(u8, Vec<u8>),
    Cut(u16),
    Extend(Vec<u8>),
    /// Makes a header of 128 or 4096 bytes pass its checksum.
    Reseal(bool),
}

impl Damage {
    pub fn apply(&self, bytes: &mut Vec<u8>) {
        let length = bytes.len();
        match self {
            Self::Flip(at, bits) => bytes
                .iter_mut()
                .skip(usize::from(*at) % length.max(1))
                .take(1)
                .for_each(|byte| *byte ^= bits),
            Self::Overwrite(at, new) => {
                bytes.iter_mut().skip((*at).into()).zip(new).for_each(|(byte, new)| *byte = *new)
            }
            Self::Cut(at) => bytes.truncate((*at).into()),
            Self::Extend(more) => bytes.extend(more),
            Self::Reseal(block) => seal(&mut bytes[..length.min(if *block { 4096 } else { 128 })]),
        }
    }
}
