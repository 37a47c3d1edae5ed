//! Recovers a store's data, taking each block from any K shards on which it is sound.

use std::ops::Range;

use indicatif::ProgressBar;

use super::{Survey, inspect::Suspect, pieces, segments};
use crate::{
    Engine, Result, engine::Buffer, error::ensure, manifest::Digester, node::format::BLOCK,
};

impl Survey {
    /// Shows `visit` each piece of the data as K stripes. At the end, and only then, the whole has
    /// been checked against the manifest.
    pub(super) fn rebuild(
        &self,
        engine: &Engine,
        progress: &ProgressBar,
        mut visit: impl FnMut(Range<usize>, &[Buffer]) -> Result<()>,
    ) -> Result<()> {
        let (manifest, shape, code) = (&self.manifest, self.manifest.shape(), self.manifest.code());
        let hashed = manifest.contents().is_hashed();
        let mut digester =
            Digester::new(engine, shape.store_id(), code, shape.stripe_bytes(), hashed);
        let mut rebuilder = Rebuilder::new(self, engine);
        progress.reset();
        progress.set_length(shape.shard_bytes() as u64);
        for piece in pieces(shape, code.nodes()) {
            let stripes = rebuilder.stripes(piece.clone())?;
            for segment in segments(shape, piece.clone()) {
                for (index, stripe) in stripes.iter().enumerate() {
                    digester.update(index, segment.offset, &stripe[segment.within.clone()]);
                }
                if segment.ends_message {
                    digester.end_message();
                }
            }
            progress.set_position(piece.end as u64);
            visit(piece, stripes)?;
        }
        ensure!(
            manifest.has_digests(&digester.finish()),
            Malformed,
            "the shards pass their checksums, but their data is not what the manifest describes; nothing was changed"
        );
        Ok(())
    }
}

struct Rebuilder<'a> {
    survey: &'a Survey,
    engine: &'a Engine,
    suspects: Vec<(Suspect<'a>, Buffer)>,
    stripes: Vec<Buffer>,
    /// The nodes that were used last, and the matrix from their data to the stripes.
    decoder: (Vec<usize>, Vec<Vec<u8>>),
}

impl<'a> Rebuilder<'a> {
    fn new(survey: &'a Survey, engine: &'a Engine) -> Self {
        let suspects =
            survey.suspects().into_iter().map(|suspect| (suspect, Buffer::default())).collect();
        let stripes = (0..survey.manifest.code().need()).map(|_| Buffer::default()).collect();
        Self { survey, engine, suspects, stripes, decoder: Default::default() }
    }

    fn stripes(&mut self, piece: Range<usize>) -> Result<&[Buffer]> {
        let (code, mut start) = (self.survey.manifest.code(), 0);
        for run in self.sources(piece.clone())?.chunk_by(|a, b| a == b) {
            let bytes = start..piece.len().min(start + run.len() * BLOCK);
            let source = |&index: &usize| {
                (self.suspects[index].0.node, &self.suspects[index].1[bytes.clone()])
            };
            let (nodes, inputs): (Vec<_>, Vec<_>) = run[0].iter().map(source).unzip();
            if nodes != self.decoder.0 {
                self.decoder = (nodes.clone(), Engine::prepare(&code.decoder(&nodes)?));
            }
            let outputs =
                self.stripes.iter_mut().map(|stripe| &mut stripe.reuse(piece.len())[bytes.clone()]);
            self.engine.apply(
                code.field(),
                &self.decoder.1,
                &inputs,
                &mut outputs.collect::<Vec<_>>(),
            );
            start = bytes.end;
        }
        Ok(&self.stripes)
    }

    /// Reads shards until it has, for each block, K of different nodes on which that is sound.
    fn sources(&mut self, piece: Range<usize>) -> Result<Vec<Vec<usize>>> {
        let need = self.stripes.len();
        let nodes: Vec<_> = self.suspects.iter().map(|(suspect, _)| suspect.node).collect();
        let mut sources = vec![Vec::new(); piece.len().div_ceil(BLOCK)];
        for (index, (suspect, data)) in self.suspects.iter_mut().enumerate() {
            if sources.iter().all(|found| found.len() == need) {
                break;
            }
            for (found, sound) in
                sources.iter_mut().zip(suspect.read_piece(piece.clone(), data.reuse(piece.len())))
            {
                if sound
                    && found.len() < need
                    && found.last().is_none_or(|&last| nodes[last] != suspect.node)
                {
                    found.push(index);
                }
            }
        }
        for (block, found) in sources.iter().enumerate() {
            ensure!(
                found.len() == need,
                Malformed,
                "too little is left: block {} is sound on {} of this store's shards, and needs {need}; \
                 nothing was changed",
                piece.start / BLOCK + block,
                found.len()
            );
        }
        Ok(sources)
    }
}
