//! Where a result goes.

use std::{
    io::{Seek, SeekFrom, Write},
    ops::Range,
};

use crate::{Error, Result, error::ErrorExt};

pub(crate) trait Output: Write + Seek {}

impl<T: Write + Seek> Output for T {}

/// A buffer or a writer for the result. Positions count from the result's first byte.
pub(crate) enum Sink<'a> {
    /// Exactly as long as the result. Rows are decoded straight into it.
    Memory(&'a mut [u8]),
    Writer {
        output: &'a mut dyn Output,
        origin: u64,
    },
}

impl<'a> Sink<'a> {
    /// Writes from the output's current position on.
    pub fn writer(output: &'a mut dyn Output) -> Result<Self> {
        Ok(Self::Writer { origin: output.stream_position()?, output })
    }

    /// For each range, the part of the result to decode straight into, or `None` if the sink is a
    /// writer or the range is not wholly in the result. The ranges must be in ascending order.
    pub fn lend(
        &mut self,
        ranges: impl Iterator<Item = Option<Range<usize>>>,
    ) -> Vec<Option<&mut [u8]>> {
        let mut rest: &mut [u8] = if let Self::Memory(bytes) = self { bytes } else { &mut [] };
        let total = rest.len();
        let lend = |range: Option<Range<usize>>| {
            let range = range.filter(|range| range.end <= total)?;
            rest.split_off_mut(..range.start - (total - rest.len()))?;
            rest.split_off_mut(..range.len())
        };
        ranges.map(lend).collect()
    }

    pub fn write(&mut self, position: usize, bytes: &[u8]) -> Result<()> {
        match self {
            Self::Memory(result) => result[position..][..bytes.len()].copy_from_slice(bytes),
            Self::Writer { output, origin } => {
                let start = SeekFrom::Start(*origin + position as u64);
                output.seek(start).and_then(|_| output.write_all(bytes)).map_err(|cause| {
                    Error::from(cause).about("writing the result").advise(
                        "a shorter result might have fitted, so asking again at once tells the \
                         nodes something about its length",
                    )
                })?;
            }
        }
        Ok(())
    }

    /// Writes those of `bytes` that are wanted, if they lie at `start` in a message whose `wanted`
    /// bytes begin at `position` in the result.
    pub fn write_overlap(
        &mut self,
        position: usize,
        wanted: &Range<usize>,
        start: usize,
        bytes: &[u8],
    ) -> Result<()> {
        let part = wanted.start.max(start)..wanted.end.min(start + bytes.len());
        if part.is_empty() {
            return Ok(());
        }
        self.write(
            position + (part.start - wanted.start),
            &bytes[part.start - start..part.end - start],
        )
    }

    /// Leaves a writer at the end of a result of this length.
    pub fn finish(self, bytes: usize) -> Result<()> {
        if let Self::Writer { output, origin } = self {
            output.seek(SeekFrom::Start(origin + bytes as u64))?;
        }
        Ok(())
    }
}
