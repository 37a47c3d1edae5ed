//! What the fuzz targets need beyond the public API. It exists only under `cargo fuzz`.

#![allow(missing_docs)]

use std::path::Path;

pub use crate::kernel::check::Case;
use crate::{
    Result,
    table::{Format, Mark, check::round_trip},
};

/// A table as it comes back, with everything about the file worked out from it.
pub fn guess_table(bytes: &[u8]) -> Result<String> {
    round_trip(bytes, &Format::default(), None)
}

/// The same for plain CSV, with nothing left to work out but whether there are labels.
pub fn read_plain_table(text: &str) -> Result<String> {
    let (encoding, delimiter, mark) = (Some(encoding_rs::UTF_8), Some(b','), Some(Mark::Point));
    round_trip(
        text,
        &Format { encoding, delimiter, mark, header_line: Some(1), missing_is_zero: false },
        None,
    )
}

pub fn verify_shard(path: &Path) -> Result<()> {
    crate::store::verify_shard(path, &indicatif::ProgressBar::hidden())
}
