//! The public description of a store: all that a client needs beside the nodes.

pub(crate) mod contents;
mod digest;
mod fingerprint;
mod items;
pub(crate) mod json;
mod keyed;
pub(crate) mod labels;
pub(crate) mod layers;
pub(crate) mod names;
mod outline;
mod records;

use std::{
    fmt,
    io::{self, Write},
    sync::Arc,
};

use rand::{TryRng, rngs::SysRng};
use serde::{Deserialize, Serialize};
use vsum_engine::unstable::{
    algebra::{CodeExt, FieldExt},
    bulk::PADDING,
};

use self::json::{Base64, Seal, StoreJson};
use crate::{
    Cells, Code, Engine, Field, Result, Shape,
    error::{Context, Operation, ensure},
};
pub(crate) use contents::{Contents, Extent};
pub(crate) use digest::{Digester, Digests, HASH_BYTES, summary};
pub use items::{Item, KeyedInfo, StoreKind};
pub(crate) use keyed::{Pages, Points};
pub use labels::Labels;
pub(crate) use records::RecordTree;

/// A store's code and shape, the names and lengths of what it holds, and the hashes that results
/// are checked against. It is public, and a client must get it from someone it trusts. A clone shares the
/// contents, so it is cheap.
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
    code: Arc<Code>,
    content: Arc<Content>,
    /// It keeps the version that was read, so that `repair` writes the same bytes again.
    seal: Seal,
    /// For a layer of a release, the store that it changes. This is no part of the document.
    below: Option<Arc<Manifest>>,
    /// For a manifest that was opened in a feed, what says whether it may answer. Nor is this in the document.
    in_feed: Option<Arc<dyn layers::InFeed>>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Content {
    store: StoreJson,
    contents: Contents,
    fingerprints: Base64,
    hashes: Base64,
}

impl Manifest {
    /// Codes messages of any lengths in memory. Returns their manifest, and each node's data for
    /// [`Shard::from_slice`](crate::Shard::from_slice).
    ///
    /// # Errors
    ///
    /// As [`Manifest::new`].
    pub fn encode(code: &Code, messages: &[impl AsRef<[u8]>]) -> Result<(Self, Vec<Vec<u8>>)> {
        let longest = messages.iter().map(|message| message.as_ref().len()).max().unwrap_or(0);
        let stripe_bytes = code.stripe_bytes(longest);
        let manifest = Self::new(code, stripe_bytes, messages)?;
        let mut shards = vec![Vec::new(); code.nodes()];
        let mut padded = Vec::new();
        for message in messages {
            message.as_ref().clone_into(&mut padded);
            padded.resize(code.need() * stripe_bytes, 0);
            shards
                .iter_mut()
                .zip(code.encode(&padded)?)
                .for_each(|(shard, stripe)| shard.extend(stripe));
        }
        Ok((manifest, shards))
    }

    /// Describes messages that the caller codes and stores, under a new store id. They are named
    /// 0, 1, 2 and so on, and are read one at a time.
    ///
    /// Each counts as padded with zeros to K stripes of `stripe_bytes`, which is the length of what
    /// one node holds of it.
    ///
    /// # Errors
    ///
    /// - [`Invalid`] if there are no messages, `stripe_bytes` is zero or not whole symbols, or a
    ///   message is too long or is not symbols of the field.
    /// - [`Limit`] if the store is too large for a [`Shape`].
    /// - [`Io`] if the system gives no random bytes for the id.
    ///
    /// [`Invalid`]: crate::ErrorKind::Invalid
    /// [`Io`]: crate::ErrorKind::Io
    /// [`Limit`]: crate::ErrorKind::Limit
    pub fn new(
        code: &Code,
        stripe_bytes: usize,
        messages: impl IntoIterator<Item: AsRef<[u8]>>,
    ) -> Result<Self> {
        Self::of_objects(
            code,
            stripe_bytes,
            messages.into_iter().map(|message| (message, stripe_bytes)),
        )
    }

    /// Like [`Manifest::new`], for objects that were each cut into K stripes of different lengths. Each object
    /// comes with its stripe length, which is at most `stripe_bytes`. Nodes use [`Shard::from_objects`].
    ///
    /// Every stripe counts as padded with zeros to `stripe_bytes`. So a weighted sum is taken stripe by stripe,
    /// and has K stripes of that length.
    ///
    /// [`Shard::from_objects`]: crate::Shard::from_objects
    ///
    /// # Errors
    ///
    /// As [`Manifest::new`], and [`Invalid`] if an object's stripe length is past `stripe_bytes` or is
    /// not whole symbols.
    ///
    /// [`Invalid`]: crate::ErrorKind::Invalid
    pub fn of_objects(
        code: &Code,
        stripe_bytes: usize,
        objects: impl IntoIterator<Item = (impl AsRef<[u8]>, usize)>,
    ) -> Result<Self> {
        let field = code.field();
        let store_id = public_id()?;
        Shape::new(store_id, field, 1, stripe_bytes)?;
        let mut digester = Digester::new(&Engine::default(), store_id, code, stripe_bytes, true);
        let mut files = Vec::new();
        for (message, (bytes, object_stripe)) in objects.into_iter().enumerate() {
            let bytes = bytes.as_ref();
            ensure!(
                object_stripe <= stripe_bytes && object_stripe.is_multiple_of(field.symbol_bytes()),
                Invalid,
                "the stripes of message {message} are not at most {stripe_bytes} bytes of symbols of {field}"
            );
            let room = object_stripe * code.need();
            ensure!(
                bytes.len() <= room && field.holds(bytes),
                Invalid,
                "message {message} is not at most {room} bytes of symbols of {field}"
            );
            let mut stripes = bytes.chunks(object_stripe.max(1));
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
            digester.end_messages(1);
            files.push(contents::File {
                name: message.to_string(),
                message,
                offset: 0,
                bytes: bytes.len(),
                stripe_bytes: Some(object_stripe).filter(|&length| length < stripe_bytes),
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
        let fingerprints = Base64(digests.fingerprints);
        let hashes = Base64(digests.hashes);
        let content =
            Content { store: StoreJson::new(shape, &code), contents, fingerprints, hashes };
        let seal = Seal::of(&content)?;
        Self::of_content(shape, code, content, seal)
    }

    fn of_content(shape: Shape, code: Code, content: Content, seal: Seal) -> Result<Self> {
        let (code, content) = (code.into(), content.into());
        Self { shape, code, content, seal, below: None, in_feed: None }.checked()
    }

    /// Reads a `manifest.json`. Whatever the document holds, that takes a small multiple of its length
    /// in memory.
    ///
    /// # Errors
    ///
    /// - [`Malformed`] if the document is truncated, damaged or edited, or its parts do not fit
    ///   together.
    /// - [`Mismatch`] if it is another kind of document, such as a secret.
    /// - [`Version`] if its format is newer than this build.
    /// - [`Invalid`] if its code or shape is impossible, or it has a name twice.
    /// - [`Limit`] if the store is past a limit, or there is not enough memory to read the document.
    ///
    /// [`Invalid`]: crate::ErrorKind::Invalid
    /// [`Limit`]: crate::ErrorKind::Limit
    /// [`Malformed`]: crate::ErrorKind::Malformed
    /// [`Mismatch`]: crate::ErrorKind::Mismatch
    /// [`Version`]: crate::ErrorKind::Version
    pub fn from_json(json: &[u8]) -> Result<Self> {
        outline::check(json)?;
        let (content, seal) = json::open::<Content>("manifest", json)?;
        let (shape, code) = content.store.parse()?;
        Self::of_content(shape, code, content, seal)
    }

    /// Writes a `manifest.json`.
    ///
    /// # Errors
    ///
    /// [`Io`] if writing fails.
    ///
    /// [`Io`]: crate::ErrorKind::Io
    pub fn write_json(&self, output: &mut impl Write) -> Result<()> {
        json::write("manifest", &*self.content, self.seal, output)
    }

    /// Whether a document that [`Manifest::write_json`] wrote, of which this is the start, has this one's version.
    #[cfg(feature = "store")]
    pub(crate) fn has_version_of(&self, start: &[u8]) -> bool {
        let line = format!("  \"version\": {},", self.seal.version);
        start.split(|&byte| byte == b'\n').nth(2) == Some(line.as_bytes())
    }

    fn checked(self) -> Result<Self> {
        let Content { contents, fingerprints, hashes, .. } = &*self.content;
        let room = self.code.need() * self.shape.stripe_bytes();
        contents.check(self.shape, room)?;
        let narrow = contents.narrow_nodes();
        ensure!(
            narrow.is_sorted_by(|a, b| a < b)
                && narrow.last().is_none_or(
                    |&last| last < self.code.nodes() && self.shape.field() == Field::P61
                ),
            Malformed,
            "the manifest names narrow shards that the store cannot have"
        );
        if let Some(layout) = self.tree_layout() {
            ensure!(
                fingerprints.0.is_empty() && hashes.0.len() == layout.top_bytes(),
                Malformed,
                "the manifest does not have a hash for each page of the top level"
            );
            return Ok(self);
        }
        let field = self.shape.field();
        let messages = self.shape.messages();
        let may_lack_hashes = !matches!(contents, Contents::Files(_) | Contents::Pack(_));
        ensure!(
            fingerprints.0.len() == messages * fingerprint::symbols(field) * field.symbol_bytes()
                && field.holds(&fingerprints.0)
                && if self.is_hashed() {
                    hashes.0.len() == messages * HASH_BYTES
                } else {
                    may_lack_hashes
                },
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

    /// How a node's shard file stores its symbols. A table's has [`Cells::Narrow`] if its coded cells all fit.
    pub fn cells(&self, node: usize) -> Cells {
        contents::cells_of(self.contents().narrow_nodes(), node)
    }

    /// Refuses a keyed store, whose messages mean nothing by themselves.
    pub(crate) fn expect_items(&self) -> Result<()> {
        ensure!(
            self.pages().is_none(),
            Invalid,
            [
                "the store is keyed, and has nothing to get or sum: ask for a key, with ",
                Operation::Lookup
            ]
        );
        Ok(())
    }

    /// The length of a weighted sum.
    pub(crate) fn sum_bytes(&self) -> usize {
        match self.contents() {
            Contents::Files(files) if files.iter().any(|file| file.stripe_bytes.is_some()) => {
                self.code.need() * self.shape.stripe_bytes()
            }
            contents => contents.longest(self.shape.field()),
        }
    }

    pub(crate) fn contents(&self) -> &Contents {
        &self.content.contents
    }

    /// A store with a tree of hashes has none.
    pub(crate) fn has_fingerprints(&self) -> bool {
        !self.content.fingerprints.0.is_empty()
    }

    /// Whether each message has a hash beside its fingerprint.
    pub(crate) fn is_hashed(&self) -> bool {
        self.has_fingerprints() && !self.content.hashes.0.is_empty()
    }

    /// Identifies this manifest. Every shard's header has it too, and a node reports it when asked
    /// which store it holds.
    pub fn checksum(&self) -> [u8; 32] {
        self.seal.checksum
    }

    /// The fingerprint that a weighted sum of messages must have, or nothing if the store keeps none.
    pub(crate) fn fingerprint(&self, weights: &[(usize, u64)]) -> Vec<u8> {
        if !self.has_fingerprints() {
            return Vec::new();
        }
        fingerprint::weighted_sum(self.shape.field(), &self.content.fingerprints.0, weights)
    }

    #[cfg(feature = "store")]
    pub(crate) fn has_digests(&self, found: &Digests) -> bool {
        found.fingerprints == self.content.fingerprints.0 && found.hashes == self.content.hashes.0
    }

    /// One hash of every message's fingerprint, and if `hashed` of every message's hash too.
    pub(crate) fn summary(&self, hashed: bool) -> [u8; HASH_BYTES] {
        let Content { fingerprints, hashes, .. } = &*self.content;
        digest::summary(&fingerprints.0, if hashed { &hashes.0 } else { &[] })
    }

    pub(crate) fn fingerprint_of(&self, message: usize) -> &[u8] {
        let bytes = self.content.fingerprints.0.len() / self.shape.messages();
        &self.content.fingerprints.0[message * bytes..][..bytes]
    }

    /// A message's hash, or nothing if the store keeps none.
    pub(crate) fn hash(&self, message: usize) -> &[u8] {
        let mut hashes = self.content.hashes.0.chunks(HASH_BYTES);
        hashes.nth(message).filter(|_| self.is_hashed()).unwrap_or_default()
    }
}

/// A new id or salt. These are public, so they share no generator with any secret.
pub(crate) fn public_id<const BYTES: usize>() -> Result<[u8; BYTES]> {
    let mut id = [0; BYTES];
    SysRng.try_fill_bytes(&mut id).map_err(io::Error::from).about("no random id could be made")?;
    Ok(id)
}

impl fmt::Debug for Manifest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut manifest = f.debug_struct("Manifest");
        manifest.field("shape", &self.shape).field("code", &self.code).finish_non_exhaustive()
    }
}
