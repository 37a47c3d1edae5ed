//! Checks messages that are fetched but may not count towards the result.
//!
//! The scheme `everything` downloads many messages and adds up some, and a look-up fetches a group.
//! The capacity schemes serve the zero function by fetching another and multiplying it by 0. If only
//! the result were checked, a node could spoil one message, watch whether the request fails, and
//! learn if that message was wanted.

use serde::{Deserialize, Serialize};
use vsum_engine::unstable::algebra::Matrix;
use zeroize::Zeroize;

use crate::{
    Engine, Manifest, Result,
    client::parameters::Parameters,
    error::{Setting, ensure},
    manifest::{Digester, Digests, HASH_BYTES, json::HexBytes, summary},
};

/// The digests that the fetched messages must have, as one hash.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Audit {
    /// Whether `summary` covers the messages' hashes as well as their fingerprints.
    pub hashed: bool,
    summary: HexBytes<HASH_BYTES>,
}

impl Audit {
    /// For a download of every message, with the strongest digests that fit in memory.
    pub fn of_messages(manifest: &Manifest, parameters: &Parameters) -> Option<Self> {
        let fits = |&hashed: &bool| parameters.shape.messages() <= Self::room(parameters, hashed);
        let hashed = [manifest.is_hashed(), false]
            .into_iter()
            .find(fits)
            .filter(|_| manifest.has_fingerprints())?;
        Some(Self { hashed, summary: HexBytes(manifest.summary(hashed)) })
    }

    /// For a download of the functions in the rows of a matrix.
    pub fn of_functions(
        manifest: &Manifest,
        parameters: &Parameters,
        functions: &Matrix,
    ) -> Option<Self> {
        let fingerprint = |weights: &[u64]| {
            manifest.fingerprint(&weights.iter().copied().enumerate().collect::<Vec<_>>())
        };
        (manifest.has_fingerprints() && functions.height() <= Self::room(parameters, false)).then(
            || {
                let fingerprints: Vec<_> = functions.rows().flat_map(fingerprint).collect();
                Self { hashed: false, summary: HexBytes(summary(&fingerprints, &[])) }
            },
        )
    }

    /// For a download of these messages, where `None` stands for zeros.
    ///
    /// Zeros are checked by their digests like any other message. A stricter check would fail a
    /// forgery only where nothing is wanted, and so tell the forger where that is.
    pub fn of_fetched(
        manifest: &Manifest,
        parameters: &Parameters,
        messages: impl Iterator<Item = Option<usize>>,
    ) -> Result<Option<Self>> {
        if !manifest.has_fingerprints() {
            return Ok(None);
        }
        let zeros = Manifest::new(&parameters.code, parameters.shape.stripe_bytes(), [[]])?;
        let mut digests = Digests { fingerprints: Vec::new(), hashes: Vec::new() };
        for message in messages {
            let (source, message) = message.map_or((&zeros, 0), |message| (manifest, message));
            digests.fingerprints.extend(source.fingerprint_of(message));
            if manifest.is_hashed() {
                digests.hashes.extend(source.hash(message));
            }
        }
        let audit = Self {
            hashed: manifest.is_hashed(),
            summary: HexBytes(summary(&digests.fingerprints, &digests.hashes)),
        };
        digests.fingerprints.zeroize();
        digests.hashes.zeroize();
        Ok(Some(audit))
    }

    /// How many messages there is room to check. Their digests may take half of the client's memory.
    pub fn room(parameters: &Parameters, hashed: bool) -> usize {
        let each =
            Digester::bytes_for_each(&parameters.code, parameters.shape.stripe_bytes(), hashed);
        parameters.memory / 2 / each
    }

    /// Fails unless there is room to check so many messages.
    pub fn check_room(parameters: &Parameters, count: usize, hashed: bool) -> Result<()> {
        ensure!(
            count <= Self::room(parameters, hashed),
            Limit,
            [
                format!("checking {count} fetched messages would take more than half of "),
                Setting::MaxMemory
            ]
        );
        Ok(())
    }

    /// Whether any client could have made this audit.
    pub fn is_possible(self, parameters: &Parameters, fetched: usize) -> bool {
        fetched <= Self::room(&parameters.with_most_memory(), self.hashed)
    }

    pub fn digester(
        self,
        engine: &Engine,
        Parameters { shape, code, .. }: &Parameters,
    ) -> Digester {
        Digester::new(engine, shape.store_id(), code, shape.stripe_bytes(), self.hashed)
    }

    /// The digester has had all of `count` messages.
    pub fn passes(self, mut digester: Digester, count: usize) -> bool {
        digester.end_messages(count);
        let found = digester.finish();
        summary(&found.fingerprints, &found.hashes) == self.summary.0
    }
}
