//! Decoding one window, which is all that a scheme does with bulk data.

use vsum_engine::unstable::bulk::Write;

use super::feed::Feed;
use crate::{Engine, Result};

pub(crate) struct Window<'a, 'b> {
    pub engine: &'a Engine,
    /// The bytes in each row.
    pub width: usize,
    /// For each of the K stripes, room for the rows of what is fetched.
    pub stripes: &'a mut [&'b mut [u8]],
    /// How to write to `stripes`.
    pub write: Write,
    /// Empty unless the request has tags.
    pub tag_keys: &'a [u8],
}

pub(crate) trait WindowDecoder {
    /// Takes one window's sums from the feed, and fills the window's stripes.
    fn decode(&mut self, feed: &mut Feed, window: Window) -> Result<()>;
}
