//! The messages that a plan reads, wherever they lie.

use std::ops::Range;

use crate::kernel::Rows;

/// The widest tile, which is also the most padding that a row can need.
pub(super) const MAX_TILE: usize = 132 << 10;
pub(crate) static PADDING: [u8; MAX_TILE] = [0; MAX_TILE];

#[derive(Clone, Copy)]
pub(crate) enum Messages<'a> {
    /// One after another, `stride` bytes each.
    Packed {
        data: &'a [u8],
        stride: usize,
    },
    Separate(&'a [&'a [u8]]),
}

/// The same range of bytes in each of a range of messages.
#[derive(Clone)]
pub(crate) struct Input<'a> {
    storage: Messages<'a>,
    /// The number of the first message in `storage`.
    first: usize,
    pub messages: Range<usize>,
    bytes: Range<usize>,
}

impl<'a> Input<'a> {
    /// `storage` holds exactly `messages`.
    pub fn new(storage: Messages<'a>, messages: Range<usize>, bytes: Range<usize>) -> Self {
        Self { storage, first: messages.start, messages, bytes }
    }

    pub(super) fn only(&self, messages: Range<usize>) -> Self {
        Self { messages, ..self.clone() }
    }

    /// Drops the first `bytes` of every message.
    pub(super) fn skip(&self, bytes: usize) -> Self {
        Self { bytes: self.bytes.start + bytes..self.bytes.end, ..self.clone() }
    }

    /// A message from `offset` to its end, or padding if it has ended.
    #[inline]
    pub(super) fn tail(&self, message: usize, offset: usize) -> &'a [u8] {
        let (index, start) = (message - self.first, self.bytes.start + offset);
        if start >= self.bytes.end {
            return &PADDING;
        }
        match self.storage {
            Messages::Packed { data, stride } => {
                &data[index * stride + start..index * stride + self.bytes.end]
            }
            Messages::Separate(messages) => &messages[index][start..self.bytes.end],
        }
    }

    /// A tile's part of the first `rows` rows of each message, which lie `pitch` bytes apart.
    pub(super) fn rows<'l>(
        &self,
        tile: Range<usize>,
        rows: usize,
        pitch: usize,
        list: &'l mut Vec<&'a [u8]>,
    ) -> Rows<'l> {
        let is_stored = (rows - 1) * pitch + tile.end <= self.bytes.len();
        match self.storage {
            Messages::Packed { data, stride }
                if is_stored && (rows == 1 || rows * pitch == stride) =>
            {
                let start =
                    (self.messages.start - self.first) * stride + self.bytes.start + tile.start;
                Rows::Spaced {
                    bytes: &data[start..],
                    pitch: stride / rows,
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
