//! Reads a shard file that may be damaged anywhere, and says which blocks are sound.

use std::{ops::Range, os::unix::fs::FileExt, path::Path};

use vsum_engine::unstable::{
    bulk::Progress,
    files::{BLOCK, BlockKey, ShardHeader, ShardLayout, open_regular, read_header},
    wire::CHECKSUM_BYTES,
};

use super::{Handle, named_node, piece::pieces};
use crate::{
    Cells, Engine, Manifest, Result, Shape,
    error::{ensure, error},
};

/// A file that claims, by its header or its name, to be a node's shard. Each block is trusted only
/// if its checksum matches that store and node.
#[derive(Clone, Copy)]
pub(super) struct UnverifiedShard<'a> {
    pub handle: &'a Handle,
    pub shape: Shape,
    pub node: usize,
    pub cells: Cells,
}

impl<'a> UnverifiedShard<'a> {
    fn new(handle: &'a Handle, ShardHeader { shape, node, cells, .. }: ShardHeader) -> Self {
        Self { handle, shape, node, cells }
    }

    /// Reads what it can. A bad sector or the end of the file leaves zeros, which fail their check.
    fn read_leniently(self, bytes: &mut [u8], position: usize, unit: usize) {
        let Ok(file) = self.handle.open() else { return bytes.fill(0) };
        if file.read_exact_at(bytes, position as u64).is_err() {
            for (part, position) in bytes.chunks_mut(unit).zip((position as u64..).step_by(unit)) {
                file.read_exact_at(part, position).unwrap_or_else(|_| part.fill(0));
            }
        }
    }

    /// Reads the cells for a piece of the symbols, and says for each block of those cells whether it is sound.
    pub fn read_piece(self, piece: Range<usize>, data: &mut [u8]) -> Vec<bool> {
        let (layout, offset) =
            (ShardLayout::new(self.shape, self.cells), self.cells.stored_bytes(piece.start));
        let mut checksums = vec![[0; CHECKSUM_BYTES]; data.len().div_ceil(BLOCK)];
        let table = layout.checksums().start + offset / BLOCK * CHECKSUM_BYTES;
        self.read_leniently(checksums.as_flattened_mut(), table, CHECKSUM_BYTES);
        let key = BlockKey::new(self.shape, self.node);
        let start = layout.data().start + offset;
        self.read_leniently(data, start, BLOCK);
        let blocks = data.chunks(BLOCK).zip((start..).step_by(BLOCK));
        blocks
            .zip(checksums)
            .map(|((block, position), stored)| key.checksum(position, block) == stored)
            .collect()
    }

    /// One of [`ShardHeader::manifest_blocks`], if it is sound.
    pub fn read_manifest_block(self, (offset, bytes): (usize, usize)) -> Option<Vec<u8>> {
        let position = ShardLayout::new(self.shape, self.cells).data().end + offset;
        let mut block = vec![0; bytes + CHECKSUM_BYTES];
        self.handle.open().ok()?.read_exact_at(&mut block, position as u64).ok()?;
        let stored = block.split_off(bytes);
        (stored == BlockKey::new(self.shape, self.node).checksum(position, &block)).then_some(block)
    }
}

/// The blocks of a shard's copy of the manifest, from the `first` on. Each is checked as it is read.
pub(crate) fn read_manifest_copy(
    file: std::sync::Arc<std::fs::File>,
    header: ShardHeader,
    first: usize,
) -> impl Iterator<Item = Result<Vec<u8>>> + Send {
    let handle = Handle::Open(file);
    header.manifest_blocks().skip(first).map(move |block| {
        let sound = UnverifiedShard::new(&handle, header).read_manifest_block(block);
        sound.ok_or_else(|| error!(Malformed, "the shard's copy of the manifest is damaged"))
    })
}

/// Reads the manifest from the blocks of a shard's copy.
pub(super) fn parse_manifest_copy(
    blocks: impl Iterator<Item = Result<Vec<u8>>>,
) -> Result<Manifest> {
    let mut json = Vec::new();
    for block in blocks {
        let block = block?;
        let has_room = json.try_reserve(block.len()).is_ok();
        ensure!(has_room, Limit, "there is not enough memory to read the manifest");
        json.extend(block);
    }
    Manifest::from_json(&json)
}

/// Checks every byte that follows a sound header.
pub(super) fn check_body(handle: &Handle, header: ShardHeader, progress: &Progress) -> Result<()> {
    let ShardHeader { shape, cells, .. } = header;
    let shard = UnverifiedShard::new(handle, header);
    let file = handle.open()?;
    header.check_length(file.metadata()?.len())?;
    let gap = header.layout().checksums().end;
    let data = header.layout().data();
    let mut bytes = vec![0; data.start - gap];
    file.read_exact_at(&mut bytes, gap as u64)?;
    ensure!(
        bytes.iter().all(|&byte| byte == 0),
        Malformed,
        "the shard is damaged in the padding at byte {gap}"
    );

    let mut count = 0;
    let mut first = None;
    let mut note = |position: usize| (count, first) = (count + 1, first.or(Some(position)));
    for piece in pieces(shape, cells, 64) {
        bytes.resize(cells.stored_bytes(piece.len()), 0);
        let blocks = shard.read_piece(piece.clone(), &mut bytes).into_iter();
        blocks
            .zip((data.start + cells.stored_bytes(piece.start)..).step_by(BLOCK))
            .filter(|block| !block.0)
            .for_each(|block| note(block.1));
        progress.advance(piece.len())?;
    }
    header
        .manifest_blocks()
        .filter(|&block| shard.read_manifest_block(block).is_none())
        .for_each(|block| note(data.end + block.0));
    first.map_or(Ok(()), |first| {
        Err(error!(
            Malformed,
            "the shard is damaged: {count} of its blocks fail their checksums, from byte {first}"
        ))
    })
}

/// Checks that a file named `shard-N` holds node N's shard. Any other name passes.
pub(super) fn check_place(path: &Path, header: ShardHeader) -> Result<()> {
    let named = path.file_name().and_then(|name| named_node(name.to_str()?));
    ensure!(
        named.is_none_or(|node| node == header.node),
        Mismatch,
        "the shard is misplaced: it is node {}'s",
        header.node
    );
    Ok(())
}

/// Checks a shard by itself, whatever its name.
pub(crate) fn check_shard(path: &Path, engine: &Engine) -> Result<()> {
    let file = open_regular(path)?;
    let header = read_header(&file)?;
    check_body(&file.into(), header, &Progress::new(engine, header.shape.shard_bytes() as u64))
}

/// Checks a shard and its name.
pub(super) fn verify_shard(path: &Path, engine: &Engine) -> Result<()> {
    check_place(path, read_header(&open_regular(path)?)?)?;
    check_shard(path, engine)
}
