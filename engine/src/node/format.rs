//! Where everything lies in a shard file: header, checksums, data, and a copy of the manifest.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use crate::{
    Cells, Code, Result, Shape,
    error::ensure,
    query::{
        RawShape,
        frame::{self, CHECKSUM_BYTES, Format, Signature},
    },
};

/// The unit of checksums and repair. The header fills one block, and the data is block-aligned.
pub const BLOCK: usize = 4096;
/// The longest copy of a manifest that a shard may hold.
pub const MAX_MANIFEST_BYTES: u64 = 1 << 36;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct RawHeader {
    signature: Signature,
    node: u32,
    shape: RawShape,
    nodes: u32,
    need: u32,
    family: u64,
    manifest_bytes: u64,
    manifest_hash: [u8; 32],
}

/// The version that says a shard's cells are narrow. That is all that sets it apart from version 1.
const NARROW_VERSION: u32 = 2;

/// What the first block of a shard's file says.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ShardHeader {
    /// The store that the shard belongs to.
    pub shape: Shape,
    /// Which of the store's shards it is.
    pub node: usize,
    /// How it stores its symbols.
    pub cells: Cells,
    /// The code's N.
    pub nodes: usize,
    /// The code's K.
    pub need: usize,
    /// The number of the code's [family](crate::code::Family).
    pub family: u64,
    /// The length of the store's manifest, which the engine carries and never reads.
    pub manifest_bytes: usize,
    /// The manifest's checksum.
    pub manifest_hash: [u8; 32],
}

impl ShardHeader {
    /// Reads a file's first block, or as much of it as the file has.
    pub(crate) fn parse(block: &[u8]) -> Result<Self> {
        let raw: RawHeader = Format::Shard.open(block)?;
        let shape = raw.shape.parse()?;
        let cells =
            if raw.signature.version == NARROW_VERSION { Cells::Narrow } else { Cells::Wide };
        let [node, nodes, need] = [raw.node, raw.nodes, raw.need].map(|x| x as usize);
        ensure!(
            block.len() == BLOCK
                && node < nodes
                && (1..=nodes).contains(&need)
                && nodes <= Code::MAX_NODES
                && cells.check(shape.field()).is_ok()
                && raw.manifest_bytes <= MAX_MANIFEST_BYTES,
            Malformed,
            "the shard's header describes no possible store"
        );
        let RawHeader { family, manifest_hash, .. } = raw;
        let manifest_bytes = raw.manifest_bytes as usize;
        Ok(Self { shape, node, cells, nodes, need, family, manifest_bytes, manifest_hash })
    }

    /// The first block of the file, with its checksum.
    pub fn to_block(self) -> Vec<u8> {
        let mut signature = Format::Shard.signature();
        if self.cells == Cells::Narrow {
            signature.version = NARROW_VERSION;
        }
        let raw = RawHeader {
            signature,
            node: self.node as u32,
            shape: self.shape.into(),
            nodes: self.nodes as u32,
            need: self.need as u32,
            family: self.family,
            manifest_bytes: self.manifest_bytes as u64,
            manifest_hash: self.manifest_hash,
        };
        let mut block = bytemuck::bytes_of(&raw).to_vec();
        block.resize(BLOCK - CHECKSUM_BYTES, 0);
        frame::seal(block)
    }

    /// Where the data and its checksums lie.
    pub fn layout(self) -> ShardLayout {
        ShardLayout::new(self.shape, self.cells)
    }

    /// The copy of the manifest, in which each block is followed by its checksum.
    pub fn manifest(self) -> Range<usize> {
        let start = self.layout().data().end;
        start..start + self.manifest_bytes + self.manifest_bytes.div_ceil(BLOCK) * CHECKSUM_BYTES
    }

    /// Where each block of that copy starts in it, and the block's length. That is the same in every shard of
    /// a store.
    pub fn manifest_blocks(self) -> impl Iterator<Item = (usize, usize)> {
        let bytes = self.manifest().len();
        let starts = (0..bytes).step_by(BLOCK + CHECKSUM_BYTES);
        starts.map(move |start| (start, BLOCK.min(bytes - CHECKSUM_BYTES - start)))
    }

    /// Checks that a file of `found` bytes is as long as the header says.
    pub fn check_length(self, found: u64) -> Result<()> {
        let expected = self.manifest().end as u64;
        let fault = if found < expected { "truncated" } else { "too long" };
        ensure!(
            found == expected,
            Malformed,
            "the shard is {fault}: {found} bytes, not {expected}"
        );
        Ok(())
    }
}

/// Where a shard's data and its checksums lie in the file.
#[derive(Debug, Clone, Copy)]
pub struct ShardLayout {
    data_bytes: usize,
}

impl ShardLayout {
    /// The layout of a shard that has these cells.
    pub fn new(shape: Shape, cells: Cells) -> Self {
        Self { data_bytes: cells.stored_bytes(shape.shard_bytes()) }
    }

    /// The data blocks' checksums. They come before the data, so that what is left of a truncated shard
    /// can still be checked and used.
    pub fn checksums(self) -> Range<usize> {
        BLOCK..BLOCK + self.data_bytes.div_ceil(BLOCK) * CHECKSUM_BYTES
    }

    /// The stripes.
    pub fn data(self) -> Range<usize> {
        let start = self.checksums().end.next_multiple_of(BLOCK);
        start..start + self.data_bytes
    }
}

/// Checksums that also tie each block to its store, node and place.
#[derive(Clone, Copy)]
pub struct BlockKey(u64);

impl BlockKey {
    /// The key of one node's shard.
    pub fn new(shape: Shape, node: usize) -> Self {
        Self(frame::checksum(&[&shape.store_id()[..], &(node as u32).to_le_bytes()].concat()))
    }

    /// The checksum of a block that starts at `position` in the file.
    pub fn checksum(self, position: usize, block: &[u8]) -> [u8; CHECKSUM_BYTES] {
        (frame::checksum(block) ^ self.0.wrapping_add(position as u64)).to_le_bytes()
    }
}
