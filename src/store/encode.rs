//! Makes a store, streaming: its memory grows with the manifest, and not with the data.

use std::{
    fs::{self, File},
    io::{BufReader, BufWriter, Write},
};

use indicatif::ProgressBar;
use rand::RngExt;

use super::{MANIFEST, PARTIAL, Staging, pieces, segments, shard_path, writer::ShardWriters};
use crate::{
    Code, Engine, Manifest, Result, Shape,
    engine::Buffer,
    error::Context,
    manifest::{Contents, Digester, secure_rng},
};

/// Long stripes are a whole number of cache lines, so that every row starts on one.
const LINE: usize = 64;

/// The messages of a store that is being made.
pub(crate) trait Source: Send {
    /// Fills `bytes` from `offset` in a message, with zeros past its end.
    fn read(&mut self, message: usize, offset: usize, bytes: &mut [u8]) -> Result<()>;
}

pub(crate) struct Encoder<'a> {
    pub engine: &'a Engine,
    pub code: &'a Code,
    pub progress: &'a ProgressBar,
}

impl Encoder<'_> {
    pub fn encode(
        &self,
        staging: Staging,
        contents: &Contents,
        source: &mut dyn Source,
    ) -> Result<Manifest> {
        let (code, field) = (self.code, self.code.field());
        let stripe = code.stripe_bytes(contents.longest(field));
        let stripe = if stripe > 128 * LINE { stripe.next_multiple_of(LINE) } else { stripe };
        let shape = Shape::new(secure_rng()?.random(), field, contents.messages(), stripe)?;

        let create = |node| {
            Ok((node, File::create_new(shard_path(staging.path(), node)).at(staging.path())?))
        };
        let files = (0..code.nodes()).map(create).collect::<Result<_>>()?;
        let mut writers = ShardWriters::new(self.engine, shape, code, files);
        let digester = self.write_data(shape, contents.is_hashed(), source, &mut writers)?;
        let manifest =
            Manifest::assemble(shape, code.clone(), contents.clone(), digester.finish())?;

        let partial = staging.path().join(PARTIAL);
        let finish = || -> Result<()> {
            let mut json = BufWriter::new(File::create_new(&partial)?);
            manifest.write_json(&mut json)?;
            json.flush()?;
            writers.finish(&manifest, BufReader::new(File::open(&partial)?))?;
            json.get_ref().sync_all()?;
            Ok(fs::rename(&partial, staging.path().join(MANIFEST))?)
        };
        finish().about("writing the store")?;
        staging.commit()?;
        Ok(manifest)
    }

    /// Reads each piece while the one before it is being written.
    fn write_data(
        &self,
        shape: Shape,
        hashed: bool,
        source: &mut dyn Source,
        writers: &mut ShardWriters,
    ) -> Result<Digester> {
        let mut digester =
            Digester::new(self.engine, shape.store_id(), self.code, shape.stripe_bytes(), hashed);
        let [mut next, mut ready] =
            [(); 2].map(|()| (0..self.code.need()).map(|_| Buffer::default()).collect::<Vec<_>>());
        let mut unwritten = None;
        self.progress.set_length(shape.shard_bytes() as u64);
        for piece in pieces(shape, self.code.nodes()).map(Some).chain([None]) {
            let read = || {
                let Some(piece) = &piece else { return Ok(()) };
                for segment in segments(shape, piece.clone()) {
                    for (stripe, buffer) in next.iter_mut().enumerate() {
                        let bytes = &mut buffer.reuse(piece.len())[segment.within.clone()];
                        source.read(
                            segment.message,
                            stripe * shape.stripe_bytes() + segment.offset,
                            bytes,
                        )?;
                        digester.update(stripe, segment.offset, bytes);
                    }
                    if segment.ends_message {
                        digester.end_message();
                    }
                }
                self.progress.set_position(piece.end as u64);
                Ok(())
            };
            let write = || {
                unwritten.map_or(Ok(()), |offset| {
                    writers.write(offset, &ready).about("writing the store")
                })
            };
            self.engine.both(read, write)?;
            std::mem::swap(&mut next, &mut ready);
            unwritten = piece.map(|piece| piece.start);
        }
        Ok(digester)
    }
}
