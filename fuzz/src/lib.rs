//! What the fuzz targets share: ways to damage sound files, and to get the damage past checksums.

#[path = "../../tests/support/cluster.rs"]
pub mod cluster;
#[path = "../../tests/support/definition.rs"]
pub mod definition;

use std::{
    fs,
    path::{Path, PathBuf},
};

use arbitrary::Arbitrary;
use cluster::reference;
use serde_json::Value;
use vsum::Field;

pub fn field(choice: u8) -> Field {
    let fields = reference::fields();
    fields[usize::from(choice) % fields.len()]
}

pub fn fixture_path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/fixtures/v1").join(name)
}

pub fn fixture(name: &str) -> Vec<u8> {
    fs::read(fixture_path(name)).unwrap()
}

/// The fixtures' requests, each a folder with a secret, queries, answers and the result.
pub fn request(choice: u8) -> &'static str {
    ["listed", "mixed", "star", "everything", "column"][usize::from(choice) % 5]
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

/// A change to the member of a JSON document that has this number, counting depth first.
#[derive(Debug, Arbitrary)]
pub struct Edit(u8, Change);

#[derive(Debug, Arbitrary)]
enum Change {
    Small(u8),
    Large(u64),
    Text(String),
    /// Within a string, so that Base64 stays Base64.
    Letter(u16, u8),
    Null,
    Shorten,
    Lengthen,
}

impl Change {
    fn apply(&self, value: &mut Value) {
        match (self, value) {
            (Self::Small(number), value) => *value = (*number).into(),
            (Self::Large(number), value) => *value = (*number).into(),
            (Self::Text(text), value) => *value = text.as_str().into(),
            (Self::Letter(at, letter), Value::String(text))
                if text.is_ascii() && !text.is_empty() =>
            {
                let at = usize::from(*at) % text.len();
                text.replace_range(at..=at, &char::from(b'a' + letter % 26).to_string());
            }
            (Self::Null, value) => *value = Value::Null,
            (Self::Shorten, Value::Array(items)) => drop(items.pop()),
            (Self::Lengthen, Value::Array(items)) => items.extend(items.last().cloned()),
            _ => {}
        }
    }
}

fn edit_member(value: &mut Value, skip: &mut Option<u8>, change: &Change) {
    if *skip == Some(0) {
        change.apply(value);
    }
    *skip = skip.and_then(|skip| skip.checked_sub(1));
    match value {
        Value::Array(items) => items.iter_mut().for_each(|item| edit_member(item, skip, change)),
        Value::Object(members) => {
            members.values_mut().for_each(|member| edit_member(member, skip, change))
        }
        _ => {}
    }
}

/// Edits a manifest or secret and gives it a right checksum, and then damages its bytes.
pub fn forge(json: &[u8], edits: &[Edit], damage: &[Damage]) -> Vec<u8> {
    let mut document: Value = serde_json::from_slice(json).unwrap();
    edits.iter().for_each(|Edit(member, change)| {
        edit_member(&mut document["content"], &mut Some(*member), change)
    });
    document["checksum"] =
        blake3::hash(document["content"].to_string().as_bytes()).to_string().into();
    let mut forged = document.to_string().into_bytes();
    damage.iter().for_each(|damage| damage.apply(&mut forged));
    forged
}
