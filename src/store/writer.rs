//! Writes shard files from their data's stripes.

use std::{
    fs::File,
    io::{BufWriter, Read, Seek, SeekFrom, Write},
    os::unix::fs::FileExt,
};

use crate::{
    Code, Engine, Manifest, Result, Shape,
    engine::Buffer,
    node::format::{self, BLOCK, BlockKey, ShardHeader},
    query::frame::CHECKSUM_BYTES,
};

/// Columns coded at a time, so that the stripes stay in cache for all the shards.
const TILE: usize = 16 << 10;

/// The header that a store's shard must have, given the length of the manifest as it is written.
fn header(manifest: &Manifest, manifest_bytes: usize, node: usize) -> ShardHeader {
    let code = manifest.code();
    ShardHeader {
        shape: manifest.shape(),
        node,
        nodes: code.nodes(),
        need: code.need(),
        family: code.family() as u64,
        manifest_bytes,
        manifest_hash: manifest.checksum(),
    }
}

/// The shards of some of a store's nodes. None opens until it is finished.
pub(super) struct ShardWriters<'a> {
    engine: &'a Engine,
    shape: Shape,
    files: Vec<(usize, File)>,
    /// For each shard, the stripe that it is, if it is one.
    plain: Vec<Option<usize>>,
    /// The generator's rows for the other shards, and room for their data.
    generator: Vec<Vec<u8>>,
    coded: Vec<Buffer>,
}

impl<'a> ShardWriters<'a> {
    pub fn new(engine: &'a Engine, shape: Shape, code: &Code, files: Vec<(usize, File)>) -> Self {
        let (mut plain, mut generator) = (Vec::new(), Vec::new());
        for &(node, _) in &files {
            let row = &code.generator()[node];
            let is_unit = row.iter().enumerate().all(|(stripe, &x)| x == u64::from(stripe == node));
            plain.push(is_unit.then_some(node));
            generator.extend((!is_unit).then(|| code.field().pack(row)));
        }
        let coded = generator.iter().map(|_| Buffer::default()).collect();
        Self { engine, shape, files, plain, generator, coded }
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

        let (position, mut coded) = (format::data(self.shape).start + offset, self.coded.iter());
        for ((node, file), plain) in self.files.iter().zip(&self.plain) {
            let data = plain
                .map(|stripe| &stripes[stripe])
                .or_else(|| coded.next())
                .expect("one for each");
            let (key, blocks) = (
                BlockKey::new(self.shape, *node),
                data.chunks(BLOCK).zip((position..).step_by(BLOCK)),
            );
            let checksums: Vec<_> =
                blocks.flat_map(|(block, position)| key.checksum(position, block)).collect();
            let table = format::checksums(self.shape).start + offset / BLOCK * CHECKSUM_BYTES;
            file.write_all_at(data, position as u64)?;
            file.write_all_at(&checksums, table as u64)?;
        }
        Ok(())
    }

    /// Adds the copy of the manifest, which `json` holds, and then the header; and syncs.
    pub fn finish(self, manifest: &Manifest, mut json: impl Read + Seek) -> Result<()> {
        let manifest_bytes = json.seek(SeekFrom::End(0))? as usize;
        for (node, file) in &self.files {
            let (header, key) =
                (header(manifest, manifest_bytes, *node), BlockKey::new(self.shape, *node));
            let (mut copy, mut block) = (BufWriter::with_capacity(1 << 20, file), [0; BLOCK]);
            copy.seek(SeekFrom::Start(header.manifest().start as u64))?;
            json.rewind()?;
            for (position, bytes) in header.manifest_blocks() {
                json.read_exact(&mut block[..bytes])?;
                copy.write_all(&block[..bytes])?;
                copy.write_all(&key.checksum(position, &block[..bytes]))?;
            }
            copy.flush()?;
            file.write_all_at(&header.to_block(), 0)?;
        }
        self.files.iter().try_for_each(|(_, file)| Ok(file.sync_all()?))
    }
}
