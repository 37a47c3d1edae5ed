//! A dense matrix of coefficients, whose all-zero blocks are skipped.

use std::{mem, ops::Range};

use super::QueryBytes;

/// One row of symbols for each output. Coefficient `m * rows + t` multiplies row `t` of message `m`.
pub(crate) struct Dense<'a> {
    bytes: QueryBytes<'a>,
    /// Where the matrix starts in `bytes`, which may be a whole query.
    start: usize,
    outputs: usize,
    messages: usize,
    /// The bytes of one output's coefficients for one message.
    block: usize,
}

/// The messages that an output reads: a bit for each, or all of them.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Support {
    All,
    Only(u64),
}

impl Support {
    pub fn contains(self, message: usize) -> bool {
        match self {
            Self::All => true,
            Self::Only(bits) => bits >> message & 1 == 1,
        }
    }

    /// Cuts a range of messages into as few runs as it can, such that each output reads either all of a
    /// run or none of it.
    pub fn runs(supports: impl Iterator<Item = Self>, messages: Range<usize>) -> Vec<Range<usize>> {
        let changes = supports.fold(0, |changes, support| match support {
            Self::All => changes,
            Self::Only(bits) => changes | (bits ^ bits << 1),
        });
        let inside = messages.start + 1..messages.end.min(u64::BITS as usize);
        let ends = inside.filter(|message| changes >> message & 1 == 1).chain([messages.end]);
        let runs = ends.scan(messages.start, |start, end| Some(mem::replace(start, end)..end));
        runs.filter(|run| !run.is_empty()).collect()
    }
}

impl<'a> Dense<'a> {
    pub fn new(
        bytes: QueryBytes<'a>,
        start: usize,
        outputs: usize,
        messages: usize,
        block: usize,
    ) -> Self {
        Self { bytes, start, outputs, messages, block }
    }

    pub fn height(&self) -> usize {
        self.outputs
    }

    /// Each output's coefficients, and the messages for which they are not all zero.
    pub fn outputs(&self) -> impl Iterator<Item = (&[u8], Support)> {
        let rows = self.bytes[self.start..].chunks_exact(self.messages * self.block);
        rows.take(self.outputs).map(|row| (row, self.support(row)))
    }

    fn support(&self, row: &[u8]) -> Support {
        // A short block may be zero by mere chance, and skipping it would only split outputs that
        // could share a pass. More than 64 messages do not fit the bit mask.
        if self.messages > 64 || self.block < 4 {
            return Support::All;
        }
        let used = row.chunks(self.block).map(|block| block.iter().any(|&byte| byte != 0));
        Support::Only(used.rev().fold(0, |bits, used| bits << 1 | u64::from(used)))
    }
}
