//! The answers to one request, between their arrival and their decoding.

use std::{
    fmt,
    io::{Cursor, Seek, Write},
    ops::Range,
};

use super::spool::Spool;
use crate::{Decoder, Fetched, Result, client::answers::Faults, error::Note, feed::Release};

/// Enough answers to decode. Every connection is closed by now, so no node can time the decoding.
#[must_use]
pub struct Answers {
    decoder: Decoder,
    spool: Spool,
    /// For each node that answered, where in the spool its sums lie.
    places: Vec<Option<Range<u64>>>,
    faults: Faults,
    pub(super) release: Option<Release>,
    pub(super) version_notes: Vec<Note>,
}

impl Answers {
    pub(super) fn new(
        decoder: Decoder,
        spool: Spool,
        places: Vec<Option<Range<u64>>>,
        faults: Faults,
    ) -> Self {
        Self { decoder, spool, places, faults, release: None, version_notes: Vec::new() }
    }

    /// Decodes the result, and checks it against the manifest.
    ///
    /// # Errors
    ///
    /// `Faulty` if more answers are wrong than the request allowed for.
    pub fn decode(self) -> Result<Fetched> {
        let output = Cursor::new(Vec::with_capacity(self.decoder.result_bytes()));
        Ok(self.decode_into(output)?.map(Cursor::into_inner))
    }

    /// Like [`Answers::decode`], in bounded memory. **On an error, discard what was written.**
    ///
    /// # Errors
    ///
    /// As for [`Answers::decode`], and `Io` if the output fails.
    pub fn decode_into<W: Write + Seek>(self, mut output: W) -> Result<Fetched<W>> {
        let Self { decoder, mut spool, places, faults, release, version_notes } = self;
        let report =
            decoder.decode_bodies(spool.bodies(places.into_iter()), faults, &mut output)?;
        Ok(Fetched { release, version_notes, ..Fetched::new(&decoder, output, report) })
    }
}

impl fmt::Debug for Answers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Answers").finish_non_exhaustive()
    }
}
