//! One node's coded data, in a file or in the caller's memory.

use std::{fmt, ops::Range};

#[cfg(feature = "files")]
use super::{file::ShardFile, format::ShardHeader};
use crate::{
    Cells, Engine, Plan, Result, Shape,
    error::ensure,
    query::{AnswerHeader, PlanExt, ShapeExt},
    run::{EngineExt, Input, Stripes},
};

/// What one node stores: a coded stripe of every message, or of a range of them.
///
/// ```
/// use vsum_engine::{Field, Shape, Shard};
///
/// let shape = Shape::new([7; 16], Field::GF256, 2, 4)?;
/// let packed = Shard::from_slice(shape, 0, b"abcdefgh")?;
/// let separate = Shard::from_messages(shape, 0, [&b"abcd"[..], b"efgh"])?;
/// assert_eq!(packed.shape(), separate.shape());
/// # Ok::<(), vsum_engine::Error>(())
/// ```
pub struct Shard<'a> {
    shape: Shape,
    node: usize,
    held: Range<usize>,
    cells: Cells,
    data: Data<'a>,
}

enum Data<'a> {
    Packed(&'a [u8]),
    Separate(Vec<&'a [u8]>),
    Ragged(Vec<&'a [u8]>),
    #[cfg(feature = "files")]
    File(ShardFile),
}

#[cfg(feature = "files")]
impl Shard<'static> {
    /// Opens a shard's file, and maps it into memory.
    ///
    /// Replace the file only by renaming another over it. A change in place gives an error, but
    /// truncating it *during* an answer ends the process with `SIGBUS`, since this installs no
    /// signal handler. Where that cannot be ruled out, use [`Shard::open_unmapped`].
    ///
    /// # Errors
    /// - [`Io`](crate::ErrorKind::Io) if the file cannot be opened, read or mapped.
    /// - [`Invalid`](crate::ErrorKind::Invalid) if the path is a folder or a device.
    /// - [`Mismatch`](crate::ErrorKind::Mismatch) if the file is another kind of vsum file.
    /// - [`Malformed`](crate::ErrorKind::Malformed) if the header is damaged or the length is wrong.
    /// - [`Version`](crate::ErrorKind::Version) if the shard has an unknown format version.
    pub fn open(path: impl AsRef<std::path::Path>) -> Result<Self> {
        ShardFile::open(path.as_ref(), true).map(Self::from)
    }

    /// Opens a shard's file, to be answered by plain reads.
    ///
    /// # Errors
    /// As for [`Shard::open`].
    pub fn open_unmapped(path: impl AsRef<std::path::Path>) -> Result<Self> {
        ShardFile::open(path.as_ref(), false).map(Self::from)
    }
}

#[cfg(feature = "files")]
impl From<ShardFile> for Shard<'_> {
    fn from(file: ShardFile) -> Self {
        let ShardHeader { shape, node, cells, .. } = file.header;
        Self { cells, ..Self::whole(shape, node, Data::File(file)) }
    }
}

impl<'a> Shard<'a> {
    fn whole(shape: Shape, node: usize, data: Data<'a>) -> Self {
        Self { shape, node, held: 0..shape.messages(), cells: Cells::Wide, data }
    }

    /// The caller's bytes: this node's stripe of each message, one after another. They are not
    /// copied or scanned; symbols outside the field give answers that fail the client's check.
    ///
    /// # Errors
    /// [`Mismatch`](crate::ErrorKind::Mismatch) unless `data` has [`Shape::shard_bytes`] bytes.
    pub fn from_slice(shape: Shape, node: usize, data: &'a [u8]) -> Result<Self> {
        Self::from_cells(shape, node, Cells::Wide, data)
    }

    /// Like [`Shard::from_slice`], for stripes that are stored in these cells.
    ///
    /// # Errors
    /// [`Mismatch`](crate::ErrorKind::Mismatch) unless `data` has a cell for each symbol of a shard, and
    /// [`Invalid`](crate::ErrorKind::Invalid) if the shape's field has no such cells.
    pub fn from_cells(shape: Shape, node: usize, cells: Cells, data: &'a [u8]) -> Result<Self> {
        ensure!(
            data.len() == cells.stored_bytes(shape.shard_bytes()),
            Mismatch,
            "{} bytes are not a shard of {shape}",
            data.len()
        );
        Self::partial_cells(shape, node, 0, cells, data)
    }

    /// The caller's bytes, as one slice for each message.
    ///
    /// # Errors
    /// [`Mismatch`](crate::ErrorKind::Mismatch) unless there is one whole stripe for each message.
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

    /// Like [`Shard::from_messages`], but a slice may be shorter than a stripe. It then counts as padded
    /// with zeros, which are neither stored nor read.
    ///
    /// # Errors
    /// [`Mismatch`](crate::ErrorKind::Mismatch) unless there is one slice for each message, and each
    /// is a whole number of symbols and no longer than a stripe.
    pub fn from_objects(
        shape: Shape,
        node: usize,
        stripes: impl IntoIterator<Item = &'a [u8]>,
    ) -> Result<Self> {
        let stripes: Vec<_> = stripes.into_iter().take(shape.messages() + 1).collect();
        let symbol = shape.field().symbol_bytes();
        let fits = |stripe: &&[u8]| {
            stripe.len() <= shape.stripe_bytes() && stripe.len().is_multiple_of(symbol)
        };
        ensure!(
            stripes.len() == shape.messages() && stripes.iter().all(fits),
            Mismatch,
            "the slices are not stripes, or their starts, of a shard of {shape}"
        );
        let is_ragged = stripes.iter().any(|stripe| stripe.len() < shape.stripe_bytes());
        Ok(Self::whole(
            shape,
            node,
            if is_ragged { Data::Ragged(stripes) } else { Data::Separate(stripes) },
        ))
    }

    /// Part of a shard: one slice for each message from `first` on. Its answers are partial, and
    /// [`Engine::add_answers`](crate::Engine::add_answers) adds them up.
    ///
    /// # Errors
    /// [`Mismatch`](crate::ErrorKind::Mismatch) if there are no slices, they run past the last
    /// message, or one is not a whole stripe.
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
        let held = first..first + stripes.len();
        Ok(Self { held, ..Self::whole(shape, node, Data::Separate(stripes)) })
    }

    /// Like [`Shard::partial`], for stripes that lie one after another. Look-ups are faster that way.
    ///
    /// # Errors
    /// [`Mismatch`](crate::ErrorKind::Mismatch) if `data` is empty, runs past the last message, or
    /// is not a whole number of stripes.
    pub fn partial_slice(shape: Shape, node: usize, first: usize, data: &'a [u8]) -> Result<Self> {
        Self::partial_cells(shape, node, first, Cells::Wide, data)
    }

    /// Like [`Shard::partial_slice`], for stripes that are stored in these cells.
    ///
    /// # Errors
    /// As for [`Shard::partial_slice`], and [`Invalid`](crate::ErrorKind::Invalid) if the shape's field has
    /// no such cells.
    pub fn partial_cells(
        shape: Shape,
        node: usize,
        first: usize,
        cells: Cells,
        data: &'a [u8],
    ) -> Result<Self> {
        cells.check(shape.field())?;
        let stripe = cells.stored_bytes(shape.stripe_bytes());
        let count = data.len() / stripe;
        ensure!(
            (1..=shape.messages().saturating_sub(first)).contains(&count)
                && data.len().is_multiple_of(stripe),
            Mismatch,
            "{} bytes are not stripes from message {first} on of a shard of {shape}",
            data.len()
        );
        Ok(Self { shape, node, held: first..first + count, cells, data: Data::Packed(data) })
    }

    /// Keeps only some of the messages, and never reads the others. Its answers are then partial.
    ///
    /// # Errors
    /// [`Invalid`](crate::ErrorKind::Invalid) if the range is empty, or has a message that the
    /// shard does not hold.
    pub fn narrow(self, messages: Range<usize>) -> Result<Self> {
        let Self { shape, node, held, cells, data } = self;
        ensure!(
            held.start <= messages.start
                && messages.start < messages.end
                && messages.end <= held.end,
            Invalid,
            "the messages {messages:?} are not among the shard's {held:?}"
        );
        let kept = messages.start - held.start..messages.end - held.start;
        let stripe = cells.stored_bytes(shape.stripe_bytes());
        let data = match data {
            Data::Packed(data) => Data::Packed(&data[kept.start * stripe..kept.end * stripe]),
            Data::Separate(stripes) => Data::Separate(stripes[kept].to_vec()),
            Data::Ragged(stripes) => Data::Ragged(stripes[kept].to_vec()),
            #[cfg(feature = "files")]
            file @ Data::File(_) => file,
        };
        Ok(Self { shape, node, held: messages, cells, data })
    }

    /// Copies the shard's stripes one after another, as [`Shard::partial_slice`] takes them.
    ///
    /// # Errors
    /// For a shard in a file, [`Io`](crate::ErrorKind::Io) if a read fails, and
    /// [`Malformed`](crate::ErrorKind::Malformed) if the file was changed in place.
    pub fn to_vec(&self) -> Result<Vec<u8>> {
        let engine = Engine::default();
        self.copy_stripes(Cells::Wide, |stored, symbols| engine.widen(self.cells, stored, symbols))
    }

    /// Like [`Shard::to_vec`], but in the shard's own [cells](Shard::cells), as [`Shard::partial_cells`] takes
    /// them.
    ///
    /// # Errors
    /// As for [`Shard::to_vec`].
    pub fn to_cells(&self) -> Result<Vec<u8>> {
        self.copy_stripes(self.cells, |stored, copy| copy.copy_from_slice(stored))
    }

    fn copy_stripes(&self, cells: Cells, copy: impl Fn(&[u8], &mut [u8])) -> Result<Vec<u8>> {
        let stripe = cells.stored_bytes(self.shape.stripe_bytes());
        let mut bytes = vec![0; self.held.len() * stripe];
        self.visit(0..self.shape.stripe_bytes(), |input| {
            for message in input.messages.clone() {
                let stored = input.stored(message, 0);
                let length = cells.stored_bytes(self.cells.symbol_bytes(stored.len()));
                copy(stored, &mut bytes[(message - self.held.start) * stripe..][..length]);
            }
            Ok(())
        })?;
        Ok(bytes)
    }

    /// How the shard stores its symbols.
    pub fn cells(&self) -> Cells {
        self.cells
    }

    /// The bytes that the stripes of the shard's messages take in its cells.
    pub fn stored_bytes(&self) -> usize {
        self.held.len().saturating_mul(self.cells.stored_bytes(self.shape.stripe_bytes()))
    }

    /// The store that this shard belongs to.
    pub fn shape(&self) -> Shape {
        self.shape
    }

    /// The node's index in the code.
    pub fn node(&self) -> usize {
        self.node
    }

    /// The header of this shard's answer to a plan, if the plan is for this shard.
    pub(super) fn answer_header(&self, plan: &Plan) -> Result<Vec<u8>> {
        self.shape.expect(plan.shape, "query")?;
        let whole = plan.answer_header(self.node)?;
        let first_message = self.held.start as u64;
        let end_message = self.held.end as u64;
        Ok(AnswerHeader { first_message, end_message, ..whole }.to_bytes())
    }

    /// Calls `visit` with this range of bytes of every stripe, in one or more groups of messages.
    pub(super) fn visit(
        &self,
        bytes: Range<usize>,
        mut visit: impl FnMut(&Input) -> Result<()>,
    ) -> Result<()> {
        let storage = match &self.data {
            Data::Packed(data) => Stripes::Packed { data, stride: self.shape.stripe_bytes() },
            Data::Separate(stripes) => Stripes::Separate(stripes),
            Data::Ragged(stripes) => Stripes::Ragged(stripes),
            #[cfg(feature = "files")]
            Data::File(file) => return file.visit(self.held.clone(), bytes, visit),
        };
        visit(&Input::new(storage, self.cells, self.held.clone(), bytes))
    }

    /// The size of the data that a pass reads from main memory. It is 0 for a file that is not mapped,
    /// since each piece of that is in cache once it has been read.
    pub(super) fn bytes_in_memory(&self) -> usize {
        let is_read = self.preferred_span() < usize::MAX;
        if is_read { 0 } else { self.stored_bytes() }
    }

    /// The most bytes of a stripe that [`Shard::visit`] should be asked for at once.
    pub(super) fn preferred_span(&self) -> usize {
        match &self.data {
            #[cfg(feature = "files")]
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
