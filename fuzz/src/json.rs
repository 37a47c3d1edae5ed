//! Forges manifests, secrets and releases.

use arbitrary::Arbitrary;
use serde_json::Value;

use crate::Damage;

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

pub fn edit(json: &[u8], edits: &[Edit]) -> Vec<u8> {
    let mut document: Value = serde_json::from_slice(json).unwrap();
    edits
        .iter()
        .for_each(|Edit(member, change)| edit_member(&mut document, &mut Some(*member), change));
    document.to_string().into_bytes()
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
