//! What a client wants.

use std::fmt;

use zeroize::{Zeroize, Zeroizing};

use crate::{Manifest, Result, error::ensure, manifest::Extent};

/// Weights that are not zero, in the order of their messages.
pub(crate) type Weights = Zeroizing<Vec<(usize, u64)>>;

/// One message, or a weighted sum of messages. It is the secret, so `Debug` does not show it.
#[derive(Clone)]
pub struct Function(Wanted);

#[derive(Clone)]
enum Wanted {
    Message(usize),
    Named(String),
    Sum(Vec<(usize, u64)>),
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

    /// The sum of `weight * message` over `(message, weight)` pairs, as long as the longest message.
    /// Weights are elements of the store's field, and messages left out have weight 0.
    pub fn sum(weights: impl IntoIterator<Item = (usize, u64)>) -> Self {
        Self(Wanted::Sum(weights.into_iter().collect()))
    }

    pub(super) fn is_sum(&self) -> bool {
        matches!(self.0, Wanted::Sum(_))
    }

    /// The weights, and for one message the part of it that is wanted.
    pub(super) fn resolve(&self, manifest: &Manifest) -> Result<(Weights, Option<Extent>)> {
        let (field, messages) = (manifest.shape().field(), manifest.shape().messages());
        let check = |message| {
            ensure!(
                message < messages,
                Invalid,
                "the function is past the store's {messages} messages"
            );
            Ok(())
        };
        let extent = match &self.0 {
            Wanted::Message(number) => {
                check(*number).map(|()| manifest.contents().message(*number, field))?
            }
            Wanted::Named(name) => manifest.extent_of(name)?,
            Wanted::Sum(weights) => {
                let mut weights = Weights::new(weights.clone());
                weights.sort_unstable();
                weights.last().map_or(Ok(()), |last| check(last.0))?;
                ensure!(
                    weights.is_sorted_by(|a, b| a.0 < b.0),
                    Invalid,
                    "a message has two weights"
                );
                ensure!(
                    weights.iter().all(|w| w.1 < field.order()),
                    Invalid,
                    "a weight is not in {field}"
                );
                weights.retain(|weight| weight.1 != 0);
                return Ok((weights, None));
            }
        };
        Ok((Weights::new(vec![(extent.message, 1)]), Some(extent)))
    }
}

impl Drop for Function {
    fn drop(&mut self) {
        match &mut self.0 {
            Wanted::Message(number) => number.zeroize(),
            Wanted::Named(name) => name.zeroize(),
            Wanted::Sum(weights) => weights.zeroize(),
        }
    }
}

impl fmt::Debug for Function {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Function").finish_non_exhaustive()
    }
}
