//! The fingerprints and hashes of messages that go by as K stripes side by side.

use super::fingerprint::Fingerprinter;
use crate::{Code, Engine};

pub(crate) const HASH_BYTES: usize = blake3::OUT_LEN;

/// What checks a result: for each message a fingerprint, and perhaps a hash.
pub(crate) struct Digests {
    pub fingerprints: Vec<u8>,
    pub hashes: Vec<u8>,
}

pub(crate) struct Digester {
    fingerprinter: Fingerprinter,
    stripe_bytes: usize,
    /// One for each stripe, or none. A message's hash is the hash of its stripes' hashes.
    hashers: Vec<blake3::Hasher>,
    hashes: Vec<u8>,
}

impl Digester {
    pub fn new(
        engine: &Engine,
        store_id: [u8; 16],
        code: &Code,
        stripe_bytes: usize,
        hashed: bool,
    ) -> Self {
        Self {
            fingerprinter: Fingerprinter::new(
                engine,
                store_id,
                code.field(),
                code.need(),
                stripe_bytes,
            ),
            stripe_bytes,
            hashers: vec![blake3::Hasher::new(); if hashed { code.need() } else { 0 }],
            hashes: Vec::new(),
        }
    }

    /// Takes in the next bytes of a stripe, padding included, which start at `offset` in it.
    pub fn update(&mut self, stripe: usize, offset: usize, bytes: &[u8]) {
        self.fingerprinter.update(stripe, stripe * self.stripe_bytes + offset, bytes);
        if let Some(hasher) = self.hashers.get_mut(stripe) {
            hasher.update(bytes);
        }
    }

    pub fn end_message(&mut self) {
        self.fingerprinter.end_message();
        if !self.hashers.is_empty() {
            let mut whole = blake3::Hasher::new();
            for stripe in &mut self.hashers {
                whole.update(stripe.finalize().as_bytes());
                stripe.reset();
            }
            self.hashes.extend(whole.finalize().as_bytes());
        }
    }

    pub fn finish(self) -> Digests {
        Digests { fingerprints: self.fingerprinter.finish(), hashes: self.hashes }
    }
}
