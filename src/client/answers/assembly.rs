//! Puts decoded windows together into a result, and checks it.

use std::ops::Range;

use zeroize::Zeroizing;

use super::{
    audit::Audit,
    feed::Feed,
    sink::Sink,
    window::{Window, WindowDecoder},
};
use crate::{
    Engine, Result,
    client::parameters::Parameters,
    engine::{Buffer, CACHE_BYTES},
    kernel::Write,
    manifest::Digester,
    plan::Cut,
};

pub(crate) const MISMATCH: &str =
    "what was fetched does not match the manifest's fingerprints and hashes";

/// Builds one request's result from its answers.
pub(crate) trait Assembly {
    /// Decodes the window with this index. The windows come in order.
    fn window(&mut self, index: usize, feed: &mut Feed, sink: &mut Sink) -> Result<()>;

    /// Says whether all that was fetched matches the manifest, and if so completes the result. It
    /// says no more than yes or no, since which comparison failed may depend on the function.
    fn finish(self: Box<Self>, sink: &mut Sink) -> Result<bool>;

    /// What the error says if [`Assembly::finish`] says no.
    fn mismatch(&self) -> &'static str;
}

/// What a request's result must be, and how its answers are cut into windows.
#[derive(Clone)]
pub(crate) struct Expected<'a> {
    pub parameters: &'a Parameters,
    pub engine: &'a Engine,
    pub cut: Cut,
    pub fingerprint: &'a [u8],
    /// Empty unless the result is one message with a hash.
    pub hash: &'a [u8],
    /// The part of the padded result that is wanted.
    pub bytes: &'a Range<usize>,
    /// If this is set, only so many bytes of each stripe count towards `bytes`.
    pub stripe_bytes: Option<usize>,
    pub audit: Option<Audit>,
}

/// Assembles one message, or a weighted sum of messages.
pub(crate) struct MessageAssembly<'a> {
    expected: Expected<'a>,
    decoder: Box<dyn WindowDecoder>,
    /// How many messages the answers decode to.
    count: usize,
    /// A weight for each fetched message, if the result is their weighted sum.
    weights: Option<Zeroizing<Vec<u8>>>,
    /// For each stripe, room for what is not decoded straight into the sink, and for its weighted sum.
    fetched: Vec<Buffer>,
    weighed: Vec<Buffer>,
    check: Check,
}

impl<'a> MessageAssembly<'a> {
    pub fn new(
        expected: Expected<'a>,
        decoder: Box<dyn WindowDecoder>,
        count: usize,
        weights: Option<Zeroizing<Vec<u8>>>,
    ) -> Self {
        let buffers = || (0..expected.parameters.code.need()).map(|_| Buffer::default()).collect();
        Self {
            decoder,
            count,
            weights,
            fetched: buffers(),
            weighed: buffers(),
            check: Check::new(&expected),
            expected,
        }
    }
}

impl Assembly for MessageAssembly<'_> {
    fn window(&mut self, index: usize, feed: &mut Feed, sink: &mut Sink) -> Result<()> {
        let Expected { parameters, engine, cut, bytes: wanted, stripe_bytes, .. } = self.expected;
        let (offset, Cut { bytes: stored, .. }) = cut.slice(index..index + 1);
        let width = cut.width_of(index);
        let count = self.count;
        // The last window's rows may reach past the end of the stripe.
        let spanned = cut.rows * width;
        // An object's own stripes may be shorter than the store's, and then only some bytes are kept.
        let own_stripe = stripe_bytes.unwrap_or(cut.bytes);
        let kept = stored.min(own_stripe.saturating_sub(offset));
        let starts = (0..parameters.code.need()).map(|stripe| stripe * own_stripe + offset);

        let is_plain = self.weights.is_none() && spanned == kept;
        let in_result = |start: usize| start.checked_sub(wanted.start).filter(|_| is_plain);
        let lent =
            sink.lend(starts.clone().map(|start| in_result(start).map(|at| at..at + stored)));
        let is_in_place: Vec<_> = lent.iter().map(Option::is_some).collect();
        let touched = if is_in_place[0] { wanted.len() } else { lent.len() * spanned };
        let write = if touched > CACHE_BYTES { Write::Stream } else { Write::Replace };
        let mut stripes: Vec<_> = (lent.into_iter().zip(&mut self.fetched))
            .map(|(lent, buffer)| lent.unwrap_or_else(|| buffer.reuse(count * spanned)))
            .collect();
        self.decoder.decode(feed, Window { engine, width, stripes: &mut stripes, write })?;

        // Only a window of several rows can overrun the stripe. Schemes with such windows fetch one
        // message, so the padding is at the end.
        let (mut results, past_end): (Vec<_>, Vec<_>) =
            stripes.iter().map(|stripe| stripe.split_at(count * stored)).unzip();
        self.check.take_fetched(offset, count, &results, &past_end);
        if let Some(weights) = &self.weights {
            for (result, sum) in results.iter_mut().zip(&mut self.weighed) {
                engine.weigh(parameters.field(), weights, result, sum.reuse(stored));
                *result = sum;
            }
        }
        self.check.result.update_stripes(offset, &results);

        let buffers = if self.weights.is_some() { &self.weighed } else { &self.fetched };
        for (stripe, start) in starts.enumerate().filter(|&(stripe, _)| !is_in_place[stripe]) {
            sink.write_overlap(0, wanted, start, &buffers[stripe][..kept])?;
        }
        Ok(())
    }

    fn finish(self: Box<Self>, _: &mut Sink) -> Result<bool> {
        Ok(self.check.passes(&self.expected, self.count))
    }

    fn mismatch(&self) -> &'static str {
        MISMATCH
    }
}

/// Compares all that was fetched with the manifest.
struct Check {
    result: Digester,
    /// Present if there is an [`Audit`].
    fetched: Option<Digester>,
    /// Whether any row held something other than zeros past the end of a stripe.
    has_stray_bytes: bool,
}

impl Check {
    fn new(&Expected { parameters, engine, hash, audit, .. }: &Expected) -> Self {
        let shape = parameters.shape;
        let digester = |hashed| {
            Digester::new(engine, shape.store_id(), &parameters.code, shape.stripe_bytes(), hashed)
        };
        Self {
            result: digester(!hash.is_empty()),
            fetched: audit.map(|audit| digester(audit.hashed)),
            has_stray_bytes: false,
        }
    }

    fn take_fetched(&mut self, offset: usize, count: usize, stripes: &[&[u8]], past_end: &[&[u8]]) {
        self.has_stray_bytes |= past_end.iter().copied().flatten().any(|&byte| byte != 0);
        if let Some(digester) = &mut self.fetched {
            for (stripe, parts) in stripes.iter().enumerate() {
                digester.update_each(stripe, offset, parts, count);
            }
        }
    }

    fn passes(mut self, expected: &Expected, count: usize) -> bool {
        self.result.end_messages(1);
        let found = self.result.finish();
        let passes_audit = expected.audit.zip(self.fetched).is_none_or(|(audit, mut digester)| {
            digester.end_messages(count);
            audit.passes(&digester.finish())
        });
        found.fingerprints == expected.fingerprint
            && found.hashes == expected.hash
            && !self.has_stray_bytes
            && passes_audit
    }
}
