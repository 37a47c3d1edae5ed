//! Recovers a store's data, taking each block from any K shards on which it is sound.

use std::ops::Range;

use vsum_engine::unstable::{
    algebra::CodeExt,
    bulk::{Buffer, EngineExt, Progress},
    files::BLOCK,
};

use super::{
    Survey,
    inspect::UnverifiedShard,
    piece::{Assembler, digest, store_pieces},
};
use crate::{
    Cells, Engine, Error, Manifest, Result, Shape,
    error::{ensure, error},
    keyed::pages::Tree,
    manifest::Digester,
};

impl Survey {
    /// Calls `visit` with each piece of the data, as K stripes. The data is checked against the
    /// manifest only at the end, so the pieces can be trusted only if this function succeeds.
    pub(super) fn rebuild(
        &self,
        engine: &Engine,
        mut visit: impl FnMut(Range<usize>, &[Buffer]) -> Result<()>,
    ) -> Result<()> {
        let shape = self.manifest.shape();
        let mut check = Check::new(&self.manifest, engine);
        let mut rebuilder = Rebuilder::new(self, engine);
        let mut stripes = rebuilder.buffers();
        let progress = Progress::new(engine, shape.shard_bytes() as u64);
        for piece in
            store_pieces(shape, self.manifest.code(), self.manifest.contents().narrow_nodes())
        {
            rebuilder.read(piece.clone(), &mut stripes)?;
            check.add(shape, piece.clone(), &stripes)?;
            progress.advance(piece.len())?;
            visit(piece, &stripes)?;
        }
        check.passes(&self.manifest).then_some(()).ok_or_else(not_as_described)
    }
}

pub(super) fn not_as_described() -> Error {
    error!(
        Malformed,
        "the shards pass their checksums, but their data is not what the manifest describes; nothing was changed"
    )
}

/// Compares all of a store's data with its manifest.
enum Check {
    Messages(Box<Digester>),
    Pages(Assembler, Box<Tree>),
}

impl Check {
    fn new(manifest: &Manifest, engine: &Engine) -> Self {
        if let Some(layout) = manifest.tree_layout() {
            return Self::Pages(Assembler::default(), Tree::new(layout, engine).into());
        }
        let (shape, code, hashed) = (manifest.shape(), manifest.code(), manifest.is_hashed());
        Self::Messages(
            Digester::new(engine, shape.store_id(), code, shape.stripe_bytes(), hashed).into(),
        )
    }

    fn add(&mut self, shape: Shape, piece: Range<usize>, stripes: &[Buffer]) -> Result<()> {
        match self {
            Self::Messages(digester) => digest(digester, shape, piece, stripes),
            Self::Pages(assembler, tree) => {
                assembler.add(shape, piece, stripes, |_, message| {
                    tree.push(message);
                    Ok(())
                })?
            }
        }
        Ok(())
    }

    fn passes(self, manifest: &Manifest) -> bool {
        match self {
            Self::Messages(digester) => manifest.has_digests(&digester.finish()),
            Self::Pages(_, tree) => tree.finish().is_some_and(|top| top == manifest.top_hashes()),
        }
    }
}

/// Reads pieces of the data. They are checked by their blocks' checksums, and not by the manifest.
pub(super) struct Rebuilder<'a> {
    survey: &'a Survey,
    engine: &'a Engine,
    shards: Vec<(UnverifiedShard<'a>, Buffer)>,
    /// Room for one shard's narrow cells.
    narrow: Buffer,
    /// The nodes that were used last, and the matrix from their data to the stripes.
    decoder: (Vec<usize>, Vec<Vec<u8>>),
}

impl<'a> Rebuilder<'a> {
    pub fn new(survey: &'a Survey, engine: &'a Engine) -> Self {
        let shards = survey.shards().into_iter().map(|shard| (shard, Buffer::default())).collect();
        Self { survey, engine, shards, narrow: Buffer::default(), decoder: Default::default() }
    }

    /// A buffer for each stripe.
    pub fn buffers(&self) -> Vec<Buffer> {
        (0..self.survey.manifest.code().need()).map(|_| Buffer::default()).collect()
    }

    /// Fills each stripe with a piece that starts and ends where blocks do.
    pub fn read(&mut self, piece: Range<usize>, stripes: &mut [Buffer]) -> Result<()> {
        let code = self.survey.manifest.code();
        let mut start = 0;
        for run in self.sources(piece.clone())?.chunk_by(|a, b| a == b) {
            let bytes = start..piece.len().min(start + run.len() * BLOCK);
            let source =
                |&index: &usize| (self.shards[index].0.node, &self.shards[index].1[bytes.clone()]);
            let (nodes, inputs): (Vec<_>, Vec<_>) = run[0].iter().map(source).unzip();
            if nodes != self.decoder.0 {
                self.decoder = (nodes.clone(), code.decoder(&nodes)?.packed_rows());
            }
            let outputs =
                stripes.iter_mut().map(|stripe| &mut stripe.reuse(piece.len())[bytes.clone()]);
            self.engine.apply(
                code.field(),
                &self.decoder.1,
                &inputs,
                &mut outputs.collect::<Vec<_>>(),
            );
            start = bytes.end;
        }
        Ok(())
    }

    /// Reads shards until each block of the piece has a sound copy from K different nodes. For each
    /// block of symbols, it gives the indices of those shards in `shards`.
    fn sources(&mut self, piece: Range<usize>) -> Result<Vec<Vec<usize>>> {
        let need = self.survey.manifest.code().need();
        let nodes: Vec<_> = self.shards.iter().map(|(shard, _)| shard.node).collect();
        let mut sources = vec![Vec::new(); piece.len().div_ceil(BLOCK)];
        for (index, (shard, data)) in self.shards.iter_mut().enumerate() {
            if sources.iter().all(|found| found.len() == need) {
                break;
            }
            let symbols = data.reuse(piece.len());
            let blocks = if shard.cells == Cells::Wide {
                shard.read_piece(piece.clone(), symbols)
            } else {
                let cells = self.narrow.reuse(shard.cells.stored_bytes(piece.len()));
                let blocks = shard.read_piece(piece.clone(), cells);
                self.engine.widen(shard.cells, cells, symbols);
                blocks
            };
            for (block, found) in sources.iter_mut().enumerate() {
                let sound = blocks[shard.cells.stored_bytes(block * BLOCK) / BLOCK];
                if sound
                    && found.len() < need
                    && found.last().is_none_or(|&last| nodes[last] != shard.node)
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
