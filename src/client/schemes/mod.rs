//! The ways to hide a function. `docs/schemes.md` has the mathematics.
//!
//! A scheme is one file with two types. Its [`Method`] knows the public sizes of a request and
//! writes the queries. Its key, which implements [`Undo`], is kept to decode the answers.
//! [`fit`] and [`Key`] list them all.

pub(super) mod bits;
mod catalogue;
pub(super) mod everything;
mod group;
mod grouped;
mod layout;
pub(super) mod listed;
pub(super) mod mixed;
mod peel;
pub(super) mod star;

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::{
    Scheme,
    choice::Options,
    decode::{Audit, WindowDecoder},
    paths,
    setting::{Geometry, Setting, Tolerance},
};
use crate::{
    Engine, Manifest, Result,
    error::{Context, ensure, error},
    secrecy::SecretRng,
};
pub(super) use catalogue::Catalogue;

/// Fits a scheme to a request's public parameters, or says why it cannot be used.
pub(super) fn fit<'a>(scheme: Scheme, options: Options<'a>) -> Result<Box<dyn Method + 'a>> {
    let Options { setting, catalogue, .. } = options;
    let is_look_up = matches!(scheme, Scheme::Bits | Scheme::Point)
        || (scheme == Scheme::Star && options.keys.is_some());
    ensure!(
        !(is_look_up && options.is_basic) || options.is_sum,
        Invalid,
        "the scheme {scheme} needs look-up queries, which --basic-queries rules out"
    );
    if let Some(wanted) = options.keys {
        return Ok(Box::new(paths::Plan::new(setting, scheme, wanted)?));
    }
    ensure!(
        setting.tolerance == Tolerance::default()
            || !matches!(scheme, Scheme::Listed | Scheme::Mixed),
        Invalid,
        "the scheme {scheme} needs every node to answer honestly and alone: for colluding, \
         lying or silent nodes use the scheme star, without a catalogue"
    );
    let unusable = format_args!("the scheme {scheme} cannot be used (star can)");
    match scheme {
        // With K = N the capacity is the rate of downloading everything.
        Scheme::Listed | Scheme::Mixed if setting.code.need() == setting.code.nodes() => {
            everything::fit(setting, catalogue)
        }
        Scheme::Listed => listed::fit(setting, catalogue).about(unusable),
        Scheme::Mixed => mixed::fit(setting).about(unusable),
        Scheme::Star if options.is_sum || options.is_basic => star::fit(setting),
        Scheme::Star => grouped::fit(setting),
        Scheme::Bits | Scheme::Point if options.is_sum => Err(error!(
            Invalid,
            "the scheme {scheme} gets one message, and no sum: use the scheme star"
        )),
        Scheme::Bits | Scheme::Point => bits::fit(setting, scheme),
        Scheme::Everything => everything::fit(setting, None),
        Scheme::Auto => unreachable!("the choice is made first"),
    }
}

/// What the decoder keeps of a request's random choices and its function.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Key {
    Listed(listed::Key),
    Mixed(mixed::Key),
    Star,
    Everything(everything::Key),
    Selection(bits::Key),
    Grouped(grouped::Key),
    Paths(paths::Key),
}

impl Key {
    pub fn undo(&self) -> &dyn Undo {
        match self {
            Self::Listed(key) => key,
            Self::Mixed(key) => key,
            Self::Star => &star::Key,
            Self::Everything(key) => key,
            Self::Selection(key) => key,
            Self::Grouped(key) => key,
            Self::Paths(key) => key,
        }
    }
}

/// A scheme, fitted to a store and a client's settings. Nothing in it depends on the function.
pub(super) trait Method {
    fn geometry(&self) -> Geometry;

    /// Appends a body to each query. It gives the key, and the check on anything that will be
    /// fetched beside the result.
    fn hide(&self, hiding: Hiding) -> Result<(Key, Option<Audit>)>;
}

/// The secret inputs of a request, and the queries that are being written.
pub(super) struct Hiding<'a> {
    pub manifest: &'a Manifest,
    pub engine: &'a Engine,
    /// The function: its non-zero weights, in the order of their messages.
    pub weights: &'a [(usize, u64)],
    /// The function, if it is a look-up by key. It then has no weights.
    pub keys: &'a [Vec<u8>],
    pub rng: &'a mut SecretRng,
    /// One for each node that is asked.
    pub queries: &'a mut [Vec<u8>],
}

/// How a scheme's key turns answers into the result.
pub(super) trait Undo {
    fn scheme(&self) -> Scheme;

    /// Checks the key, which may have come from a file, and gives the sizes of its request.
    fn geometry(&self, setting: &Setting) -> Result<Geometry>;

    fn decoder(&self, setting: &Setting) -> Result<Box<dyn WindowDecoder>>;

    /// Whether a node's wrong answer fails every function alike, given whether the result has a
    /// hash. `docs/privacy.md` has the reason for each scheme.
    fn fails_alike(&self, setting: &Setting, has_hash: bool, audit: Option<Audit>) -> bool;

    /// The most bytes that the result can have.
    fn result_room(&self, setting: &Setting) -> usize {
        setting.code.need() * setting.shape.stripe_bytes()
    }

    /// How many messages or functions the answers decode to.
    fn fetched(&self, _: &Setting) -> usize {
        1
    }

    /// A weight for each fetched message, or `None` if the one fetched message is the result.
    fn weights(&self, _: &Setting) -> Option<Zeroizing<Vec<u8>>> {
        None
    }
}

/// The capacity schemes cannot ask for the zero function. They fetch another, and weigh it by 0.
fn zero_weight(setting: &Setting, scale: u64) -> Option<Zeroizing<Vec<u8>>> {
    (scale == 0).then(|| setting.field().pack(&[0]).into())
}
