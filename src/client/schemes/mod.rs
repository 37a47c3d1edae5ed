//! The ways to hide a function. `docs/schemes.md` has the mathematics.
//!
//! A scheme is one file, and one line in the list below. Its file implements three traits:
//!
//! - a [`Definition`] fits the scheme to a request's public parameters, which gives
//! - a [`QueryWriter`], which knows every size and writes the queries, and leaves
//! - a [`DecodingState`], which is kept in the secret and decodes the answers.

mod authentic;
mod bins;
pub(super) mod bits;
mod capacity;
mod catalogue;
mod choice;
mod costs;
mod download;
mod everything;
mod group;
mod layout;
pub(super) mod listed;
pub(super) mod many;
pub(super) mod mixed;
mod paths;
mod peel;
mod several;
pub(super) mod star;
pub(super) mod traits;

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

pub use self::costs::Costs;
use self::traits::Definition;
pub(super) use self::{
    catalogue::Catalogue,
    choice::key_bytes,
    traits::{DecodingState, Draft, Options, Written},
};
use crate::{
    Error, Result,
    error::{Hint, Setting, Value, error},
};

/// Makes [`Scheme`] and [`SavedState`] from a line for each scheme: its variant, its name, its
/// definition, and the states that it can leave in a secret.
macro_rules! schemes {
    ($($(#[$doc:meta])* $scheme:ident, $name:literal, $definition:expr, [$($tag:ident: $state:ty)?];)+) => {
        /// A way to hide the function. `docs/schemes.md` has the mathematics.
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Scheme {
            /// Whichever of the others but `Point` moves the fewest bytes, within a bound on each
            /// node's work. With a catalogue it is `Listed`.
            #[default]
            Auto,
            $($(#[$doc])* $scheme,)+
        }

        impl Scheme {
            /// Every scheme, with `Auto` first. Later releases may add more.
            pub const ALL: &[Self] = &[Self::Auto, $(Self::$scheme),+];

            /// The name that `Display` gives and `FromStr` takes.
            pub fn name(self) -> &'static str {
                match self {
                    Self::Auto => "auto",
                    $(Self::$scheme => $name,)+
                }
            }

            /// `Auto` has none, since it stands for one of the others.
            fn definition(self) -> Option<&'static dyn Definition> {
                match self {
                    Self::Auto => None,
                    $(Self::$scheme => Some(&$definition),)+
                }
            }
        }

        /// A [`DecodingState`] as a secret keeps it. The variants' names are part of that format.
        #[derive(Serialize, Deserialize)]
        #[serde(rename_all = "snake_case")]
        pub(super) enum SavedState {
            $($($tag($state),)?)+
            /// Plain `star` needs nothing to decode.
            Star,
            /// A look-up by key, in any scheme.
            Paths(paths::keys::State),
            /// Records that a tree of hashes proves, in any scheme.
            Records(paths::records::State),
            /// Several messages, in any scheme.
            Several(several::State),
        }

        impl SavedState {
            pub fn get(&self) -> &dyn DecodingState {
                match self {
                    $($(Self::$tag(state) => state,)?)+
                    Self::Star => &star::PlainState,
                    Self::Paths(state) => state,
                    Self::Records(state) => state,
                    Self::Several(state) => state,
                }
            }
        }
    };
}

schemes! {
    /// Obead and Kliewer's scheme: one of about a dozen public functions, at the capacity rate.
    Listed, "listed", listed::Listed, [Listed: listed::State];
    /// Any function of a few messages, at the capacity rate.
    Mixed, "mixed", mixed::Mixed, [Mixed: mixed::State];
    /// Any functions of any number of messages, also with nodes that collude, lie or keep silent.
    /// For one message of a large store it asks for a group, which nodes can tell from a sum.
    Star, "star", star::StarProduct, [Grouped: star::GroupState];
    /// Downloads every message, which hides the function from all nodes together.
    Everything, "everything", everything::Everything, [Everything: download::State];
    /// One message among millions, for a bit of upload for each group of them. Nodes only add. They
    /// may lie or keep silent, but not collude.
    Bits, "bits", bits::Selection::BITS, [Selection: bits::State];
    /// Like `Bits`, in a few kilobytes. **Its privacy rests on AES**, so `Auto` never picks it.
    Point, "point", bits::Selection::POINT, [];
    /// Thousands of keys, files or records in one pass, which costs a node a few reads of its shard.
    /// Nodes may collude, lie or keep silent.
    Bins, "bins", bins::Binned, [];
}

impl SavedState {
    /// Whether the state itself says which bytes are wanted, and how they are checked. Otherwise the
    /// result is a part of one message or sum, which has a fingerprint.
    pub fn has_own_result(&self) -> bool {
        match self {
            Self::Paths(_) | Self::Several(_) => true,
            Self::Records(state) => !state.is_for_sums(),
            _ => false,
        }
    }

    /// Whether all that is fetched is proven by a tree of hashes.
    pub fn has_tree(&self) -> bool {
        matches!(self, Self::Paths(_) | Self::Records(_))
    }

    /// The state of a look-up by key, if this is one.
    pub fn paths(&self) -> Option<&paths::keys::State> {
        if let Self::Paths(state) = self { Some(state) } else { None }
    }

    /// The length of each message, if a list of them was asked for.
    pub fn lengths(&self) -> Option<Vec<usize>> {
        match self {
            Self::Several(state) => state.lengths(),
            Self::Records(state) => state.lengths(),
            _ => None,
        }
    }
}

impl Scheme {
    /// The hint to use this scheme.
    pub(super) fn hint(self) -> Hint {
        Hint::Set(Setting::Scheme, Value::Text(self.to_string()))
    }
}

impl fmt::Display for Scheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Scheme {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::ALL.iter().copied().find(|scheme| scheme.name() == name).ok_or_else(|| {
            let names: Vec<_> = Self::ALL.iter().map(|scheme| scheme.name()).collect();
            error!(Invalid, "the schemes are {}", names.join(", "))
        })
    }
}
