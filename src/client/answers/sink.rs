//! Where a result goes.

use std::{
    io::{Seek, SeekFrom, Write},
    ops::Range,
};

use zeroize::Zeroizing;

use crate::{Error, Result, error::ErrorExt};

/// Short writes that follow each other are joined up to this length, since each costs a file two system calls.
const JOINED_BYTES: usize = 64 << 10;

pub(crate) trait Output: Write + Seek {}

impl<T: Write + Seek> Output for T {}

/// A buffer or a writer for the result. Positions count from the result's first byte.
pub(crate) enum Sink<'a> {
    /// Exactly as long as the result. Rows are decoded straight into it.
    Memory(&'a mut [u8]),
    Writer(Writer<'a>),
}

pub(crate) struct Writer<'a> {
    output: &'a mut dyn Output,
    origin: u64,
    /// What is still to be written, which ends at `end`. It never grows, so it leaves no copy behind.
    held: Zeroizing<Vec<u8>>,
    end: usize,
}

impl Writer<'_> {
    fn write(&mut self, position: usize, bytes: &[u8]) -> Result<()> {
        if position != self.end || self.held.len() + bytes.len() > self.held.capacity() {
            self.flush()?;
        }
        self.end = position + bytes.len();
        if bytes.len() <= self.held.capacity() {
            self.held.extend_from_slice(bytes);
            return Ok(());
        }
        write_at(self.output, self.origin + position as u64, bytes)
    }

    fn flush(&mut self) -> Result<()> {
        write_at(self.output, self.origin + (self.end - self.held.len()) as u64, &self.held)?;
        self.held.clear();
        Ok(())
    }
}

fn write_at(output: &mut dyn Output, position: u64, bytes: &[u8]) -> Result<()> {
    if bytes.is_empty() {
        return Ok(());
    }
    output.seek(SeekFrom::Start(position)).and_then(|_| output.write_all(bytes)).map_err(|cause| {
        Error::from(cause).about("writing the result").advise(
            "a shorter result might have fitted, so asking again at once tells the nodes something \
             about its length",
        )
    })
}

impl<'a> Sink<'a> {
    /// Writes from the output's current position on.
    pub fn writer(output: &'a mut dyn Output) -> Result<Self> {
        let held = Zeroizing::new(Vec::with_capacity(JOINED_BYTES));
        Ok(Self::Writer(Writer { origin: output.stream_position()?, output, held, end: 0 }))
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
            Self::Writer(writer) => writer.write(position, bytes)?,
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

    /// Writes what is held back, and leaves a writer at the end of a result of this length.
    pub fn finish(self, bytes: usize) -> Result<()> {
        if let Self::Writer(mut writer) = self {
            writer.flush()?;
            writer.output.seek(SeekFrom::Start(writer.origin + bytes as u64))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::io::Cursor;

    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;

    #[test]
    fn a_writer_gets_what_memory_gets_whatever_the_lengths_and_the_order() {
        let rng = &mut StdRng::seed_from_u64(1);
        let lengths = [0, 1, 64, 5000, JOINED_BYTES - 1, JOINED_BYTES, JOINED_BYTES + 1];
        let (mut expected, mut file) = (vec![0; 4 * JOINED_BYTES], Cursor::new(b"before".to_vec()));
        file.seek(SeekFrom::End(0)).unwrap();
        let (total, mut position) = (expected.len(), 0);
        let mut sinks = [Sink::Memory(&mut expected), Sink::writer(&mut file).unwrap()];
        sinks[1].write(total - 1, &[0]).unwrap();
        for byte in 1..=200 {
            let bytes = vec![byte; lengths[rng.random_range(0..lengths.len())]];
            if position + bytes.len() > total || rng.random_bool(0.2) {
                position = rng.random_range(0..=total - bytes.len());
            }
            sinks.iter_mut().for_each(|sink| sink.write(position, &bytes).unwrap());
            position += bytes.len();
        }
        sinks.into_iter().for_each(|sink| sink.finish(total).unwrap());
        assert_eq!(file.position(), 6 + total as u64);
        assert!(file.into_inner() == [&b"before"[..], &expected].concat());
    }
}
