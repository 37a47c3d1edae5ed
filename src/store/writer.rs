//! Writes shard files from their data's stripes.

use std::{
    io::{BufWriter, Read, Seek, SeekFrom, Write},
    os::unix::fs::FileExt,
};

use vsum_engine::unstable::{
    algebra::{CodeExt, FieldExt},
    bulk::{Buffer, EngineExt, narrow},
    files::{BLOCK, BlockKey, ShardHeader, ShardLayout},
    wire::CHECKSUM_BYTES,
};

use super::Handle;
use crate::{Cells, Code, Engine, Manifest, Result, Shape, error::ensure};

/// Columns coded at a time, so that the stripes stay in cache for all the shards.
const TILE: usize = 16 << 10;

impl Manifest {
    /// The header that a node's shard must have, given the length of the manifest as it is written.
    pub(crate) fn shard_header(&self, manifest_bytes: usize, node: usize) -> ShardHeader {
        let code = self.code();
        ShardHeader {
            shape: self.shape(),
            node,
            cells: self.cells(node),
            nodes: code.nodes(),
            need: code.need(),
            family: code.family() as u64,
            manifest_bytes,
            manifest_hash: self.checksum(),
        }
    }
}

/// The file that one node's shard is written to.
pub(super) struct ShardOutput {
    pub node: usize,
    pub cells: Cells,
    pub handle: Handle,
}

/// Writes the shards of some of a store's nodes. The headers are written last, so an unfinished
/// shard cannot be opened.
pub(super) struct ShardWriters<'a> {
    engine: &'a Engine,
    shape: Shape,
    files: Vec<ShardOutput>,
    /// For each shard, the index of the stripe that it stores uncoded, or `None` if it is coded.
    plain: Vec<Option<usize>>,
    /// The generator's rows for the coded shards, and buffers for their data.
    generator: Vec<Vec<u8>>,
    coded: Vec<Buffer>,
    /// Room for one shard's narrow cells.
    narrowed: Buffer,
}

impl<'a> ShardWriters<'a> {
    pub fn new(engine: &'a Engine, shape: Shape, code: &Code, files: Vec<ShardOutput>) -> Self {
        let mut plain = Vec::new();
        let mut generator = Vec::new();
        for &ShardOutput { node, .. } in &files {
            let row = &code.generator()[node];
            let is_unit = row.iter().enumerate().all(|(stripe, &x)| x == u64::from(stripe == node));
            plain.push(is_unit.then_some(node));
            generator.extend((!is_unit).then(|| code.field().pack(row)));
        }
        let coded = generator.iter().map(|_| Buffer::default()).collect();
        Self { engine, shape, files, plain, generator, coded, narrowed: Buffer::default() }
    }

    /// Codes and writes the piece of the data that starts at `offset`.
    pub fn write(&mut self, offset: usize, stripes: &[Buffer]) -> Result<()> {
        let bytes = stripes[0].len();
        let mut tiles: Vec<_> =
            self.coded.iter_mut().map(|coded| coded.reuse(bytes).chunks_mut(TILE)).collect();
        for start in (0..bytes).step_by(TILE) {
            let inputs: Vec<_> = stripes.iter().map(|stripe| &stripe[start..]).collect();
            let mut outputs: Vec<_> = tiles.iter_mut().flat_map(Iterator::next).collect();
            self.engine.apply(self.shape.field(), &self.generator, &inputs, &mut outputs);
        }

        let mut coded = self.coded.iter();
        for (ShardOutput { node, cells, handle }, plain) in self.files.iter().zip(&self.plain) {
            let mut data = plain
                .map(|stripe| &stripes[stripe])
                .or_else(|| coded.next())
                .expect("one for each");
            if *cells == Cells::Narrow {
                let fits = narrow(data, self.narrowed.reuse(cells.stored_bytes(bytes)));
                ensure!(
                    fits,
                    Malformed,
                    "node {node}'s data does not fit the narrow cells that it is to have"
                );
                data = &self.narrowed;
            }
            let (layout, offset) =
                (ShardLayout::new(self.shape, *cells), cells.stored_bytes(offset));
            let (key, position) = (BlockKey::new(self.shape, *node), layout.data().start + offset);
            let blocks = data.chunks(BLOCK).zip((position..).step_by(BLOCK));
            let checksums: Vec<_> =
                blocks.flat_map(|(block, position)| key.checksum(position, block)).collect();
            let table = layout.checksums().start + offset / BLOCK * CHECKSUM_BYTES;
            let file = handle.open()?;
            file.write_all_at(data, position as u64)?;
            file.write_all_at(&checksums, table as u64)?;
        }
        Ok(())
    }

    /// Adds the copy of the manifest, which `json` holds, and then the header. It does not sync.
    pub fn finish(self, manifest: &Manifest, mut json: impl Read + Seek) -> Result<()> {
        let manifest_bytes = json.seek(SeekFrom::End(0))? as usize;
        for ShardOutput { node, handle, .. } in &self.files {
            let file = handle.open()?;
            let header = manifest.shard_header(manifest_bytes, *node);
            let key = BlockKey::new(self.shape, *node);
            let mut copy = BufWriter::with_capacity(1 << 20, &*file);
            let mut block = [0; BLOCK];
            copy.seek(SeekFrom::Start(header.manifest().start as u64))?;
            json.rewind()?;
            for (offset, bytes) in header.manifest_blocks() {
                let position = header.manifest().start + offset;
                json.read_exact(&mut block[..bytes])?;
                copy.write_all(&block[..bytes])?;
                copy.write_all(&key.checksum(position, &block[..bytes]))?;
            }
            copy.flush()?;
            file.write_all_at(&header.to_block(), 0)?;
        }
        Ok(())
    }
}
