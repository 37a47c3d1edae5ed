//! One run of a decoder, fed window by window.

use std::io::{Seek, SeekFrom, Write};

use super::{
    Decoder, Report,
    faults::Faults,
    window::{Window, WindowDecoder},
};
use crate::{Result, error::Context, manifest::Digester, plan::Cut};

pub(crate) struct Decoding<'a, W> {
    decoder: &'a Decoder,
    cut: Cut,
    /// The windows decoded so far.
    done: usize,
    scheme: Box<dyn WindowDecoder>,
    digester: Digester,
    pub faults: Faults,
    output: &'a mut W,
    /// Where the result starts in the output.
    origin: u64,
}

impl<'a, W: Write + Seek> Decoding<'a, W> {
    pub fn new(decoder: &'a Decoder, output: &'a mut W) -> Result<Self> {
        let Decoder { secret, setting, geometry, engine } = decoder;
        let (shape, hashed) = (setting.shape, !secret.hash.0.is_empty());
        Ok(Self {
            decoder,
            cut: geometry.cut(setting),
            done: 0,
            scheme: secret.window_decoder(setting)?,
            digester: Digester::new(
                engine,
                shape.store_id(),
                &setting.code,
                shape.stripe_bytes(),
                hashed,
            ),
            faults: Faults::new(setting.tolerance),
            origin: output.stream_position()?,
            output,
        })
    }

    /// The width of the next window's sums, if there is one.
    pub fn next_width(&self) -> Option<usize> {
        (self.done < self.cut.windows()).then(|| self.cut.width_of(self.done))
    }

    /// Decodes the next window from each node's sums. Those of a node that is out are ignored, and
    /// up to [`Faults::may_skip`] others may be `None`.
    pub fn push(&mut self, answers: &[Option<&[u8]>]) -> Result<()> {
        self.faults.check()?;
        let Decoder { secret, geometry, engine, .. } = self.decoder;
        let trusted = answers.iter().enumerate().filter(|&(node, _)| !self.faults.is_out(node));
        self.faults.late = trusted.filter(|(_, sums)| sums.is_none()).count();
        let heard = |node: usize| answers[node].filter(|_| !self.faults.is_out(node));
        let answers: Vec<_> = (0..geometry.asked).map(heard).collect();
        let ((start, window), width) =
            (self.cut.slice(self.done..self.done + 1), self.cut.width_of(self.done));
        let result =
            self.scheme.decode(Window { engine, answers: &answers, width }, &mut self.faults)?;

        for (stripe, rows) in result.chunks(self.cut.rows * width).enumerate() {
            self.digester.update(stripe, start, &rows[..window.bytes]);
            let position = stripe * self.cut.bytes + start;
            let wanted =
                secret.bytes.start.max(position)..secret.bytes.end.min(position + window.bytes);
            if !wanted.is_empty() {
                let target =
                    SeekFrom::Start(self.origin + (wanted.start - secret.bytes.start) as u64);
                let bytes = &rows[wanted.start - position..][..wanted.len()];
                self.output
                    .seek(target)
                    .and_then(|_| self.output.write_all(bytes))
                    .about("writing the result")?;
            }
        }
        self.done += 1;
        Ok(())
    }

    /// Checks the result, after the last window, and leaves the output at its end.
    pub fn finish(mut self) -> Result<Report> {
        self.faults.check()?;
        self.digester.end_message();
        let (found, secret) = (self.digester.finish(), &self.decoder.secret);
        if found.fingerprints != secret.fingerprint.0 {
            return Err(self
                .faults
                .beyond_repair("the result does not match the manifest's fingerprints"));
        }
        if found.hashes != secret.hash.0 {
            return Err(self.faults.beyond_repair("the result does not match the manifest's hash"));
        }
        self.output.seek(SeekFrom::Start(self.origin + secret.bytes.len() as u64))?;
        Ok(self.faults.report())
    }
}
