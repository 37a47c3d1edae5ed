//! The running sums of a query's tags, which every window of a pass adds to.

use std::{
    borrow::Cow,
    mem,
    ops::Range,
    sync::{Mutex, MutexGuard, PoisonError},
};

use super::Buffer;
use crate::plan::{Run, TagPiece, TagShape, Tags};

/// One query's tags, and their sums over some of the input.
pub(crate) struct TagSums<'a> {
    tags: &'a Tags<'a>,
    /// Every window adds to the same tags, so each thread borrows a total of its own from here.
    totals: Mutex<Vec<Buffer>>,
}

impl<'a> TagSums<'a> {
    pub fn new(tags: &'a Tags<'a>) -> Self {
        Self { tags, totals: Mutex::default() }
    }

    pub(super) fn shape(&self) -> TagShape {
        self.tags.shape
    }

    /// The totals of all the threads. Their sum is the tags of the input so far.
    pub fn into_totals(self) -> Vec<Buffer> {
        mem::take(&mut self.totals())
    }

    fn totals(&self) -> MutexGuard<'_, Vec<Buffer>> {
        self.totals.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The tags' share of a window of `rows` rows that starts at `position` in the stripe, if each of those rows
    /// adds to the same columns of the tags.
    pub(super) fn lined_up(&self, position: usize, rows: usize, run: Run) -> Option<Share<'_>> {
        let piece = self.tags.shape.pieces(position..position + rows * run.width).next()?;
        let fits = (piece.rows.len(), piece.columns.len()) == (rows, run.width)
            && piece.rows.end <= self.tags.shape.rows;
        fits.then(|| self.share(piece))
    }

    pub(super) fn share(&self, piece: TagPiece) -> Share<'_> {
        let spare = self.totals().pop();
        let total = spare.unwrap_or_else(|| Buffer::zeroed(self.tags.shape.answer_bytes()));
        Share { sums: self, piece, total }
    }
}

/// What one piece of the stripes adds to a query's tags.
pub(super) struct Share<'a> {
    sums: &'a TagSums<'a>,
    piece: TagPiece,
    total: Buffer,
}

impl<'a> Share<'a> {
    pub fn coefficients(&self) -> impl Iterator<Item = TagCoefficients<'a>> + use<'a> {
        let (tags, rows) = (self.sums.tags, self.piece.rows.clone());
        tags.each().map(move |all| TagCoefficients {
            all,
            all_rows: tags.shape.rows,
            rows: rows.clone(),
        })
    }

    /// The columns of each tag that the piece adds to.
    pub fn outputs(&mut self) -> impl Iterator<Item = &mut [u8]> {
        let tags = self.total.chunks_mut(self.sums.tags.shape.width);
        tags.map(|tag| &mut tag[self.piece.columns.clone()])
    }
}

impl Drop for Share<'_> {
    fn drop(&mut self) {
        self.sums.totals().push(mem::take(&mut self.total));
    }
}

/// One tag's coefficients for some of each message's rows.
pub(super) struct TagCoefficients<'a> {
    all: &'a [u8],
    all_rows: usize,
    rows: Range<usize>,
}

impl<'a> TagCoefficients<'a> {
    /// The coefficients of some messages, with no gaps between them, as a kernel needs them.
    pub fn of(&self, messages: Range<usize>, symbol: usize) -> Cow<'a, [u8]> {
        let each = self.all_rows * symbol;
        let all = &self.all[messages.start * each..messages.end * each];
        if self.rows.len() == self.all_rows {
            return all.into();
        }
        let wanted = self.rows.start * symbol..self.rows.end * symbol;
        let mut gathered = Vec::with_capacity(messages.len() * wanted.len());
        all.chunks(each).for_each(|message| gathered.extend_from_slice(&message[wanted.clone()]));
        gathered.into()
    }
}
