//! One node's coded data, in a file or in the caller's memory.

use std::{fmt, ops::Range, path::Path};

use memmap2::Mmap;

use super::{file::ShardFile, format};
use crate::{
    Plan, Result, Shape,
    engine::{Buffer, Input, Messages},
    error::{Context, ensure},
    query::AnswerHeader,
};

/// A shard that is not mapped is read in pieces of about this size.
const READ_BYTES: usize = 4 << 20;

/// What one node stores: a coded stripe of every message, or of a range of them.
///
/// ```
/// use vsum::{Field, Shape, Shard};
///
/// let shape = Shape::new([7; 16], Field::GF256, 2, 4)?;
/// let packed = Shard::from_slice(shape, 0, b"abcdefgh")?;
/// let separate = Shard::from_messages(shape, 0, [&b"abcd"[..], b"efgh"])?;
/// assert_eq!(packed.shape(), separate.shape());
/// # Ok::<(), vsum::Error>(())
/// ```
pub struct Shard<'a> {
    shape: Shape,
    node: usize,
    held: Range<usize>,
    data: Data<'a>,
}

enum Data<'a> {
    Packed(&'a [u8]),
    Separate(Vec<&'a [u8]>),
    Mapped(ShardFile, Mmap),
    Unmapped(ShardFile),
}

impl Shard<'static> {
    /// Opens a file that `vsum encode` wrote, and maps it into memory.
    ///
    /// Replace the file only by renaming another over it. A change in place gives an error, but
    /// truncating it *during* an answer ends the process with `SIGBUS`. Where that cannot be
    /// ruled out, use [`Shard::open_unmapped`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let file = ShardFile::open(path).at(path)?;
        let map = file.map().at(path)?;
        Ok(Self::whole(file.header.shape, file.header.node, Data::Mapped(file, map)))
    }

    /// Opens a file that `vsum encode` wrote, to be answered by plain reads.
    pub fn open_unmapped(path: impl AsRef<Path>) -> Result<Self> {
        let file = ShardFile::open(path.as_ref()).at(path.as_ref())?;
        Ok(Self::whole(file.header.shape, file.header.node, Data::Unmapped(file)))
    }
}

impl<'a> Shard<'a> {
    fn whole(shape: Shape, node: usize, data: Data<'a>) -> Self {
        Self { shape, node, held: 0..shape.messages(), data }
    }

    /// The caller's bytes: this node's stripe of each message, one after another. They are not
    /// copied or scanned; symbols outside the field give answers that fail the client's check.
    pub fn from_slice(shape: Shape, node: usize, data: &'a [u8]) -> Result<Self> {
        ensure!(
            data.len() == shape.shard_bytes(),
            Mismatch,
            "{} bytes are not a shard of {shape}",
            data.len()
        );
        Ok(Self::whole(shape, node, Data::Packed(data)))
    }

    /// The caller's bytes, as one slice for each message.
    pub fn from_messages(
        shape: Shape,
        node: usize,
        stripes: impl IntoIterator<Item = &'a [u8]>,
    ) -> Result<Self> {
        let shard = Self::partial(shape, node, 0, stripes)?;
        ensure!(
            shard.held.end == shape.messages(),
            Mismatch,
            "{} slices are not a shard of {shape}",
            shard.held.end
        );
        Ok(shard)
    }

    /// Part of a shard: one slice for each message from `first` on. Its answers are partial, and
    /// [`Engine::add_answers`](crate::Engine::add_answers) adds them up.
    pub fn partial(
        shape: Shape,
        node: usize,
        first: usize,
        stripes: impl IntoIterator<Item = &'a [u8]>,
    ) -> Result<Self> {
        let room = shape.messages().saturating_sub(first);
        let stripes: Vec<_> = stripes.into_iter().take(room + 1).collect();
        ensure!(
            (1..=room).contains(&stripes.len())
                && stripes.iter().all(|stripe| stripe.len() == shape.stripe_bytes()),
            Mismatch,
            "the slices from message {first} on are not stripes of a shard of {shape}"
        );
        Ok(Self { shape, node, held: first..first + stripes.len(), data: Data::Separate(stripes) })
    }

    /// The store that this shard belongs to.
    pub fn shape(&self) -> Shape {
        self.shape
    }

    /// The node's index in the code.
    pub fn node(&self) -> usize {
        self.node
    }

    pub(crate) fn file(&self) -> Option<&ShardFile> {
        match &self.data {
            Data::Mapped(file, _) | Data::Unmapped(file) => Some(file),
            Data::Packed(_) | Data::Separate(_) => None,
        }
    }

    /// The header of this shard's answer to a plan, if the plan is meant for it.
    pub(crate) fn answer_header(&self, plan: &Plan) -> Result<Vec<u8>> {
        self.shape.expect(plan.shape, "query")?;
        ensure!(
            plan.header.node as usize == self.node,
            Mismatch,
            "the query is for node {}, but this is the shard of node {}",
            plan.header.node,
            self.node
        );
        let (first_message, end_message) = (self.held.start as u64, self.held.end as u64);
        Ok(AnswerHeader { first_message, end_message, ..plan.header }.to_bytes())
    }

    /// Shows `visit` this range of bytes of every message, in one or more groups of messages.
    pub(super) fn visit(
        &self,
        bytes: Range<usize>,
        mut visit: impl FnMut(&Input) -> Result<()>,
    ) -> Result<()> {
        let unchanged = || self.file().map_or(Ok(()), ShardFile::check_unchanged);
        unchanged()?;
        let stride = self.shape.stripe_bytes();
        let storage = match &self.data {
            Data::Packed(data) => Messages::Packed { data, stride },
            Data::Separate(stripes) => Messages::Separate(stripes),
            Data::Mapped(_, map) => {
                Messages::Packed { data: &map[format::data(self.shape)], stride }
            }
            Data::Unmapped(file) => {
                return self.read(file, bytes, visit).and_then(|()| unchanged());
            }
        };
        visit(&Input::new(storage, self.held.clone(), bytes))?;
        unchanged()
    }

    fn read(
        &self,
        file: &ShardFile,
        bytes: Range<usize>,
        mut visit: impl FnMut(&Input) -> Result<()>,
    ) -> Result<()> {
        let (stride, step) = (bytes.len(), READ_BYTES.div_ceil(bytes.len()));
        let mut buffer = Buffer::default();
        for first in self.held.clone().step_by(step) {
            let messages = first..self.held.end.min(first + step);
            let data = buffer.reuse(messages.len() * stride);
            // Whole stripes follow each other in the file, so one read takes them all.
            let piece = if stride == self.shape.stripe_bytes() { data.len() } else { stride };
            for (message, piece) in messages.clone().zip(data.chunks_mut(piece)) {
                file.read(message * self.shape.stripe_bytes() + bytes.start, piece)?;
            }
            visit(&Input::new(Messages::Packed { data, stride }, messages, 0..stride))?;
        }
        Ok(())
    }

    /// The most bytes of a message that [`Shard::visit`] should be asked for at once.
    pub(super) fn preferred_span(&self) -> usize {
        if matches!(self.data, Data::Unmapped(_)) { READ_BYTES } else { usize::MAX }
    }
}

impl fmt::Debug for Shard<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut shard = f.debug_struct("Shard");
        shard.field("shape", &self.shape).field("node", &self.node).field("messages", &self.held);
        shard.finish_non_exhaustive()
    }
}
