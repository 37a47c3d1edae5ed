//! One run of a decoder: window after window from the answers to the sink, and then the check.

use zeroize::Zeroizing;

use super::{
    Decoder, Report,
    feed::Feed,
    sink::Sink,
    window::{Window, WindowDecoder},
};
use crate::{
    Result,
    engine::{Buffer, CACHE_BYTES},
    kernel::Write,
    manifest::Digester,
    plan::Cut,
};

pub(super) fn decode(decoder: &Decoder, mut feed: Feed, mut sink: Sink) -> Result<Report> {
    feed.faults.check()?;
    let mut decoding = Decoding::new(decoder)?;
    for window in 0..decoding.cut.windows() {
        decoder.engine.check_cancelled()?;
        decoding.window(window, &mut feed, &mut sink)?;
    }
    let faults = feed.finish()?;
    if !decoding.check.passes() {
        let evidence = "what was fetched does not match the manifest's fingerprints and hashes";
        return Err(faults.beyond_repair(evidence));
    }
    sink.finish(decoder.result_bytes())?;
    Ok(faults.report())
}

struct Decoding<'a> {
    decoder: &'a Decoder,
    cut: Cut,
    scheme: Box<dyn WindowDecoder>,
    /// A weight for each fetched message, if the result is their weighted sum.
    weights: Option<Zeroizing<Vec<u8>>>,
    /// For each stripe, room for what is not decoded straight into the sink, and for its weighted sum.
    fetched: Vec<Buffer>,
    weighed: Vec<Buffer>,
    check: Check<'a>,
}

impl<'a> Decoding<'a> {
    fn new(decoder: &'a Decoder) -> Result<Self> {
        let Decoder { secret, setting, geometry, .. } = decoder;
        let buffers = || (0..setting.code.need()).map(|_| Buffer::default()).collect();
        Ok(Self {
            decoder,
            cut: geometry.cut(setting),
            scheme: secret.key.undo().decoder(setting)?,
            weights: secret.key.undo().weights(setting),
            fetched: buffers(),
            weighed: buffers(),
            check: Check::new(decoder),
        })
    }

    fn window(&mut self, index: usize, feed: &mut Feed, sink: &mut Sink) -> Result<()> {
        let Decoder { secret, setting, engine, .. } = self.decoder;
        let (offset, Cut { bytes: stored, .. }) = self.cut.slice(index..index + 1);
        let width = self.cut.width_of(index);
        let count = secret.key.undo().fetched(setting);
        // The last window's rows may reach past the end of the stripe.
        let spanned = self.cut.rows * width;
        // An object's own stripes may be shorter than the store's, and then only some bytes are kept.
        let own_stripe = secret.stripe_bytes.unwrap_or(self.cut.bytes);
        let kept = stored.min(own_stripe.saturating_sub(offset));
        let starts = (0..setting.code.need()).map(|stripe| stripe * own_stripe + offset);

        let is_plain = self.weights.is_none() && spanned == kept;
        let in_result = |start: usize| start.checked_sub(secret.bytes.start).filter(|_| is_plain);
        let lent =
            sink.lend(starts.clone().map(|start| in_result(start).map(|at| at..at + stored)));
        let is_in_place: Vec<_> = lent.iter().map(Option::is_some).collect();
        let touched = if is_in_place[0] { secret.bytes.len() } else { lent.len() * spanned };
        let write = if touched > CACHE_BYTES { Write::Stream } else { Write::Replace };
        let mut stripes: Vec<_> = (lent.into_iter().zip(&mut self.fetched))
            .map(|(lent, buffer)| lent.unwrap_or_else(|| buffer.reuse(count * spanned)))
            .collect();
        self.scheme.decode(feed, Window { engine, width, stripes: &mut stripes, write })?;

        // Only a window of several rows can overrun the stripe. Schemes with such windows fetch one
        // message, so the padding is at the end.
        let (mut results, past_end): (Vec<_>, Vec<_>) =
            stripes.iter().map(|stripe| stripe.split_at(count * stored)).unzip();
        self.check.take_fetched(offset, &results, &past_end);
        if let Some(weights) = &self.weights {
            for (result, sum) in results.iter_mut().zip(&mut self.weighed) {
                engine.weigh(setting.field(), weights, result, sum.reuse(stored));
                *result = sum;
            }
        }
        self.check.result.update_stripes(offset, &results);

        let buffers = if self.weights.is_some() { &self.weighed } else { &self.fetched };
        for (stripe, start) in starts.enumerate().filter(|&(stripe, _)| !is_in_place[stripe]) {
            let wanted = secret.bytes.start.max(start)..secret.bytes.end.min(start + kept);
            if !wanted.is_empty() {
                let bytes = &buffers[stripe][wanted.start - start..][..wanted.len()];
                sink.write(wanted.start - secret.bytes.start, bytes)?;
            }
        }
        Ok(())
    }
}

/// Compares all that was fetched with the manifest.
struct Check<'a> {
    decoder: &'a Decoder,
    result: Digester,
    /// Present if the secret has an [`Audit`](super::audit::Audit).
    fetched: Option<Digester>,
    /// Whether any row held something other than zeros past the end of a stripe.
    has_stray_bytes: bool,
}

impl<'a> Check<'a> {
    fn new(decoder: &'a Decoder) -> Self {
        let Decoder { secret, setting, engine, .. } = decoder;
        let shape = setting.shape;
        let digester = |hashed| {
            Digester::new(engine, shape.store_id(), &setting.code, shape.stripe_bytes(), hashed)
        };
        Self {
            decoder,
            result: digester(!secret.hash.0.is_empty()),
            fetched: secret.fetched.map(|audit| digester(audit.hashed)),
            has_stray_bytes: false,
        }
    }

    fn take_fetched(&mut self, offset: usize, stripes: &[&[u8]], past_end: &[&[u8]]) {
        self.has_stray_bytes |= past_end.iter().copied().flatten().any(|&byte| byte != 0);
        if let Some(digester) = &mut self.fetched {
            let count = self.decoder.secret.key.undo().fetched(&self.decoder.setting);
            for (stripe, parts) in stripes.iter().enumerate() {
                digester.update_each(stripe, offset, parts, count);
            }
        }
    }

    /// Says no more than yes or no, since which comparison failed may depend on the function.
    fn passes(mut self) -> bool {
        let Decoder { secret, setting, .. } = self.decoder;
        self.result.end_messages(1);
        let found = self.result.finish();
        let passes_audit = secret.fetched.zip(self.fetched).is_none_or(|(audit, mut digester)| {
            digester.end_messages(secret.key.undo().fetched(setting));
            audit.passes(&digester.finish())
        });
        found.fingerprints == secret.fingerprint.0
            && found.hashes == secret.hash.0
            && !self.has_stray_bytes
            && passes_audit
    }
}
