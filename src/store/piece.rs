//! How a shard's data is cut up for writing and reading.

use std::ops::Range;

use vsum_engine::unstable::{bulk::Buffer, files::ShardLayout};

use crate::{Cells, Code, Result, Shape, manifest::Digester};

/// Cuts a shard's symbols into the pieces in which it is written and read, beside those of `nodes` shards in all.
///
/// Pieces end on multiples of their size in the file, and are large, because the page cache then
/// holds them in huge pages, which map several times faster.
pub(super) fn pieces(
    shape: Shape,
    cells: Cells,
    nodes: usize,
) -> impl Iterator<Item = Range<usize>> + use<> {
    let size = cells.stored_bytes(1 << ((64 << 20) / nodes).min(8 << 20).ilog2());
    let data = ShardLayout::new(shape, cells).data();
    let starts = (data.start / size * size..data.end).step_by(size);
    let in_symbols = move |position: usize| {
        cells.symbol_bytes(position.clamp(data.start, data.end) - data.start)
    };
    starts.map(move |start| in_symbols(start)..in_symbols(start + size))
}

/// Pieces that suit all of a store's shards. Whole blocks of narrow cells are whole blocks of wide ones too.
pub(super) fn store_pieces(
    shape: Shape,
    code: &Code,
    narrow_nodes: &[usize],
) -> impl Iterator<Item = Range<usize>> + use<> {
    pieces(shape, if narrow_nodes.is_empty() { Cells::Wide } else { Cells::Narrow }, code.nodes())
}

/// The part of one message's stripe that lies in a piece.
pub(super) struct Segment {
    pub message: usize,
    /// Where it starts in the stripe.
    pub offset: usize,
    /// Where it lies in the piece.
    pub within: Range<usize>,
    pub ends_message: bool,
}

impl Segment {
    /// Copies this part of each stripe from a piece into its whole message.
    pub fn copy_out(&self, piece: &[Buffer], message: &mut [u8]) {
        for (whole, part) in message.chunks_mut(message.len() / piece.len()).zip(piece) {
            whole[self.offset..][..self.within.len()].copy_from_slice(&part[self.within.clone()]);
        }
    }

    /// Copies this part of each stripe from its whole message into a piece.
    pub fn copy_in(&self, message: &[u8], piece: &mut [Buffer]) {
        for (whole, part) in message.chunks(message.len() / piece.len()).zip(piece) {
            part[self.within.clone()].copy_from_slice(&whole[self.offset..][..self.within.len()]);
        }
    }
}

pub(super) fn segments(
    shape: Shape,
    piece: Range<usize>,
) -> impl DoubleEndedIterator<Item = Segment> {
    let stripe = shape.stripe_bytes();
    (piece.start / stripe..piece.end.div_ceil(stripe)).map(move |message| {
        let start = piece.start.max(message * stripe);
        let end = piece.end.min((message + 1) * stripe);
        Segment {
            message,
            offset: start - message * stripe,
            within: start - piece.start..end - piece.start,
            ends_message: end == (message + 1) * stripe,
        }
    })
}

/// Part of a piece. A piece is up to three runs: the end of one message, many whole messages, and
/// the start of another.
pub(super) enum Run {
    Part(Segment),
    Whole { messages: Range<usize>, within: Range<usize> },
}

/// Like [`segments`], but all the whole messages make one run, since there may be millions.
pub(super) fn runs(shape: Shape, piece: Range<usize>) -> impl Iterator<Item = Run> {
    let stripe = shape.stripe_bytes();
    let messages = piece.start.div_ceil(stripe)..piece.end / stripe;
    let ends = [segments(shape, piece.clone()).next(), segments(shape, piece.clone()).next_back()];
    let [first, last] = ends.map(|end| end.filter(|segment| segment.within.len() < stripe));
    let last = last.filter(|segment| segment.within.start > 0);
    let whole = (!messages.is_empty()).then(|| Run::Whole {
        within: messages.start * stripe - piece.start..messages.end * stripe - piece.start,
        messages,
    });
    [first.map(Run::Part), whole, last.map(Run::Part)].into_iter().flatten()
}

/// Digests a piece of the data, given as K stripes.
pub(super) fn digest(
    digester: &mut Digester,
    shape: Shape,
    piece: Range<usize>,
    stripes: &[Buffer],
) {
    let parts = |within: Range<usize>| -> Vec<_> {
        stripes.iter().map(|stripe| &stripe[within.clone()]).collect()
    };
    for run in runs(shape, piece) {
        match run {
            Run::Whole { within, .. } => digester.add_messages(&parts(within)),
            Run::Part(segment) => {
                digester.update_stripes(segment.offset, &parts(segment.within), 1);
                if segment.ends_message {
                    digester.end_messages(1);
                }
            }
        }
    }
}

/// Puts whole messages together from the pieces of the data, which must come in order.
#[derive(Default)]
pub(super) struct Assembler {
    message: Vec<u8>,
}

impl Assembler {
    /// Calls `visit` with the number and the bytes of each message that ends in this piece.
    pub fn add(
        &mut self,
        shape: Shape,
        piece: Range<usize>,
        stripes: &[Buffer],
        mut visit: impl FnMut(usize, &[u8]) -> Result<()>,
    ) -> Result<()> {
        self.message.resize(stripes.len() * shape.stripe_bytes(), 0);
        for segment in segments(shape, piece) {
            segment.copy_out(stripes, &mut self.message);
            if segment.ends_message {
                visit(segment.message, &self.message)?;
            }
        }
        Ok(())
    }
}
