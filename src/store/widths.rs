//! Chooses which of a table's shards are narrow.

use vsum_engine::unstable::{
    algebra::{CodeExt, FieldExt},
    bulk::{Buffer, EngineExt, narrow},
};

use super::{Source, encode::Encoder};
use crate::{Cells, Result, manifest::contents::Table, table::largest_narrow_units};

/// The bytes of all the stripes together that are read at a time.
const READ_BYTES: usize = 1 << 20;

impl Encoder<'_> {
    /// The nodes whose coded cells all fit narrow cells.
    ///
    /// A column's greatest magnitude nearly always settles that. Where it does not, the column is coded
    /// here, for those nodes alone, until a cell of theirs turns out too large.
    pub(super) fn narrow_nodes(
        &self,
        table: &Table,
        stripe_bytes: usize,
        source: &mut dyn Source,
    ) -> Result<Vec<usize>> {
        let Self { engine, code } = *self;
        let bound = |node| Some((node, largest_narrow_units(code, node)?));
        let mut candidates: Vec<_> = (0..code.nodes()).filter_map(bound).collect();
        let (field, tile) = (code.field(), (READ_BYTES / code.need()).next_multiple_of(64));
        let [mut stripes, mut coded, mut cells] = [(); 3].map(|()| Buffer::default());
        for (message, column) in table.columns.iter().enumerate() {
            for offset in (0..stripe_bytes).step_by(tile) {
                if candidates.iter().all(|&(_, bound)| column.largest <= bound) {
                    break;
                }
                engine.check_cancelled()?;
                let width = tile.min(stripe_bytes - offset);
                for (index, part) in
                    stripes.reuse(code.need() * width).chunks_mut(width).enumerate()
                {
                    source.read(message, index * stripe_bytes + offset, part)?;
                }
                let inputs: Vec<_> = stripes.chunks(width).collect();
                let mut fits = |node: usize| {
                    let factors = [field.pack(&code.generator()[node])];
                    engine.apply(field, &factors, &inputs, &mut [coded.reuse(width)]);
                    narrow(&coded, cells.reuse(Cells::Narrow.stored_bytes(width)))
                };
                candidates.retain(|&(node, bound)| column.largest <= bound || fits(node));
            }
        }
        Ok(candidates.into_iter().map(|(node, _)| node).collect())
    }
}
