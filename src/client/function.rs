//! What a client wants.

use std::{fmt, ops::Deref};

use zeroize::{Zeroize, Zeroizing};

use super::{column::ColumnFormat, exact::Exact};
use crate::{
    Error, Manifest, Result,
    error::{Operation, Setting, ensure, error},
    manifest::Extent,
};

/// Weights that are not zero, in the order of their messages. A sum may have millions, so its
/// weights are borrowed.
pub(super) enum Weights<'a> {
    Single(Zeroizing<[(usize, u64); 1]>),
    Sum(&'a [(usize, u64)]),
}

impl Deref for Weights<'_> {
    type Target = [(usize, u64)];

    fn deref(&self) -> &Self::Target {
        match self {
            Self::Single(weight) => &weight[..],
            Self::Sum(weights) => weights,
        }
    }
}

/// One message, a weighted sum of messages, or some keys. It is the secret, so `Debug` does not show it.
#[derive(Clone)]
pub struct Function(Wanted);

#[derive(Clone)]
enum Wanted {
    Message(usize),
    Named(String),
    Sum(Sum),
    /// A file, record or column by its place in the manifest's list.
    Item {
        store_id: [u8; 16],
        item: usize,
    },
    /// Decimal weights, and the field elements that stand for them.
    Exact(Exact, Sum),
    Keys(Vec<Vec<u8>>),
}

/// A sum's weights, with what it takes to check them against a store.
#[derive(Clone, Zeroize)]
struct Sum {
    /// The weights that are not zero, in the order of their messages.
    weights: Vec<(usize, u64)>,
    last_message: usize,
    largest_weight: u64,
    has_repeat: bool,
}

impl Sum {
    fn new(mut weights: Vec<(usize, u64)>) -> Self {
        weights.sort_unstable();
        let last_message = weights.last().map_or(0, |weight| weight.0);
        let largest_weight = weights.iter().map(|weight| weight.1).max().unwrap_or(0);
        let has_repeat = !weights.is_sorted_by(|a, b| a.0 < b.0);
        weights.retain(|weight| weight.1 != 0);
        Self { weights, last_message, largest_weight, has_repeat }
    }
}

impl Function {
    /// The message with this number, at its exact length.
    pub fn message(number: usize) -> Self {
        Self(Wanted::Message(number))
    }

    /// The file, record or column with this name, at its exact length.
    pub fn named(name: impl Into<String>) -> Self {
        Self(Wanted::Named(name.into()))
    }

    /// The sum of `weight * message` over `(message, weight)` pairs. The result has the length of
    /// the store's longest message. Messages left out have weight 0.
    ///
    /// **The weights are raw elements of the store's field**, and so is the result. On a table that
    /// adds columns of different decimal places as they are stored, and may wrap round the prime
    /// without an error. [`Manifest::weights`] gives the exact sum of a table's columns.
    pub fn sum(weights: impl IntoIterator<Item = (usize, u64)>) -> Self {
        Self(Wanted::Sum(Sum::new(weights.into_iter().collect())))
    }

    /// The rows of these keys in a keyed store, or proof that it has none. [`Decoder::entries`] reads
    /// the result. The nodes see how many keys there are.
    ///
    /// [`Decoder::entries`]: crate::Decoder::entries
    pub fn keys(keys: impl IntoIterator<Item: AsRef<[u8]>>) -> Self {
        Self(Wanted::Keys(keys.into_iter().map(|key| key.as_ref().to_vec()).collect()))
    }

    pub(crate) fn wanted_keys(&self) -> Option<&[Vec<u8>]> {
        if let Wanted::Keys(keys) = &self.0 { Some(keys) } else { None }
    }

    pub(super) fn item(manifest: &Manifest, item: usize) -> Self {
        Self(Wanted::Item { store_id: manifest.shape().store_id(), item })
    }

    pub(super) fn exact(exact: Exact, elements: Vec<(usize, u64)>) -> Self {
        Self(Wanted::Exact(exact, Sum::new(elements)))
    }

    /// The same function with its name looked up, which takes longer for some names than for others.
    #[cfg(feature = "http")]
    pub(crate) fn found_in(&self, manifest: &Manifest) -> Option<Self> {
        let Wanted::Named(name) = &self.0 else { return None };
        Some(Self::item(manifest, manifest.contents().find(name)?))
    }

    /// Whether the function was made without the manifest, and so knows nothing of decimals.
    pub(super) fn is_raw(&self) -> bool {
        !matches!(self.0, Wanted::Item { .. } | Wanted::Exact(..))
    }

    /// How to read the result as decimals, if it can be. It refuses a sum that could wrap.
    pub(super) fn column(
        &self,
        manifest: &Manifest,
        extent: Option<&Extent>,
    ) -> Result<Option<ColumnFormat>> {
        match (&self.0, extent) {
            (Wanted::Exact(exact, _), _) => exact.column(manifest),
            (_, Some(extent)) => Exact::single(manifest, extent.message)
                .map_or(Ok(None), |exact| exact.column(manifest)),
            (_, None) => Ok(None),
        }
    }

    pub(super) fn is_sum(&self) -> bool {
        matches!(self.0, Wanted::Sum(_) | Wanted::Exact(..))
    }

    /// The function's weights. If it is one message or item, also the bytes of it that are wanted.
    pub(super) fn resolve(&self, manifest: &Manifest) -> Result<(Weights<'_>, Option<Extent>)> {
        manifest.expect_items()?;
        let field = manifest.shape().field();
        let messages = manifest.shape().messages();
        let check = |message| {
            ensure!(
                message < messages,
                Invalid,
                "the function is past the store's {messages} messages"
            );
            Ok(())
        };
        if let Wanted::Item { store_id, .. } | Wanted::Exact(Exact { store_id, .. }, _) = &self.0 {
            ensure!(
                *store_id == manifest.shape().store_id(),
                Mismatch,
                "the function was made for another store"
            );
        }
        let extent = match &self.0 {
            Wanted::Item { item, .. } => {
                ensure!(
                    *item < manifest.contents().items(),
                    Mismatch,
                    "the function was made for another manifest"
                );
                manifest.contents().extent(*item, field)
            }
            Wanted::Message(number) => {
                check(*number).map(|()| manifest.contents().message(*number, field))?
            }
            Wanted::Named(name) => manifest.extent_of(name)?,
            Wanted::Keys(_) => return Err(not_keyed()),
            Wanted::Sum(sum) | Wanted::Exact(_, sum) => {
                check(sum.last_message)?;
                ensure!(!sum.has_repeat, Invalid, "a message has two weights");
                ensure!(sum.largest_weight < field.order(), Invalid, "a weight is not in {field}");
                return Ok((Weights::Sum(&sum.weights), None));
            }
        };
        Ok((Weights::Single([(extent.message, 1)].into()), Some(extent)))
    }
}

pub(crate) fn not_keyed() -> Error {
    error!(
        Invalid,
        [
            "the store has no keys: encode it with ",
            Setting::Key,
            " or ",
            Setting::Lines.on(),
            ", or use ",
            Operation::Get
        ]
    )
}

impl Drop for Function {
    fn drop(&mut self) {
        match &mut self.0 {
            Wanted::Message(number) | Wanted::Item { item: number, .. } => number.zeroize(),
            Wanted::Named(name) => name.zeroize(),
            Wanted::Keys(keys) => keys.zeroize(),
            Wanted::Sum(sum) | Wanted::Exact(_, sum) => sum.zeroize(),
        }
    }
}

impl fmt::Debug for Function {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Function").finish_non_exhaustive()
    }
}
