//! Answering plans over a shard.

use std::{io, mem, ops::Range};

use crate::{
    Engine, Plan, Result, Shard,
    error::ensure,
    kernel::Write,
    plan::{Cut, Map},
    query::AnswerHeader,
    run::{Buffer, CACHE_BYTES, EngineExt, TagSums},
};

/// A step of a streamed answer aims at this much output, which is still in cache when it is sent.
const STEP_OUTPUT: usize = 512 << 10;
/// A step reads at most about this much, so that no query holds a server for long.
const STEP_INPUT: usize = 256 << 20;

impl Engine {
    /// Writes the answer to a plan, a few windows at a time, in bounded memory.
    ///
    /// # Errors
    /// - [`Mismatch`](crate::ErrorKind::Mismatch) if the plan is for another store or node.
    /// - [`Malformed`](crate::ErrorKind::Malformed) if the shard's file was changed in place.
    /// - [`Io`](crate::ErrorKind::Io) if reading that file or writing to `output` fails.
    /// - [`Cancelled`](crate::ErrorKind::Cancelled) if the engine's cancel flag is set.
    pub fn answer(&self, plan: &Plan, shard: &Shard, output: &mut impl io::Write) -> Result<()> {
        let mut stream = AnswerStream::new(self, plan, shard)?;
        loop {
            output.write_all(&stream.buffer)?;
            if !stream.advance()? {
                return Ok(output.flush()?);
            }
        }
    }

    /// Answers into the caller's buffer of [`Plan::answer_bytes`], with no copy. It is fastest if
    /// the buffer starts on a 64-byte boundary.
    ///
    /// # Errors
    /// [`Invalid`](crate::ErrorKind::Invalid) if the buffer has another length, and otherwise as for
    /// [`Engine::answer`].
    pub fn answer_into(&self, plan: &Plan, shard: &Shard, output: &mut [u8]) -> Result<()> {
        self.answer_batch([(plan, output)], shard)
    }

    /// Answers many plans, each into its own buffer as [`Engine::answer_into`] does.
    ///
    /// Dense plans with the same windows share one pass over the shard, and so do look-ups. Clients
    /// with the same settings make such plans. The total throughput can then pass the speed of memory.
    ///
    /// # Errors
    /// As for [`Engine::answer_into`]. After an error, no buffer holds a usable answer.
    pub fn answer_batch<'a>(
        &self,
        batch: impl IntoIterator<Item = (&'a Plan<'a>, &'a mut [u8])>,
        shard: &Shard,
    ) -> Result<()> {
        let mut bodies = split_headers(batch, shard, |room, header| room.copy_from_slice(header))?;
        let total: usize = bodies.iter().map(|body| body.sums.len()).sum();
        let write = if total > CACHE_BYTES { Write::Stream } else { Write::Replace };
        bodies.iter_mut().for_each(|body| body.tags.fill(0));
        for group in bodies.chunk_by_mut(|a, b| a.plan.cut == b.plan.cut) {
            let windows = 0..group[0].plan.cut.windows();
            self.answer_step(group, shard, windows, write)?;
        }
        Ok(())
    }

    /// The windows that plans with one cut should answer next, after the first `done`.
    pub(super) fn next_step(&self, plans: &[&Plan], done: usize) -> Option<Range<usize>> {
        let cut = plans[0].cut;
        let messages = plans[0].shape.messages();
        let output =
            plans.iter().map(|plan| plan.outputs).max().filter(|&most| most > 0)? * cut.widest();
        let input = messages.saturating_mul(cut.rows * cut.widest());
        let windows = (STEP_OUTPUT * self.threads() / output).min(STEP_INPUT / input);
        let windows = windows.max(self.threads().min(CACHE_BYTES / output)).max(1);
        (done < cut.windows()).then(|| done..cut.windows().min(done + windows))
    }

    /// Answers a range of windows for plans with one cut. If it fails, their tags are left as they were.
    pub(super) fn answer_step(
        &self,
        bodies: &mut [Body],
        shard: &Shard,
        windows: Range<usize>,
        write: Write,
    ) -> Result<()> {
        if bodies.iter().all(|body| body.sums.is_empty()) {
            return Ok(());
        }
        let (whole, field): (Cut, _) = (bodies[0].plan.cut, shard.shape().field());
        let mut stretch =
            (shard.preferred_span() / (whole.rows * whole.width)).clamp(1, windows.len());
        // A sparse map's tags are computed from each stretch of windows after the map itself, so the
        // stretch must be short enough to be still in cache.
        if let Some(body) = bodies
            .iter()
            .find(|body| body.plan.tags.is_some() && matches!(body.plan.map, Map::Sparse(_)))
        {
            stretch = stretch.min(self.next_step(&[body.plan], 0).map_or(1, |step| step.len()));
        }
        let tags: Vec<_> =
            bodies.iter().filter_map(|body| body.plan.tags.as_ref()).map(TagSums::new).collect();
        let mut written = 0;
        for first in windows.clone().step_by(stretch) {
            let (start, cut) = whole.slice(first..windows.end.min(first + stretch));
            let mut write = write;
            shard.visit(start..start + cut.bytes, |input| {
                let maps = bodies.iter_mut().map(|Body { plan, sums, .. }| {
                    (&plan.map, &mut sums[plan.outputs * written..][..plan.outputs * cut.columns()])
                });
                self.evaluate((field, shard.bytes_in_memory()), cut, input, maps, &tags, write)?;
                write = Write::Add;
                Ok(())
            })?;
            written += cut.columns();
        }
        for (body, sums) in bodies.iter_mut().filter(|body| body.plan.tags.is_some()).zip(tags) {
            sums.into_totals().iter().for_each(|total| self.add(field, total, body.tags));
        }
        Ok(())
    }
}

/// A plan, and where some windows of its answer go.
pub(super) struct Body<'a, 'b, Byte = u8> {
    pub plan: &'a Plan<'a>,
    /// Room for the windows' sums, which is [`Plan::step_bytes`] long.
    pub sums: &'b mut [Byte],
    /// The tags of the earlier windows, to which these are added.
    pub tags: &'b mut [Byte],
}

/// Checks each buffer's length, has `write_header` fill its start, and returns the rest of each
/// buffer. Plans with the same cut end up next to each other.
pub(super) fn split_headers<'a, Byte>(
    batch: impl IntoIterator<Item = (&'a Plan<'a>, &'a mut [Byte])>,
    shard: &Shard,
    write_header: impl Fn(&mut [Byte], &[u8]),
) -> Result<Vec<Body<'a, 'a, Byte>>> {
    let mut bodies = Vec::new();
    for (plan, output) in batch {
        ensure!(
            output.len() == plan.answer_bytes(),
            Invalid,
            "the answer is {} bytes, but its buffer is {}",
            plan.answer_bytes(),
            output.len()
        );
        let (header, body) = output.split_at_mut(AnswerHeader::BYTES);
        write_header(header, &shard.answer_header(plan)?);
        let (sums, tags) = body.split_at_mut(body.len() - plan.tag_bytes());
        bodies.push(Body { plan, sums, tags });
    }
    bodies.sort_by_key(|body| (body.plan.cut.rows, body.plan.cut.width));
    Ok(bodies)
}

/// An answer that is computed as it is read.
pub struct AnswerStream<'a> {
    engine: &'a Engine,
    plan: &'a Plan<'a>,
    shard: &'a Shard<'a>,
    /// The windows answered so far.
    done: usize,
    /// The header, the latest step or the tags, and how much of that was read.
    buffer: Buffer,
    read: usize,
    /// The tags so far. They move to `buffer` after the last step.
    tags: Buffer,
}

impl<'a> AnswerStream<'a> {
    /// Starts on a plan, if it is for this shard. Nothing is computed until the header has been read.
    pub fn new(engine: &'a Engine, plan: &'a Plan, shard: &'a Shard) -> Result<Self> {
        let mut buffer = Buffer::zeroed(AnswerHeader::BYTES);
        buffer.copy_from_slice(&shard.answer_header(plan)?);
        Ok(Self {
            engine,
            plan,
            shard,
            done: 0,
            buffer,
            read: 0,
            tags: Buffer::zeroed(plan.tag_bytes()),
        })
    }

    /// Computes the next step, if there is one.
    fn advance(&mut self) -> Result<bool> {
        let Some(windows) = self.engine.next_step(&[self.plan], self.done) else {
            (self.buffer, self.read) = (mem::take(&mut self.tags), 0);
            return Ok(!self.buffer.is_empty());
        };
        let sums = self.buffer.reuse(self.plan.step_bytes(windows.clone()));
        // The buffer counts as read until the step has succeeded, so that a failed one is never handed out.
        self.read = sums.len();
        let body = Body { plan: self.plan, sums, tags: &mut self.tags };
        self.engine.answer_step(&mut [body], self.shard, windows.clone(), Write::Replace)?;
        (self.done, self.read) = (windows.end, 0);
        Ok(true)
    }
}

impl io::Read for AnswerStream<'_> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        if self.read == self.buffer.len() {
            self.advance().map_err(io::Error::other)?;
        }
        let count = (&self.buffer[self.read..]).read(bytes)?;
        self.read += count;
        Ok(count)
    }
}

impl Plan<'_> {
    /// The bytes of the answer that a range of windows makes, beside the tags.
    pub(super) fn step_bytes(&self, windows: Range<usize>) -> usize {
        self.outputs * self.cut.slice(windows).1.columns()
    }
}
