//! What a node must know of a store.

use std::fmt;

use bytemuck::{Pod, Zeroable};

use crate::{Field, Result, error::ensure, field::FieldExt, plan::Cut};

/// The identity and dimensions that all the shards of one store share.
///
/// A node that answers over its own bytes keeps these four values beside them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Shape {
    store_id: [u8; 16],
    field: Field,
    messages: usize,
    stripe_bytes: usize,
}

impl Shape {
    /// The most messages that a store may have.
    pub const MAX_MESSAGES: usize = 1 << 27;

    /// A store of `messages` messages, for each of which a node holds `stripe_bytes`.
    ///
    /// # Errors
    ///
    /// - [`Invalid`] if there are no messages, or a stripe is empty or is not whole symbols.
    /// - [`Limit`] past [`Shape::MAX_MESSAGES`] messages, or 2^48 bytes in a shard.
    ///
    /// [`Invalid`]: crate::ErrorKind::Invalid
    /// [`Limit`]: crate::ErrorKind::Limit
    pub fn new(
        store_id: [u8; 16],
        field: Field,
        messages: usize,
        stripe_bytes: usize,
    ) -> Result<Self> {
        ensure!(
            messages > 0 && stripe_bytes > 0 && stripe_bytes.is_multiple_of(field.symbol_bytes()),
            Invalid,
            "a store needs at least one message, in stripes of whole symbols, \
             not {messages} in stripes of {stripe_bytes} bytes"
        );
        ensure!(
            messages <= Self::MAX_MESSAGES,
            Limit,
            "{messages} messages are past the limit of {}",
            Self::MAX_MESSAGES
        );
        ensure!(
            messages as u128 * stripe_bytes as u128 <= Self::MAX_SHARD_BYTES.into(),
            Limit,
            "{messages} stripes of {stripe_bytes} bytes are past the limit of 2^48 bytes in a shard"
        );
        Ok(Self { store_id, field, messages, stripe_bytes })
    }

    /// The random identity that the store was given when it was made.
    pub fn store_id(self) -> [u8; 16] {
        self.store_id
    }

    /// The field of the data.
    pub fn field(self) -> Field {
        self.field
    }

    /// M, the number of messages.
    pub fn messages(self) -> usize {
        self.messages
    }

    /// The bytes that a node holds of each message: a K-th of the padded message.
    pub fn stripe_bytes(self) -> usize {
        self.stripe_bytes
    }

    /// The bytes of data that a node holds: a stripe of every message. On a 32-bit target it stops at
    /// `usize::MAX`.
    pub fn shard_bytes(self) -> usize {
        self.messages.saturating_mul(self.stripe_bytes)
    }
}

/// What the writer of a query, or the reader of an answer, needs of a [`Shape`].
pub trait ShapeExt {
    /// The most bytes that a shard may have.
    const MAX_SHARD_BYTES: u64 = 1 << 48;
    /// Cuts each stripe into windows of `rows` rows of `width` bytes.
    fn cut(self, rows: usize, width: usize) -> Cut;
    /// Checks that `found` is this shape. `thing` names what it came with, for the error's message.
    fn expect(self, found: Self, thing: &str) -> Result<()>;
}

impl ShapeExt for Shape {
    fn cut(self, rows: usize, width: usize) -> Cut {
        Cut { bytes: self.stripe_bytes, rows, width, symbol: self.field.symbol_bytes() }
    }

    fn expect(self, found: Self, thing: &str) -> Result<()> {
        ensure!(
            found.store_id == self.store_id,
            Mismatch,
            "the {thing} belongs to another store: {:032x}, not {:032x}",
            u128::from_be_bytes(found.store_id),
            u128::from_be_bytes(self.store_id)
        );
        ensure!(found == self, Mismatch, "the {thing} is for {found}, but the store has {self}");
        Ok(())
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { field, messages, stripe_bytes, .. } = self;
        write!(f, "{messages} messages over {field} in stripes of {stripe_bytes} bytes")
    }
}

/// A [`Shape`] as the binary formats hold it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct RawShape {
    store_id: [u8; 16],
    field_order: u64,
    messages: u64,
    stripe_bytes: u64,
}

impl From<Shape> for RawShape {
    fn from(shape: Shape) -> Self {
        Self {
            store_id: shape.store_id,
            field_order: shape.field.order(),
            messages: shape.messages as u64,
            stripe_bytes: shape.stripe_bytes as u64,
        }
    }
}

impl RawShape {
    /// Checks the numbers, which may be from anywhere.
    pub fn parse(self) -> Result<Shape> {
        let field = Field::of_order(self.field_order)?;
        let [messages, stripe_bytes] =
            [self.messages, self.stripe_bytes].map(|size| size.try_into().unwrap_or(usize::MAX));
        Shape::new(self.store_id, field, messages, stripe_bytes)
    }
}
