//! Which scheme a request uses. Only public parameters reach this file.

use std::{fmt, str::FromStr};

use super::{
    catalogue::Catalogue,
    everything, listed, mixed,
    setting::{Geometry, Setting, Tolerance},
    star::Star,
};
use crate::{
    Error, Result,
    error::{Context, ensure, error},
};

/// A way to hide the function. `docs/schemes.md` has the mathematics.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Scheme {
    /// Whichever of the others moves the fewest bytes, within a bound on each node's work. With a
    /// catalogue it is `Listed`.
    #[default]
    Auto,
    /// Obead and Kliewer's scheme: one of about a dozen public functions, at the capacity rate.
    Listed,
    /// Any function of a few messages, at the capacity rate.
    Mixed,
    /// Any function of any number of messages, also with nodes that collude, lie or keep silent.
    Star,
    /// Downloads every message, which hides the function from all nodes together.
    Everything,
}

impl Scheme {
    /// Those that `Auto` picks among. The first wins a tie.
    pub(crate) const CONCRETE: [Self; 4] =
        [Self::Star, Self::Mixed, Self::Listed, Self::Everything];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Listed => "listed",
            Self::Mixed => "mixed",
            Self::Star => "star",
            Self::Everything => "everything",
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
        let found =
            Self::CONCRETE.into_iter().chain([Self::Auto]).find(|scheme| scheme.name() == name);
        found.ok_or_else(|| {
            error!(Invalid, "the schemes are auto, listed, mixed, star and everything")
        })
    }
}

/// All that the choice may depend on.
#[derive(Clone, Copy)]
pub(crate) struct Options<'a> {
    pub setting: &'a Setting,
    pub catalogue: Option<&'a Catalogue>,
    pub max_work: u32,
    /// Whether a weighted sum is asked for, which the single messages cannot serve as a catalogue.
    pub is_sum: bool,
}

impl Options<'_> {
    /// With K = N the capacity schemes download everything, and need no layout for it.
    pub fn has_no_redundancy(self) -> bool {
        self.setting.code.need() == self.setting.code.nodes()
    }

    fn check_tolerance(self) -> Result<()> {
        ensure!(
            self.setting.tolerance.colluding > 0,
            Invalid,
            "colluding must be at least 1: a node sees its own query"
        );
        Ok(())
    }

    /// The sizes of a request in a scheme, or why that scheme cannot be used.
    pub fn geometry(self, scheme: Scheme) -> Result<Geometry> {
        let (setting, messages) = (self.setting, self.setting.shape.messages());
        self.check_tolerance()?;
        ensure!(
            setting.tolerance == Tolerance::default()
                || !matches!(scheme, Scheme::Listed | Scheme::Mixed),
            Invalid,
            "the scheme {scheme} needs every node to answer honestly and alone: for colluding, \
             lying or silent nodes use the scheme star, without a catalogue"
        );
        match (scheme, self.catalogue) {
            (Scheme::Auto, _) => self.geometry(self.choose(scheme)?),
            (Scheme::Star, _) => Star::new(setting)?.geometry(setting),
            (Scheme::Listed, Some(catalogue)) if self.has_no_redundancy() => {
                everything::geometry(setting, Some(catalogue.basis.len()))
            }
            (Scheme::Everything, _) => everything::geometry(setting, None),
            _ if self.has_no_redundancy() => everything::geometry(setting, None),
            (Scheme::Mixed, _) => {
                mixed::geometry(setting).about("the scheme mixed cannot be used (star can)")
            }
            (Scheme::Listed, catalogue) => {
                let (functions, rank, weights) =
                    catalogue.map_or((messages, messages, messages), |catalogue| {
                        let weights =
                            catalogue.functions.elements().iter().filter(|&&weight| weight != 0);
                        (catalogue.functions.height(), catalogue.basis.len(), weights.count())
                    });
                listed::geometry(setting, functions, rank, weights)
                    .about("the scheme listed cannot be used (star can)")
            }
        }
    }

    /// Settles `Auto`.
    pub fn choose(self, asked: Scheme) -> Result<Scheme> {
        self.check_tolerance()?;
        if self.catalogue.is_some() {
            ensure!(
                matches!(asked, Scheme::Auto | Scheme::Listed),
                Invalid,
                "a catalogue is for the scheme listed, and {asked} takes none"
            );
            return Ok(Scheme::Listed);
        }
        if asked != Scheme::Auto {
            return Ok(asked);
        }
        // Quietly downloading the whole store is not what someone who names a tolerance expects.
        if self.setting.tolerance != Tolerance::default() {
            Star::new(self.setting)?;
        }
        let cost = |scheme: Scheme| {
            let geometry = self
                .geometry(scheme)
                .ok()
                .filter(|geometry| geometry.work <= self.max_work.into())?;
            Some((geometry.upload(self.setting) + geometry.download(self.setting), scheme))
        };
        let fitting = Scheme::CONCRETE
            .into_iter()
            .filter(|&scheme| !(self.is_sum && scheme == Scheme::Listed));
        Ok(fitting
            .filter_map(cost)
            .min_by_key(|cost| cost.0)
            .map_or(Scheme::Everything, |cost| cost.1))
    }
}
