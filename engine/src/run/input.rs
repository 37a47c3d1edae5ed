//! The stripes that a plan reads, wherever they lie.

use std::ops::Range;

use crate::{Cells, kernel::Rows};

/// The widest *tile*: a range of columns that is worked on at once. It is also the most padding
/// that a row can need.
pub(super) const MAX_TILE: usize = 132 << 10;
/// Zeros, which are read in place of a row that lies past the end of its stripe.
pub static PADDING: [u8; MAX_TILE] = [0; MAX_TILE];

#[derive(Clone, Copy)]
pub(crate) enum Stripes<'a> {
    /// The stripes lie one after another, and have `stride` bytes of symbols each.
    Packed {
        data: &'a [u8],
        stride: usize,
    },
    Separate(&'a [&'a [u8]]),
    /// Some stripes are short, and count as padded with zeros.
    Ragged(&'a [&'a [u8]]),
}

/// The same range of bytes in the stripe of each of a range of messages.
///
/// Every size and offset counts bytes of symbols. The slices that it gives hold cells, which may be narrower.
#[derive(Clone)]
pub(crate) struct Input<'a> {
    storage: Stripes<'a>,
    pub cells: Cells,
    /// The number of the first message in `storage`.
    first: usize,
    pub messages: Range<usize>,
    /// The range of bytes that the input has of each stripe in `storage`.
    bytes: Range<usize>,
    /// How many bytes at the start of each stripe are not in `storage`, because only a piece was read.
    origin: usize,
}

impl<'a> Input<'a> {
    /// `storage` holds exactly `messages`.
    pub fn new(
        storage: Stripes<'a>,
        cells: Cells,
        messages: Range<usize>,
        bytes: Range<usize>,
    ) -> Self {
        Self { storage, cells, first: messages.start, messages, bytes, origin: 0 }
    }

    /// Says that the storage holds each stripe only from this position on.
    #[cfg(feature = "files")]
    pub fn starting_at(self, origin: usize) -> Self {
        Self { origin, ..self }
    }

    /// Where the input starts in each whole stripe.
    pub(super) fn position(&self) -> usize {
        self.origin + self.bytes.start
    }

    /// How many bytes of each stripe the input has.
    pub(super) fn stripe_bytes(&self) -> usize {
        self.bytes.len()
    }

    pub(super) fn only(&self, messages: Range<usize>) -> Self {
        Self { messages, ..self.clone() }
    }

    /// Drops the first `bytes` of every stripe.
    pub(super) fn skip(&self, bytes: usize) -> Self {
        Self { bytes: self.bytes.start + bytes..self.bytes.end, ..self.clone() }
    }

    /// A message's stripe from `offset` to its end, or padding if it has ended. A ragged input gets
    /// no padding, so its result may be short or empty.
    #[inline]
    pub(super) fn tail(&self, message: usize, offset: usize) -> &'a [u8] {
        if offset >= self.bytes.len() && !self.is_ragged() {
            return &PADDING;
        }
        self.stored(message, offset)
    }

    pub(super) fn is_ragged(&self) -> bool {
        matches!(self.storage, Stripes::Ragged(_))
    }

    /// A message's stripe from `offset` to its end, which may be short or empty.
    #[inline]
    pub fn stored(&self, message: usize, offset: usize) -> &'a [u8] {
        let index = message - self.first;
        let [start, end] = [self.bytes.start + offset, self.bytes.end].map(|at| self.size(at));
        match self.storage {
            _ if start >= end => &[],
            Stripes::Packed { data, stride } => &data[index * self.size(stride)..][start..end],
            Stripes::Separate(stripes) => &stripes[index][start..end],
            Stripes::Ragged(stripes) => {
                let stripe = stripes[index];
                stripe.get(start..end.min(stripe.len())).unwrap_or_default()
            }
        }
    }

    #[inline]
    fn size(&self, symbol_bytes: usize) -> usize {
        self.cells.stored_bytes(symbol_bytes)
    }

    /// All the input's cells, if it is whole stripes of `width` bytes with no gaps between them in memory.
    pub(super) fn unbroken(&self, width: usize) -> Option<&'a [u8]> {
        let Stripes::Packed { data, stride } = self.storage else { return None };
        let [start, end] = [self.messages.start, self.messages.end]
            .map(|message| (message - self.first) * self.size(stride));
        (stride == width && self.bytes.len() == width).then(|| &data[start..end])
    }

    /// The stripes, from `offset` on, of `count` messages that are `step` apart from `first` on. If
    /// the input is [unbroken](Input::unbroken), each runs on into the stripes that follow it.
    pub(super) fn every<'l>(
        &self,
        step: usize,
        first: usize,
        count: usize,
        offset: usize,
        list: &'l mut Vec<&'a [u8]>,
    ) -> Rows<'l> {
        match self.storage {
            Stripes::Packed { data, stride } => {
                let start = (first - self.first) * stride + self.bytes.start + offset;
                Rows::Spaced {
                    bytes: &data[self.size(start)..],
                    pitch: self.size(step * stride),
                    count,
                }
            }
            Stripes::Separate(_) | Stripes::Ragged(_) => {
                list.clear();
                list.extend((0..count).map(|index| self.tail(first + index * step, offset)));
                Rows::Listed(list)
            }
        }
    }

    /// The columns `tile` of the first `rows` rows of each stripe. The rows of a stripe lie `pitch`
    /// bytes apart.
    pub(super) fn rows<'l>(
        &self,
        tile: Range<usize>,
        rows: usize,
        pitch: usize,
        list: &'l mut Vec<&'a [u8]>,
    ) -> Rows<'l> {
        let is_stored = (rows - 1) * pitch + tile.end <= self.bytes.len();
        match self.storage {
            Stripes::Packed { data, stride }
                if is_stored && (rows == 1 || rows * pitch == stride) =>
            {
                let start =
                    (self.messages.start - self.first) * stride + self.bytes.start + tile.start;
                Rows::Spaced {
                    bytes: &data[self.size(start)..],
                    pitch: self.size(stride / rows),
                    count: self.messages.len() * rows,
                }
            }
            _ => {
                list.clear();
                for message in self.messages.clone() {
                    list.extend((0..rows).map(|row| self.tail(message, tile.start + row * pitch)));
                }
                Rows::Listed(list)
            }
        }
    }
}
