//! Which scheme a request uses. Only public parameters reach this file.

use std::{fmt, str::FromStr};

use super::{
    paths,
    schemes::{self, Catalogue, Method, star::Star},
    setting::{Setting, Tolerance},
};
use crate::{
    Error, Result,
    error::{ensure, error},
};

/// A way to hide the function. `docs/schemes.md` has the mathematics.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Scheme {
    /// Whichever of the others but `Point` moves the fewest bytes, within a bound on each node's work. With a
    /// catalogue it is `Listed`.
    #[default]
    Auto,
    /// Obead and Kliewer's scheme: one of about a dozen public functions, at the capacity rate.
    Listed,
    /// Any function of a few messages, at the capacity rate.
    Mixed,
    /// Any function of any number of messages, also with nodes that collude, lie or keep silent.
    /// For one message of a large store it asks for a group, which nodes can tell from a sum.
    Star,
    /// Downloads every message, which hides the function from all nodes together.
    Everything,
    /// One message among millions, for a bit of upload for each group of them. Nodes only add. They
    /// may lie or keep silent, but not collude.
    Bits,
    /// Like `Bits`, in a few kilobytes. **Its privacy rests on AES**, so `Auto` never picks it.
    Point,
}

impl Scheme {
    /// Those that `Auto` picks among. The first wins a tie.
    const CONCRETE: [Self; 5] =
        [Self::Star, Self::Mixed, Self::Listed, Self::Everything, Self::Bits];

    fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Listed => "listed",
            Self::Mixed => "mixed",
            Self::Star => "star",
            Self::Everything => "everything",
            Self::Bits => "bits",
            Self::Point => "point",
        }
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
        let found = Self::CONCRETE
            .into_iter()
            .chain([Self::Auto, Self::Point])
            .find(|scheme| scheme.name() == name);
        found.ok_or_else(|| {
            error!(Invalid, "the schemes are auto, listed, mixed, star, bits, point and everything")
        })
    }
}

/// All that the choice may depend on.
#[derive(Clone, Copy)]
pub(super) struct Options<'a> {
    pub setting: &'a Setting,
    pub catalogue: Option<&'a Catalogue>,
    pub max_work: u32,
    /// Whether a weighted sum is wanted. If so, `listed` cannot use its default catalogue of single
    /// messages.
    pub is_sum: bool,
    /// Whether look-up queries are ruled out.
    pub is_basic: bool,
    /// How many keys are wanted, and from what kind of store, in a look-up by key.
    pub keys: Option<paths::Wanted>,
}

impl<'a> Options<'a> {
    /// Settles which scheme is used, and fits it to the request.
    pub fn resolve(self, asked: Scheme) -> Result<(Scheme, Box<dyn Method + 'a>)> {
        ensure!(
            self.setting.tolerance.colluding > 0,
            Invalid,
            "colluding must be at least 1: a node sees its own query"
        );
        ensure!(
            self.keys.is_none() || self.catalogue.is_none(),
            Invalid,
            "a look-up by key takes no catalogue"
        );
        let scheme = match (asked, self.catalogue) {
            (Scheme::Auto | Scheme::Listed, Some(_)) => Scheme::Listed,
            (_, Some(_)) => {
                return Err(error!(
                    Invalid,
                    "a catalogue is for the scheme listed, and {asked} takes none"
                ));
            }
            (Scheme::Auto, None) => self.cheapest()?,
            (_, None) => asked,
        };
        Ok((scheme, schemes::fit(scheme, self)?))
    }

    fn cheapest(self) -> Result<Scheme> {
        // If neither `star` nor `bits` can meet a tolerance, fail: nobody who names one expects to
        // download the whole store.
        if self.setting.tolerance != Tolerance::default()
            && schemes::fit(Scheme::Bits, self).is_err()
        {
            Star::new(self.setting)?;
        }
        let keys = self.keys.map_or(1, |wanted| wanted.keys);
        let with_bytes = |scheme: Scheme| {
            let geometry = schemes::fit(scheme, self).ok()?.geometry();
            let bytes = geometry.traffic(self.setting);
            (geometry.work / keys as f64 <= self.max_work.into()).then_some((scheme, bytes))
        };
        let can_serve = |&scheme: &Scheme| !(self.is_sum && scheme == Scheme::Listed);
        let candidates = Scheme::CONCRETE.into_iter().filter(can_serve).filter_map(with_bytes);
        // If no scheme can take so many keys, the refusal by `bits` says why.
        let last_resort = if keys > 1 { Scheme::Bits } else { Scheme::Everything };
        Ok(candidates.min_by_key(|&(_, bytes)| bytes).map_or(last_resort, |(scheme, _)| scheme))
    }
}
