//! The tree of hashes over a store's records. It takes the place of a fingerprint and a hash for each.

use serde::{Deserialize, Serialize};

use crate::{Field, Shape, keyed::pages::Layout};

/// The records lie in pages of `run` messages each, and the pages of hashes follow them.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct RecordTree {
    run: usize,
    /// The pages of records. The last is filled up with messages of zeros.
    pages: usize,
    levels: usize,
}

impl RecordTree {
    /// The tree for a new store, or `None` if a hash of each record serves better.
    #[cfg(feature = "store")]
    pub fn new(records: usize, message_bytes: usize) -> Option<Self> {
        /// Pages are as near to 1 KiB as a power of two of records allows.
        const LONGEST_RUN_BYTES: usize = 1448;
        /// A proof is held in memory, and a hash in the manifest costs little beside a longer record.
        const LONGEST_RECORD: usize = 1 << 20;
        let hash_each =
            Layout::new(1, message_bytes.max(2 * super::HASH_BYTES), records).levels == 1;
        if hash_each || message_bytes > LONGEST_RECORD {
            return None;
        }
        let run = 1 << (LONGEST_RUN_BYTES / message_bytes).max(1).ilog2();
        let Layout { pages, levels, .. } =
            Layout::new(1, run * message_bytes, records.div_ceil(run));
        Some(Self { run, pages, levels })
    }

    pub fn layout(self, message_bytes: usize) -> Layout {
        let Self { run, pages, levels } = self;
        Layout { halves: 1, run, page_bytes: run.saturating_mul(message_bytes), pages, levels }
    }

    pub fn fits(self, shape: Shape, message_bytes: usize) -> bool {
        shape.field() == Field::GF256 && self.layout(message_bytes).fits(shape.messages())
    }

    pub(super) fn holds(self, records: usize) -> bool {
        records.div_ceil(self.run) == self.pages
    }
}
