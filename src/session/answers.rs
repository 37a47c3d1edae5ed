//! The nodes' answers, between their arrival and their decoding.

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
    /// Several if the messages were too many for one request.
    pub(super) requests: Vec<Received>,
    pub(super) release: Option<Release>,
    pub(super) notes: Vec<Note>,
}

/// The answers to one request.
pub(super) struct Received {
    pub decoder: Decoder,
    pub spool: Spool,
    /// For each node that answered, where in the spool its sums lie.
    pub places: Vec<Option<Range<u64>>>,
    pub faults: Faults,
}

impl Received {
    pub fn decode_into(self, output: &mut (impl Write + Seek)) -> Result<Fetched<()>> {
        let Self { decoder, mut spool, places, faults } = self;
        let report = decoder.decode_bodies(spool.bodies(places.into_iter()), faults, output)?;
        Ok(Fetched::new(&decoder, (), report))
    }
}

impl Answers {
    /// Decodes the result, and checks it against the manifest.
    ///
    /// # Errors
    ///
    /// `Faulty` if more answers are wrong than the request allowed for.
    pub fn decode(self) -> Result<Fetched> {
        let bytes = self.requests.iter().map(|request| request.decoder.result_bytes()).sum();
        let output = Cursor::new(Vec::with_capacity(bytes));
        Ok(self.decode_into(output)?.map(Cursor::into_inner))
    }

    /// Like [`Answers::decode`], in bounded memory. **On an error, discard what was written.**
    ///
    /// # Errors
    ///
    /// As for [`Answers::decode`], and `Io` if the output fails.
    pub fn decode_into<W: Write + Seek>(self, mut output: W) -> Result<Fetched<W>> {
        let Self { requests, release, notes } = self;
        let mut so_far = None;
        for request in requests {
            so_far = Some(request.decode_into(&mut output)?.after(so_far));
        }
        Ok(Fetched { release, notes, ..so_far.expect("there is a request").map(|()| output) })
    }
}

impl fmt::Debug for Answers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Answers").finish_non_exhaustive()
    }
}
