//! The data of a new store of records: the records, and then the tree of hashes over them.

use std::ops::Range;

use vsum_engine::unstable::bulk::Buffer;

use super::{Data, Source, read_piece};
use crate::{
    Engine, Result, Shape,
    keyed::pages::{Layout, Tree},
    manifest::{Contents, Digests},
    store::piece::{Assembler, segments},
};

pub(super) struct RecordsWithTree<'a> {
    shape: Shape,
    contents: Contents,
    source: &'a mut dyn Source,
    assembler: Assembler,
    tree: Tree,
    /// The current message past the records, which may continue in the next piece.
    message: Vec<u8>,
}

impl<'a> RecordsWithTree<'a> {
    pub fn new(
        (shape, layout): (Shape, Layout),
        contents: Contents,
        source: &'a mut dyn Source,
        engine: &Engine,
    ) -> Self {
        let (tree, message) = (Tree::new(layout, engine), vec![0; layout.page_bytes / layout.run]);
        Self { shape, contents, source, assembler: Assembler::default(), tree, message }
    }
}

impl Data for RecordsWithTree<'_> {
    fn read(&mut self, piece: Range<usize>, stripes: &mut [Buffer]) -> Result<()> {
        let Self { shape, contents, source, assembler, tree, message } = self;
        let end = (contents.items() * shape.stripe_bytes()).clamp(piece.start, piece.end);
        if end > piece.start {
            read_piece(*source, *shape, piece.start..end, stripes)?;
            assembler.add(*shape, piece.start..end, stripes, |_, record| {
                tree.push(record);
                Ok(())
            })?;
        }
        for segment in segments(*shape, piece).filter(|segment| segment.message >= contents.items())
        {
            if segment.offset == 0 {
                match tree.expected() {
                    Some(hashes) => message.copy_from_slice(hashes),
                    None => message.fill(0),
                }
                tree.push(message);
            }
            segment.copy_in(message, stripes);
        }
        Ok(())
    }

    fn describe(self) -> Result<(Contents, Digests)> {
        let hashes = self.tree.finish().expect("the pages of hashes came from the tree");
        Ok((self.contents, Digests { fingerprints: Vec::new(), hashes }))
    }
}
