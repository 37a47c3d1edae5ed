//! Puts decoded windows together into a result, and checks it.

use std::ops::Range;

use vsum_engine::unstable::{
    bulk::{Buffer, CACHE_BYTES, Write},
    wire::Cut,
};
use zeroize::Zeroizing;

use super::{
    audit::Audit,
    feed::Feed,
    sink::Sink,
    window::{Window, WindowDecoder},
};
use crate::{
    Engine, Result,
    client::{parameters::Parameters, symbols},
    manifest::Digester,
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
    /// One for each sum, unless the store has none.
    pub fingerprint: &'a [u8],
    /// Empty unless the result is one message with a hash.
    pub hash: &'a [u8],
    /// The part of the padded result that is wanted.
    pub bytes: &'a Range<usize>,
    /// If this is set, only so many bytes of each stripe count towards `bytes`.
    pub stripe_bytes: Option<usize>,
    pub audit: Option<Audit>,
    /// Empty unless the request has tags.
    pub tag_keys: &'a [u8],
}

/// Assembles one message, or weighted sums of messages one after another.
pub(crate) struct MessageAssembly<'a> {
    expected: Expected<'a>,
    decoder: Box<dyn WindowDecoder>,
    /// How many messages the answers decode to.
    count: usize,
    /// For each sum, a weight for each fetched message, unless those are the results themselves.
    weights: Option<Zeroizing<Vec<u8>>>,
    /// For each stripe, room for what is not decoded straight into the sink, and for its weighted sums.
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
        let Expected { parameters, engine, cut, bytes: wanted, stripe_bytes, tag_keys, .. } =
            self.expected;
        let (offset, Cut { bytes: stored, .. }) = cut.slice(index..index + 1);
        let width = cut.width_of(index);
        let (count, sums) = (self.count, parameters.sums);
        // The last window's rows may reach past the end of the stripe.
        let spanned = cut.rows * width;
        // An object's own stripes may be shorter than the store's, and then only some bytes are kept.
        let own_stripe = stripe_bytes.unwrap_or(cut.bytes);
        let kept = stored.min(own_stripe.saturating_sub(offset));
        let starts = (0..parameters.code.need()).map(|stripe| stripe * own_stripe + offset);

        let is_plain = self.weights.is_none() && sums == 1 && spanned == kept;
        let in_result = |start: usize| start.checked_sub(wanted.start).filter(|_| is_plain);
        let lent =
            sink.lend(starts.clone().map(|start| in_result(start).map(|at| at..at + stored)));
        let is_in_place: Vec<_> = lent.iter().map(Option::is_some).collect();
        let touched = if is_in_place[0] { wanted.len() } else { lent.len() * sums * spanned };
        let write = if touched > CACHE_BYTES { Write::Stream } else { Write::Replace };
        let mut stripes: Vec<_> = (lent.into_iter().zip(&mut self.fetched))
            .map(|(lent, buffer)| lent.unwrap_or_else(|| buffer.reuse(count * spanned)))
            .collect();
        let window = Window { engine, width, stripes: &mut stripes, write, tag_keys };
        self.decoder.decode(feed, window)?;

        let mut results: Vec<_> = stripes
            .into_iter()
            .map(|rows| self.check.drop_padding(rows, spanned, stored))
            .collect();
        feed.add_to_tags((self.expected.engine, self.expected.tag_keys), count, offset, &results);
        if let Some(digester) = &mut self.check.fetched {
            digester.update_stripes(offset, &results, count);
        }
        if let Some(weights) = &self.weights {
            for (result, weighed) in results.iter_mut().zip(&mut self.weighed) {
                symbols::weigh(
                    (engine, parameters.field()),
                    weights,
                    result,
                    weighed.reuse(sums * stored),
                    stored,
                );
                *result = weighed;
            }
        }
        if let Some(digester) = &mut self.check.result {
            digester.update_stripes(offset, &results, sums);
        }

        let buffers = if self.weights.is_some() { &self.weighed } else { &self.fetched };
        for (stripe, start) in starts.enumerate().filter(|&(stripe, _)| !is_in_place[stripe]) {
            for (sum, rows) in buffers[stripe].chunks(stored).take(sums).enumerate() {
                sink.write_overlap(sum * wanted.len(), wanted, start, &rows[..kept])?;
            }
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
    /// Present if the result has a fingerprint.
    result: Option<Digester>,
    /// Present if there is an [`Audit`].
    fetched: Option<Digester>,
    /// Whether any row held something other than zeros past the end of a stripe.
    has_stray_bytes: bool,
}

impl Check {
    fn new(&Expected { parameters, engine, fingerprint, hash, audit, .. }: &Expected) -> Self {
        let Parameters { shape, code, .. } = parameters;
        let of_result = || {
            Digester::new(engine, shape.store_id(), code, shape.stripe_bytes(), !hash.is_empty())
        };
        Self {
            result: (!fingerprint.is_empty()).then(of_result),
            fetched: audit.map(|audit| audit.digester(engine, parameters)),
            has_stray_bytes: false,
        }
    }

    /// Cuts each message's `spanned` bytes down to the `stored` ones, and closes the gaps.
    fn drop_padding<'r>(&mut self, rows: &'r mut [u8], spanned: usize, stored: usize) -> &'r [u8] {
        if spanned == stored {
            return rows;
        }
        let count = rows.len() / spanned;
        for (message, start) in (0..rows.len()).step_by(spanned).enumerate() {
            let padding = &rows[start + stored..start + spanned];
            self.has_stray_bytes |= padding.iter().any(|&byte| byte != 0);
            rows.copy_within(start..start + stored, message * stored);
        }
        &rows[..count * stored]
    }

    fn passes(self, expected: &Expected, count: usize) -> bool {
        let matches = self.result.is_none_or(|mut digester| {
            digester.end_messages(expected.parameters.sums);
            let found = digester.finish();
            found.fingerprints == expected.fingerprint && found.hashes == expected.hash
        });
        let audit = expected.audit.zip(self.fetched);
        let passes_audit = audit.is_none_or(|(audit, digester)| audit.passes(digester, count));
        matches && passes_audit && !self.has_stray_bytes
    }
}
