//! What a release says.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Deserializer, Serialize, de::IgnoredAny};

use super::Release;
use crate::{
    Code, Manifest, Result,
    error::{ensure, error},
    manifest::{json::HexBytes, layers::MAX_STORES},
};

const FORMAT: &str = "vsum release";
/// Version 1 has one length for all of a store's shards.
const VERSION: u64 = 2;
/// The most bytes of a release with its signature. Three stores on 1,024 nodes take a quarter of this.
pub(crate) const MAX_RELEASE_BYTES: u64 = 1 << 20;
/// The highest number of a release. JavaScript's numbers are exact up to here.
pub(crate) const MAX_NUMBER: u64 = (1 << 53) - 1;
/// The last second of the year 9999. Every platform's clock can hold it.
const MAX_TIME: u64 = 253_402_300_799;
const MAX_NAME_BYTES: usize = 64;

/// `Notes` are what the publisher keeps for its next release. Nobody else reads them.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Document<Notes = IgnoredAny> {
    format: String,
    version: u64,
    pub name: String,
    pub number: u64,
    /// Both times are in seconds since 1970.
    issued: u64,
    expires: u64,
    /// K. With it, a client knows how many nodes must hold the release before it has any manifest.
    pub need: usize,
    /// The list's stores: the base, and then each layer of changes.
    pub stores: Vec<StoreRecord>,
    pub publisher: Notes,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct StoreRecord {
    pub id: HexBytes<16>,
    /// The manifest's checksum, and the length of its file.
    pub checksum: HexBytes<32>,
    pub manifest_bytes: u64,
    /// The length of each shard's file, and its BLAKE3 hash.
    #[serde(deserialize_with = "one_or_more")]
    pub shard_bytes: Vec<u64>,
    pub shards: Vec<HexBytes<32>>,
}

fn one_or_more<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<u64>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged)]
    enum Lengths {
        One(u64),
        Each(Vec<u64>),
    }
    Ok(match Lengths::deserialize(deserializer)? {
        Lengths::One(length) => vec![length],
        Lengths::Each(lengths) => lengths,
    })
}

/// The members that every version keeps, so that a newer one can be told from a damaged one.
#[derive(Deserialize)]
struct Probe {
    format: String,
    version: u64,
}

/// Refuses a list's name unless it is safe in routes, file names and logs, which it goes into unescaped.
pub(crate) fn check_name(name: &str) -> Result<()> {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    ensure!(
        name.len() <= MAX_NAME_BYTES
            && name.starts_with(|first: char| first.is_ascii_alphanumeric())
            && name.bytes().all(is_plain),
        Invalid,
        "a list's name is up to {MAX_NAME_BYTES} ASCII letters, digits, dots, hyphens and underscores, \
         and starts with a letter or a digit"
    );
    Ok(())
}

impl<Notes> Document<Notes> {
    /// A release that is issued now. Its lifetime is rounded up to a whole second.
    #[cfg(feature = "store")]
    pub fn new(
        (name, number): (String, u64),
        (now, lifetime): (SystemTime, Duration),
        (need, stores): (usize, Vec<StoreRecord>),
        publisher: Notes,
    ) -> Self {
        let issued = now.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        let expires = issued.saturating_add(lifetime).as_secs().saturating_add(1).min(MAX_TIME);
        let (format, version, issued) = (FORMAT.into(), VERSION, issued.as_secs());
        Self { format, version, name, number, issued, expires, need, stores, publisher }
    }

    /// This checks no signature: `Signed::open` does.
    pub fn parse(json: &[u8]) -> Result<Self>
    where
        Notes: serde::de::DeserializeOwned,
    {
        let damaged = || error!(Malformed, "the release is damaged, or not from vsum");
        let Probe { format, version } = serde_json::from_slice(json).map_err(|_| damaged())?;
        ensure!(format == FORMAT, Mismatch, "this is not a {FORMAT}");
        ensure!(
            (1..=VERSION).contains(&version),
            Version,
            "the release has format version {version}, which this vsum cannot read: upgrade vsum"
        );
        let mut document: Self = serde_json::from_slice(json).map_err(|_| damaged())?;
        for store in document.stores.iter_mut().filter(|_| version == 1) {
            let [length] = store.shard_bytes[..] else { return Err(damaged()) };
            store.shard_bytes = vec![length; store.shards.len()];
        }
        document.is_sound().then_some(document).ok_or_else(damaged)
    }

    fn is_sound(&self) -> bool {
        check_name(&self.name).is_ok()
            && (1..=MAX_NUMBER).contains(&self.number)
            && (self.issued..=MAX_TIME).contains(&self.expires)
            && (1..=MAX_STORES).contains(&self.stores.len())
            && (self.need..=Code::MAX_NODES).contains(&self.nodes())
            && self.need > 0
            && self
                .stores
                .iter()
                .all(|store| [store.shards.len(), store.shard_bytes.len()] == [self.nodes(); 2])
    }

    pub fn nodes(&self) -> usize {
        self.stores[0].shards.len()
    }

    /// Whether two releases have the same stores, so that the later one only renews the earlier.
    pub fn has_same_data(&self, other: &Self) -> bool {
        let checksum = |store: &StoreRecord| store.checksum.0;
        self.stores.iter().map(checksum).eq(other.stores.iter().map(checksum))
    }

    /// The release as a user sees it at this time.
    pub fn at(&self, now: SystemTime) -> Release {
        let [issued, expires] = [self.issued, self.expires]
            .map(|seconds| SystemTime::UNIX_EPOCH + Duration::from_secs(seconds));
        let age = now.duration_since(issued).unwrap_or_default();
        Release { name: self.name.clone(), number: self.number, issued, expires, age, newer: None }
    }
}

impl StoreRecord {
    /// Checks that a manifest is the one that the release names.
    pub fn expect(&self, manifest: &Manifest) -> Result<()> {
        ensure!(
            (manifest.checksum(), manifest.shape().store_id()) == (self.checksum.0, self.id.0),
            Mismatch,
            "the manifest is not the one that the release names"
        );
        Ok(())
    }
}
