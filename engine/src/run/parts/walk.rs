//! Goes through the groups of a part that a shard holds, in pieces that suit a kernel.

use std::ops::Range;

use crate::{
    Cells, Engine, Field, Result,
    kernel::Rows,
    plan::{
        CoefficientEncoding, Part,
        point::{Expander, LEAF_BITS},
    },
    run::{Buffer, EngineExt, Input, ragged::runs},
};

/// Narrow cells are widened into this many bytes at a time, in rows of at most [`WIDENED_TILE`].
const WIDENED_BYTES: usize = 384 << 10;
const WIDENED_TILE: usize = 16 << 10;

/// One window of the messages that some parts have in common.
#[derive(Clone, Copy)]
pub(super) struct Walk<'a> {
    pub engine: &'a Engine,
    pub field: Field,
    pub input: &'a Input<'a>,
    pub width: usize,
    /// One of those parts. They all have the same messages and groups, so any will do.
    pub part: &'a Part,
}

/// The same lanes of some neighbouring groups.
pub(super) struct Block {
    pub groups: Range<usize>,
    lanes: Range<usize>,
}

/// The rows for one call of a kernel.
pub(super) struct Piece<'a> {
    /// A row for each group.
    pub inputs: Rows<'a>,
    /// How many groups of the block come before these.
    pub skipped: usize,
    /// The bytes of a sum, with its lanes side by side, that the rows are added to.
    pub columns: Range<usize>,
}

impl Walk<'_> {
    pub fn multiplies(self) -> bool {
        self.part.encoding == CoefficientEncoding::Symbols
    }

    /// The length of a group with its lanes side by side, and so of a sum.
    pub fn group_bytes(self) -> usize {
        self.part.lanes * self.width
    }

    /// Splits the messages that the shard holds into blocks of at most `most` groups. The shard may
    /// start or end inside a group, and what it has of such a group is a block by itself.
    pub fn blocks(self, most: usize) -> impl Iterator<Item = Block> {
        let Part { messages, lanes: size, .. } = self.part.clone();
        let within = |message: usize| message.clamp(messages.start, messages.end) - messages.start;
        let start = within(self.input.messages.start);
        let end = within(self.input.messages.end);
        let whole_start = start.next_multiple_of(size).min(end);
        let whole_end = (end / size * size).max(whole_start);
        let partial = |messages: Range<usize>| {
            let group = messages.start / size;
            let lanes = messages.start - group * size..messages.end - group * size;
            (!lanes.is_empty()).then_some(Block { groups: group..group + 1, lanes })
        };
        // The groups are shared out evenly, since a short last block would cost as much to set up as a
        // full one.
        let groups = (whole_end - whole_start) / size;
        let most = groups.div_ceil(groups.div_ceil(most).max(1)).max(1);
        let whole = (whole_start / size..whole_end / size).step_by(most).map(move |first| Block {
            groups: first..(whole_end / size).min(first + most),
            lanes: 0..size,
        });
        partial(start..whole_start).into_iter().chain(whole).chain(partial(whole_end..end))
    }

    /// Hands all the bytes of a block to `kernel`, at most `tile` columns at a time.
    pub fn visit(self, block: &Block, tile: usize, kernel: &mut dyn FnMut(Piece)) -> Result<()> {
        let Self { engine, input, width, part, .. } = self;
        // Where whole stripes follow each other in memory, a group is one row. Otherwise each lane is.
        let lanes_in_row = if input.unbroken(width).is_some() { block.lanes.len() } else { 1 };
        let row_bytes = lanes_in_row * width;
        let (mut list, mut widened) = (Vec::new(), Buffer::default());
        let tile = if input.cells == Cells::Wide { tile } else { tile.min(WIDENED_TILE) };
        for lane in block.lanes.clone().step_by(lanes_in_row) {
            let message = part.messages.start + block.groups.start * part.lanes + lane;
            for start in (0..row_bytes).step_by(tile) {
                engine.check_cancelled()?;
                let rows = input.every(part.lanes, message, block.groups.len(), start, &mut list);
                let column = lane * width + start;
                for (inputs, skipped, bytes) in runs(input, rows, tile.min(row_bytes - start)) {
                    let piece = Piece { inputs, skipped, columns: column..column + bytes };
                    match input.cells {
                        Cells::Wide => kernel(piece),
                        Cells::Narrow => self.visit_widened(piece, &mut widened, kernel),
                    }
                }
            }
        }
        Ok(())
    }

    /// Hands over a piece of narrow cells as symbols, a few rows at a time, so that those stay in cache.
    fn visit_widened(self, piece: Piece, widened: &mut Buffer, kernel: &mut dyn FnMut(Piece)) {
        let Piece { inputs, skipped, columns } = piece;
        let (cells, pitch) = (self.input.cells, columns.len());
        let (stored, step) = (cells.stored_bytes(pitch), WIDENED_BYTES / pitch);
        let rows = inputs.checked_count(stored);
        for first in (0..rows).step_by(step) {
            let count = step.min(rows - first);
            let bytes = widened.reuse(count * pitch);
            for (row, symbols) in (first..).zip(bytes.chunks_mut(pitch)) {
                self.engine.widen(cells, &inputs.row(row)[..stored], symbols);
            }
            let inputs = Rows::Spaced { bytes, pitch, count };
            kernel(Piece { inputs, skipped: skipped + first, columns: columns.clone() });
        }
    }
}

/// Some sums' coefficients for one block, with DPF keys expanded to bits.
#[derive(Default)]
pub(super) struct Coefficients {
    expander: Expander,
    expanded: Vec<Vec<u8>>,
}

impl Coefficients {
    /// Each sum's symbols or bits for a block, and the index in them of the block's first group.
    pub fn of<'s>(
        &'s mut self,
        field: Field,
        sums: &[(CoefficientEncoding, &'s [u8])],
        block: &Block,
    ) -> (Vec<&'s [u8]>, usize) {
        // A DPF key expands in whole leaves, so all the lists start where a leaf does.
        let leaves = block.groups.start / LEAF_BITS..block.groups.end.div_ceil(LEAF_BITS);
        let first = leaves.start * LEAF_BITS;
        self.expanded.resize_with(sums.len(), Vec::new);
        let mut lists = Vec::with_capacity(sums.len());
        for (&(encoding, written), expanded) in sums.iter().zip(&mut self.expanded) {
            lists.push(match encoding {
                CoefficientEncoding::Symbols => &written[first * field.symbol_bytes()..],
                CoefficientEncoding::Bits => &written[first / 8..],
                CoefficientEncoding::Point => {
                    self.expander.expand(written, leaves.clone()).clone_into(expanded);
                    expanded
                }
            });
        }
        (lists, block.groups.start - first)
    }
}
