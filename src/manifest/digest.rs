//! Computes the fingerprints and hashes of messages that arrive in pieces, as K stripes at once.

use vsum_engine::unstable::bulk::{Buffer, EngineExt};

use super::fingerprint::{self, Fingerprinter, FoldFactors};
use crate::{Code, Engine, Field};

pub(crate) const HASH_BYTES: usize = blake3::OUT_LEN;

/// The fingerprint's second stage is at full speed with this many messages at once.
const BATCH: usize = 64;

/// What results are checked against: a fingerprint of each message, and perhaps a hash.
pub(crate) struct Digests {
    pub fingerprints: Vec<u8>,
    pub hashes: Vec<u8>,
}

/// One hash that stands for many messages' digests.
pub(crate) fn summary(fingerprints: &[u8], hashes: &[u8]) -> [u8; HASH_BYTES] {
    blake3::Hasher::new().update(fingerprints).update(hashes).finalize().into()
}

/// Digests messages in order, one at a time or several side by side. Each stripe's bytes come in
/// order too, padding included. A message is *open* from its first bytes until `end_messages`.
pub(crate) struct Digester {
    engine: Engine,
    field: Field,
    fingerprinter: Fingerprinter,
    stripes: Vec<Stripe>,
    need: usize,
    stripe_bytes: usize,
    fingerprint_bytes: usize,
    folded_bytes: usize,
    hashed: bool,
    /// How many messages have ended, and how many of those are through the fingerprint's second
    /// stage.
    ended: usize,
    condensed: usize,
    /// The messages that wait for the fingerprint's second stage.
    folded: Buffer,
    /// One for each stripe of each open message. A message's hash is the hash of its stripes'
    /// hashes.
    hashers: Vec<blake3::Hasher>,
    digests: Digests,
}

/// Each stripe has separate state, so that the stripes can be digested in parallel.
#[derive(Default)]
struct Stripe {
    factors: FoldFactors,
    /// This stripe's share of the fingerprint's first stage for the open message, if
    /// [`Digester::update_stripes`] was used.
    folded: Buffer,
}

impl Digester {
    pub fn new(
        engine: &Engine,
        store_id: [u8; 16],
        code: &Code,
        stripe_bytes: usize,
        hashed: bool,
    ) -> Self {
        let field = code.field();
        let need = code.need();
        Self {
            engine: engine.clone(),
            field,
            stripes: (0..need).map(|_| Stripe::default()).collect(),
            fingerprinter: Fingerprinter::new(engine, store_id, field, need, stripe_bytes),
            need,
            stripe_bytes,
            fingerprint_bytes: fingerprint::symbols(field) * field.symbol_bytes(),
            folded_bytes: fingerprint::folded_bytes(field, need * stripe_bytes),
            hashed,
            ended: 0,
            condensed: 0,
            folded: Buffer::default(),
            hashers: Vec::new(),
            digests: Digests { fingerprints: Vec::new(), hashes: Vec::new() },
        }
    }

    /// Roughly the memory that each message takes, when many are open at once.
    pub fn bytes_for_each(code: &Code, stripe_bytes: usize, hashed: bool) -> usize {
        let field = code.field();
        let length = code.need() * stripe_bytes;
        let folded = fingerprint::folded_bytes(field, length);
        let hashers = code.need() * size_of::<blake3::Hasher>() + HASH_BYTES;
        fingerprint::symbols(field) * field.symbol_bytes()
            + if folded < length { folded } else { 0 }
            + if hashed { hashers } else { 0 }
    }

    /// Takes in the bytes at `offset` in a stripe of the next message.
    pub fn update(&mut self, stripe: usize, offset: usize, bytes: &[u8]) {
        self.update_each(stripe, offset, bytes, 1);
    }

    /// Like `update`, for each of the next `count` messages. `parts` has an equal part of each.
    pub fn update_each(&mut self, stripe: usize, offset: usize, parts: &[u8], count: usize) {
        if parts.is_empty() {
            return;
        }
        let width = parts.len() / count;
        let position = stripe * self.stripe_bytes + offset;
        if count >= BATCH && !self.fingerprinter.folds() {
            let fingerprints = &mut self.digests.fingerprints;
            fingerprints.resize((self.ended + count) * self.fingerprint_bytes, 0);
            let open = &mut fingerprints[self.ended * self.fingerprint_bytes..];
            self.fingerprinter.condense(parts, width, position, open);
        } else {
            let waiting = self.ended - self.condensed;
            self.folded.grow((waiting + count) * self.folded_bytes);
            let open = self.folded.chunks_mut(self.folded_bytes).skip(waiting);
            for (part, folded) in parts.chunks(width).zip(open) {
                self.fingerprinter.fold(&mut self.stripes[stripe].factors, position, part, folded);
            }
        }
        if self.hashed {
            self.hashers.resize_with(self.hashers.len().max(count * self.need), Default::default);
            for (part, hashers) in parts.chunks(width).zip(self.hashers.chunks_mut(self.need)) {
                hashers[stripe].update(part);
            }
        }
    }

    /// Like `update_each`, for every stripe. One message alone is digested on the engine's threads.
    pub fn update_stripes(&mut self, offset: usize, parts: &[&[u8]], count: usize) {
        let bytes = parts.len() * parts[0].len();
        if count != 1 || self.engine.threads_for(bytes) == 1 || !self.fingerprinter.folds() {
            let each = |(stripe, part): (_, &&[u8])| self.update_each(stripe, offset, part, count);
            return (0..).zip(parts).for_each(each);
        }
        self.hashers.resize_with(if self.hashed { self.need } else { 0 }, Default::default);
        let mut hashers = self.hashers.iter_mut();
        let stripes = self.stripes.iter_mut().zip(parts).enumerate();
        let mut tasks: Vec<_> = stripes.map(|stripe| (stripe, hashers.next())).collect();
        self.engine.for_each(&mut tasks, bytes, &|((index, (stripe, part)), hasher)| {
            let position = *index * self.stripe_bytes + offset;
            stripe.folded.grow(self.folded_bytes);
            self.fingerprinter.fold(&mut stripe.factors, position, part, &mut stripe.folded);
            hasher.iter_mut().for_each(|hasher| _ = hasher.update(part));
        });
    }

    /// Takes in, and ends, whole messages. `stripes[i]` has stripe `i` of each of them, in order.
    #[cfg(feature = "store")]
    pub fn add_messages(&mut self, stripes: &[&[u8]]) {
        // A batch at a time, since each open message may need a hasher for each stripe.
        let batch_bytes = BATCH * self.stripe_bytes;
        for start in (0..stripes[0].len()).step_by(batch_bytes) {
            let bytes = batch_bytes.min(stripes[0].len() - start);
            let count = bytes / self.stripe_bytes;
            for (stripe, parts) in stripes.iter().enumerate() {
                self.update_each(stripe, 0, &parts[start..][..bytes], count);
            }
            self.end_messages(count);
        }
    }

    /// Ends all of the open messages. `count` must be their number.
    pub fn end_messages(&mut self, count: usize) {
        for stripe in self.stripes.iter_mut().filter(|stripe| !stripe.folded.is_empty()) {
            let start = (self.ended - self.condensed) * self.folded_bytes;
            self.folded.grow(start + self.folded_bytes);
            self.engine.add(
                self.field,
                &stripe.folded,
                &mut self.folded[start..][..self.folded_bytes],
            );
            stripe.folded.reuse(0);
        }
        self.ended += count;
        if self.ended - self.condensed >= BATCH {
            self.condense();
        }
        for stripes in self.hashers.chunks_mut(self.need).take(count) {
            let mut whole = blake3::Hasher::new();
            for stripe in stripes {
                whole.update(stripe.finalize().as_bytes());
                stripe.reset();
            }
            self.digests.hashes.extend(whole.finalize().as_bytes());
        }
    }

    pub fn finish(mut self) -> Digests {
        self.condense();
        self.digests
    }

    fn condense(&mut self) {
        let fingerprints = &mut self.digests.fingerprints;
        fingerprints.resize(self.ended * self.fingerprint_bytes, 0);
        let waiting = &mut fingerprints[self.condensed * self.fingerprint_bytes..];
        self.fingerprinter.condense(&self.folded, self.folded_bytes, 0, waiting);
        self.folded.reuse(0);
        self.condensed = self.ended;
    }
}
