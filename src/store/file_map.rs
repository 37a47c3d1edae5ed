//! Maps a range of a message's bytes to the files that they come from.

use std::ops::Range;

use crate::{Field, manifest::Contents};

/// A run of a message's bytes that lies in one file.
pub(super) struct Span {
    pub file: usize,
    /// Where it starts in the file.
    pub position: u64,
    /// Where it lies in the bytes that were asked about.
    pub within: Range<usize>,
}

/// Where each file lies in the messages. All the records count as one file, and so do a table's
/// columns, one after another.
pub(super) struct FileMap<'a> {
    contents: &'a Contents,
    field: Field,
    /// The files in the order in which they are stored.
    order: Vec<usize>,
}

impl<'a> FileMap<'a> {
    pub fn new(contents: &'a Contents, field: Field) -> Self {
        let files = contents.files();
        let mut order: Vec<_> = (0..files.len()).filter(|&file| files[file].bytes > 0).collect();
        order.sort_by_key(|&file| (files[file].message, files[file].offset));
        Self { contents, field, order }
    }

    /// The spans of `length` bytes from `offset` in a message, in order. The rest is padding.
    pub fn spans(
        &self,
        message: usize,
        offset: usize,
        length: usize,
    ) -> impl Iterator<Item = Span> {
        let files = self.contents.files();
        let before = |&file: &usize| {
            (files[file].message, files[file].offset + files[file].bytes) <= (message, offset)
        };
        let listed = self.order[self.order.partition_point(before)..].iter();
        let listed = listed.map(|&file| (file, 0, self.contents.extent(file, self.field)));
        let single = files.is_empty().then(|| {
            (
                0,
                message * self.contents.longest(self.field),
                self.contents.extent(message, self.field),
            )
        });
        listed.chain(single).map_while(move |(file, base, extent)| {
            let start = extent.bytes.start.max(offset);
            let end = extent.bytes.end.min(offset + length);
            (extent.message == message && start < end).then(|| Span {
                file,
                position: (base + start - extent.bytes.start) as u64,
                within: start - offset..end - offset,
            })
        })
    }
}
