//! One node's coded data, in a file or in the caller's memory.

use std::{fmt, ops::Range};

#[cfg(feature = "node")]
use super::file::ShardFile;
use crate::{
    Plan, Result, Shape,
    engine::{Input, Messages},
    error::ensure,
    query::AnswerHeader,
};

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
    #[cfg(feature = "node")]
    File(ShardFile),
}

#[cfg(feature = "node")]
impl Shard<'static> {
    /// Opens a file that `vsum encode` wrote, and maps it into memory.
    ///
    /// Replace the file only by renaming another over it. A change in place gives an error, but
    /// truncating it *during* an answer ends the process with `SIGBUS`. Where that cannot be
    /// ruled out, use [`Shard::open_unmapped`].
    pub fn open(path: impl AsRef<std::path::Path>) -> Result<Self> {
        ShardFile::open(path.as_ref(), true).map(Self::of_file)
    }

    /// Opens a file that `vsum encode` wrote, to be answered by plain reads.
    pub fn open_unmapped(path: impl AsRef<std::path::Path>) -> Result<Self> {
        ShardFile::open(path.as_ref(), false).map(Self::of_file)
    }

    pub(crate) fn of_file(file: ShardFile) -> Self {
        Self::whole(file.header.shape, file.header.node, Data::File(file))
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
        let storage = match &self.data {
            Data::Packed(data) => Messages::Packed { data, stride: self.shape.stripe_bytes() },
            Data::Separate(stripes) => Messages::Separate(stripes),
            #[cfg(feature = "node")]
            Data::File(file) => return file.visit(bytes, visit),
        };
        visit(&Input::new(storage, self.held.clone(), bytes))
    }

    /// The most bytes of a message that [`Shard::visit`] should be asked for at once.
    pub(super) fn preferred_span(&self) -> usize {
        match &self.data {
            #[cfg(feature = "node")]
            Data::File(file) => file.preferred_span(),
            _ => usize::MAX,
        }
    }
}

impl fmt::Debug for Shard<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut shard = f.debug_struct("Shard");
        shard.field("shape", &self.shape).field("node", &self.node).field("messages", &self.held);
        shard.finish_non_exhaustive()
    }
}
