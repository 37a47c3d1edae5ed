//! All that a client and a node share. A query is an envelope and a body: dense coefficients, `vsums` or
//! `parts`, perhaps with `tags`. `compile` checks it against a store's `shape` and a node's `limits`,
//! and makes a plan. `answer` has the header of the reply, and `frame` what all the binary formats have
//! in common.

mod answer;
mod compile;
pub mod frame;
mod limits;
pub mod parts;
mod shape;
pub mod subsets;
pub mod tags;
pub mod vsums;

use std::{borrow::Cow, fmt};

use bytemuck::{Pod, Zeroable};

use self::frame::{Format, Signature};
use crate::{
    Result,
    error::{ensure, error},
};
pub use answer::{AnswerHeader, expect_end, read_body};
pub use compile::{Plan, PlanExt};
pub use limits::{Limits, LimitsExt};
pub use shape::{RawShape, Shape, ShapeExt};

/// The most rows in a window.
pub const MAX_ROWS: usize = 1 << 20;

/// What a client sends to one node.
///
/// A query from vsum's client reveals nothing to its node, though all the queries of a request together
/// reveal what was asked. One from [`Query::dense`] is in the clear.
#[derive(Clone)]
pub struct Query<'a> {
    bytes: Cow<'a, [u8]>,
    header: Header,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Header {
    signature: Signature,
    node: u32,
    shape: RawShape,
    /// Random, and echoed by the answer.
    id: [u8; 16],
    kind: u32,
    rows: u32,
    width: u32,
    outputs: u32,
}

/// What a query's body holds. The numbers are those in its header.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// A coefficient for each output and row.
    Dense = 1,
    /// A catalogue and signed rows, which stand for [v-sums](vsums).
    VSums = 2,
    /// Nothing, since it asks for the whole shard.
    Everything = 3,
    /// A look-up, as a list of [parts].
    Parts = 4,
    /// Parts that may have several bins.
    Bins = 5,
    /// The body of `Dense`, and then [tags].
    TaggedDense = 6,
    /// The body of `VSums`, and then [tags].
    TaggedVSums = 7,
}

impl Kind {
    /// Every kind that this engine answers.
    pub const ALL: [Self; 7] = [
        Self::Dense,
        Self::VSums,
        Self::Everything,
        Self::Parts,
        Self::Bins,
        Self::TaggedDense,
        Self::TaggedVSums,
    ];

    /// The same kind with tags, if there is one.
    pub fn tagged(self) -> Option<Self> {
        match self {
            Self::Dense => Some(Self::TaggedDense),
            Self::VSums => Some(Self::TaggedVSums),
            _ => None,
        }
    }

    /// Whether the body is a list of parts.
    pub fn is_look_up(self) -> bool {
        matches!(self, Self::Parts | Self::Bins)
    }

    fn parse(number: u32) -> Result<Self> {
        let found = Self::ALL.into_iter().find(|&kind| kind as u32 == number);
        found.ok_or_else(|| {
            error!(Malformed, "the query is of kind {number}, which this vsum does not know")
        })
    }
}

/// Everything about a query but its body.
#[derive(Clone, Copy)]
pub struct Envelope {
    /// The store that is asked.
    pub shape: Shape,
    /// The node that may see the query.
    pub node: usize,
    /// Random bytes, which the answer repeats.
    pub id: [u8; 16],
    /// What the body holds.
    pub kind: Kind,
    /// Rows in a window.
    pub rows: usize,
    /// Bytes in a row.
    pub width: usize,
    /// Rows in the answer to one window.
    pub outputs: usize,
}

impl Envelope {
    /// The bytes that a query has beside its body.
    pub const BYTES: usize = size_of::<Header>() + frame::CHECKSUM_BYTES;

    fn header(self) -> Header {
        Header {
            signature: Format::Query.signature(),
            node: self.node as u32,
            shape: self.shape.into(),
            id: self.id,
            kind: self.kind as u32,
            rows: self.rows as u32,
            width: self.width as u32,
            outputs: self.outputs as u32,
        }
    }

    /// The start of the query, with room for the body that is to be appended.
    pub fn begin(self, body_bytes: usize) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(Self::BYTES + body_bytes);
        bytes.extend(bytemuck::bytes_of(&self.header()));
        bytes
    }

    /// Appends the checksum to what [`Envelope::begin`] started.
    pub fn finish(self, bytes: Vec<u8>) -> Query<'static> {
        Query { bytes: frame::seal(bytes).into(), header: self.header() }
    }
}

/// The width of a window's rows, for `rows` rows that may take `budget` bytes between them.
///
/// From 768 bytes up, a width is an odd multiple of 256, so that neighbouring rows do not compete for
/// the same cache sets.
pub fn row_width(shape: Shape, rows: usize, budget: usize, widest: usize) -> usize {
    let room = (budget / rows.max(1)).min(widest);
    let symbol = shape.field().symbol_bytes();
    match room {
        768.. => ((room / 256 - 1) | 1) * 256,
        _ => (1 << room.max(1).ilog2()).max(symbol),
    }
}

/// The limit on the width of a dense query's rows. Widths round down to an odd multiple of 256, so it
/// must be over 128 KiB for a stripe of that size to be one window.
pub const WIDEST_DENSE_ROW: usize = 129 << 10;

/// The width of the rows of a dense query with few rows. It is nearly always the same, so such
/// queries can share a pass.
pub fn dense_width(shape: Shape, rows: usize, budget: usize) -> usize {
    row_width(shape, rows, budget.min(16 << 20), WIDEST_DENSE_ROW)
}

impl<'a> Query<'a> {
    /// Reads a query from borrowed or owned bytes, without copying them.
    ///
    /// # Errors
    ///
    /// - [`Malformed`] if the bytes are truncated or damaged, or are not from vsum.
    /// - [`Mismatch`] if they are an answer or a shard.
    /// - [`Version`] if the format is newer than this build.
    ///
    /// [`Malformed`]: crate::ErrorKind::Malformed
    /// [`Mismatch`]: crate::ErrorKind::Mismatch
    /// [`Version`]: crate::ErrorKind::Version
    pub fn from_bytes(bytes: impl Into<Cow<'a, [u8]>>) -> Result<Self> {
        let bytes = bytes.into();
        Ok(Self { header: Format::Query.open(&bytes)?, bytes })
    }

    /// A query for weighted sums of what one node stores, **in the clear**: for benchmarks, and for
    /// schemes of your own. Each row of `weights` has a symbol for every message, and gives one sum.
    ///
    /// ```
    /// use vsum_engine::{Engine, Field, Limits, Query, Shape, Shard};
    ///
    /// let shape = Shape::new([0; 16], Field::GF256, 2, 3)?;
    /// let shard = Shard::from_slice(shape, 0, &[1, 2, 3, 4, 4, 4])?;
    /// let plan = Query::dense(shape, 0, &[[2, 1]])?.compile(shape, &Limits::default())?;
    /// let mut answer = Vec::new();
    /// Engine::default().answer(&plan, &shard, &mut answer)?;
    /// assert!(answer.ends_with(&[2 ^ 4, 4 ^ 4, 6 ^ 4]));
    /// # Ok::<(), vsum_engine::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// - [`Invalid`] if a row of weights has the wrong length.
    /// - [`Limit`] if the node or the number of rows does not fit 32 bits.
    ///
    /// [`Invalid`]: crate::ErrorKind::Invalid
    /// [`Limit`]: crate::ErrorKind::Limit
    pub fn dense(shape: Shape, node: usize, weights: &[impl AsRef<[u8]>]) -> Result<Self> {
        let outputs = weights.len();
        let row_bytes = shape.messages() * shape.field().symbol_bytes();
        ensure!(
            weights.iter().all(|row| row.as_ref().len() == row_bytes),
            Invalid,
            "each row of weights must be {row_bytes} bytes: a symbol for every message"
        );
        ensure!(
            u32::try_from(node.max(outputs)).is_ok(),
            Limit,
            "the node and the number of sums must fit 32 bits"
        );
        let width = dense_width(shape, outputs, usize::MAX);
        let envelope =
            Envelope { shape, node, id: [0; 16], kind: Kind::Dense, rows: 1, width, outputs };
        let mut bytes = envelope.begin(outputs * row_bytes);
        weights.iter().for_each(|row| bytes.extend(row.as_ref()));
        Ok(envelope.finish(bytes))
    }

    /// The bytes to send.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The number of this query's kind in `docs/formats.md`. A node lists the kinds that it takes.
    pub fn kind(&self) -> u32 {
        self.header.kind
    }

    /// The index of the one node that may see this query.
    pub fn node(&self) -> usize {
        self.header.node as usize
    }
}

/// What a transport needs of a [`Query`].
pub trait QueryExt {
    /// The bytes to send, with no copy if the query owns them.
    fn into_bytes(self) -> Vec<u8>;
    /// The checksum that ends the query, and that its answer repeats.
    fn checksum(&self) -> [u8; frame::CHECKSUM_BYTES];
    /// The same query, borrowing its bytes from this one.
    fn borrowed(&self) -> Query<'_>;
    /// The store that the query claims to be for.
    fn store_id(&self) -> Result<[u8; 16]>;
}

impl QueryExt for Query<'_> {
    fn into_bytes(self) -> Vec<u8> {
        self.bytes.into_owned()
    }

    fn checksum(&self) -> [u8; frame::CHECKSUM_BYTES] {
        *self.bytes.last_chunk().expect("a query is sealed")
    }

    fn borrowed(&self) -> Query<'_> {
        Query { bytes: self.as_bytes().into(), header: self.header }
    }

    fn store_id(&self) -> Result<[u8; 16]> {
        Ok(self.header.shape.parse()?.store_id())
    }
}

impl fmt::Debug for Query<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut query = f.debug_struct("Query");
        query.field("node", &self.node()).field("bytes", &self.bytes.len()).finish_non_exhaustive()
    }
}
