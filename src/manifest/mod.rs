//! The public description of a store: all that a client needs beside the nodes.

pub(crate) mod contents;
mod digest;
mod fingerprint;
pub(crate) mod json;
pub(crate) mod labels;

use std::{fmt, io::Write};

use rand::{
    RngExt, SeedableRng,
    rngs::{StdRng, SysRng},
};
use serde::{Deserialize, Serialize};

use self::json::{Base64, StoreJson};
use crate::{
    Code, Engine, Result, Shape,
    engine::PADDING,
    error::{ensure, error},
};
pub(crate) use contents::{Contents, Extent};
pub(crate) use digest::{Digester, Digests, HASH_BYTES};
pub(crate) use labels::Labels;

/// A store's code and shape, the names and lengths of what it holds, and a fingerprint of each
/// message. It is public, and a client must get it from someone it trusts.
///
/// ```
/// use vsum::{Code, Field, Manifest};
///
/// let code = Code::reed_solomon(Field::GF256, 3, 2)?;
/// let mut json = Vec::new();
/// Manifest::new(&code, 4, ["one", "and more"])?.write_json(&mut json)?;
/// assert_eq!(Manifest::from_json(&json)?.shape().messages(), 2);
/// # Ok::<(), vsum::Error>(())
/// ```
#[derive(Clone)]
pub struct Manifest {
    shape: Shape,
    code: Code,
    content: Content,
    checksum: [u8; 32],
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Content {
    store: StoreJson,
    contents: Contents,
    fingerprints: Base64,
    hashes: Base64,
}

impl Manifest {
    /// Describes messages that the caller codes and stores, under a new store id. They are named
    /// 0, 1, 2 and so on, and are read one at a time.
    ///
    /// Each counts as padded with zeros to K stripes of `stripe_bytes`, which is the length of what
    /// one node holds of it.
    pub fn new(
        code: &Code,
        stripe_bytes: usize,
        messages: impl IntoIterator<Item: AsRef<[u8]>>,
    ) -> Result<Self> {
        let (field, store_id) = (code.field(), secure_rng()?.random());
        let room = Shape::new(store_id, field, 1, stripe_bytes)?.stripe_bytes() * code.need();
        let mut digester = Digester::new(&Engine::default(), store_id, code, stripe_bytes, true);
        let mut files = Vec::new();
        for (message, bytes) in messages.into_iter().enumerate() {
            let bytes = bytes.as_ref();
            ensure!(
                bytes.len() <= room && field.holds(bytes),
                Invalid,
                "message {message} is not at most {room} bytes of symbols of {field}"
            );
            let mut stripes = bytes.chunks(stripe_bytes);
            for stripe in 0..code.need() {
                let stored = stripes.next().unwrap_or_default();
                digester.update(stripe, 0, stored);
                for offset in (stored.len()..stripe_bytes).step_by(PADDING.len()) {
                    digester.update(
                        stripe,
                        offset,
                        &PADDING[..PADDING.len().min(stripe_bytes - offset)],
                    );
                }
            }
            digester.end_message();
            files.push(contents::File {
                name: message.to_string(),
                message,
                offset: 0,
                bytes: bytes.len(),
            });
        }
        let shape = Shape::new(store_id, field, files.len(), stripe_bytes)?;
        Self::assemble(shape, code.clone(), Contents::Files(files), digester.finish())
    }

    pub(crate) fn assemble(
        shape: Shape,
        code: Code,
        contents: Contents,
        digests: Digests,
    ) -> Result<Self> {
        let (fingerprints, hashes) = (Base64(digests.fingerprints), Base64(digests.hashes));
        let content =
            Content { store: StoreJson::new(shape, &code), contents, fingerprints, hashes };
        Self { shape, code, checksum: json::checksum(&content)?, content }.checked()
    }

    /// Reads a `manifest.json`.
    pub fn from_json(json: &[u8]) -> Result<Self> {
        let (content, checksum) = json::open::<Content>("manifest", json)?;
        let (shape, code) = content.store.parse()?;
        Self { shape, code, content, checksum }.checked()
    }

    /// Writes a `manifest.json`.
    pub fn write_json(&self, output: &mut impl Write) -> Result<()> {
        json::seal("manifest", &self.content, output)
    }

    fn checked(self) -> Result<Self> {
        let Content { contents, fingerprints, hashes, .. } = &self.content;
        contents.check(self.shape, self.code.need() * self.shape.stripe_bytes())?;
        let (field, messages) = (self.shape.field(), self.shape.messages());
        ensure!(
            fingerprints.0.len() == messages * fingerprint::symbols(field) * field.symbol_bytes()
                && field.holds(&fingerprints.0)
                && hashes.0.len() == messages * HASH_BYTES * usize::from(contents.is_hashed()),
            Malformed,
            "the manifest does not have a fingerprint for each message"
        );
        Ok(self)
    }

    /// What a node must know of the store.
    pub fn shape(&self) -> Shape {
        self.shape
    }

    /// The store's code.
    pub fn code(&self) -> &Code {
        &self.code
    }

    /// The number of the message that holds a file, record or column.
    pub fn message_of(&self, name: &str) -> Result<usize> {
        Ok(self.extent_of(name)?.message)
    }

    pub(crate) fn extent_of(&self, name: &str) -> Result<Extent> {
        let item = self.contents().find(name);
        let item = item.ok_or_else(|| error!(Invalid, "the store has nothing by that name"))?;
        Ok(self.contents().extent(item, self.shape.field()))
    }

    pub(crate) fn contents(&self) -> &Contents {
        &self.content.contents
    }

    /// Identifies this manifest. Every shard's header has it too.
    pub(crate) fn checksum(&self) -> [u8; 32] {
        self.checksum
    }

    /// The fingerprint that a weighted sum of messages must have.
    pub(crate) fn fingerprint(&self, weights: &[(usize, u64)]) -> Vec<u8> {
        let (field, symbols) = (self.shape.field(), fingerprint::symbols(self.shape.field()));
        let mut sum = vec![0; symbols];
        for &(message, weight) in weights {
            for (index, sum) in sum.iter_mut().enumerate() {
                let symbol = field.get(&self.content.fingerprints.0, message * symbols + index);
                *sum = field.add(*sum, field.mul(weight, symbol));
            }
        }
        field.pack(&sum)
    }

    pub(crate) fn has_digests(&self, found: &Digests) -> bool {
        found.fingerprints == self.content.fingerprints.0 && found.hashes == self.content.hashes.0
    }

    /// A message's hash, or nothing if the store keeps none.
    pub(crate) fn hash(&self, message: usize) -> &[u8] {
        self.content.hashes.0.chunks(HASH_BYTES).nth(message).unwrap_or_default()
    }
}

impl fmt::Debug for Manifest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut manifest = f.debug_struct("Manifest");
        manifest.field("shape", &self.shape).field("code", &self.code).finish_non_exhaustive()
    }
}

/// A cryptographic generator, freshly seeded by the operating system. Every secret comes from one.
pub(crate) fn secure_rng() -> Result<StdRng> {
    StdRng::try_from_rng(&mut SysRng)
        .map_err(|cause| error!(Io, "the system gave no random seed: {cause}"))
}
