//! Which scheme a request uses. Only public parameters reach this file.

use super::{
    Scheme,
    paths::Plan,
    star::Star,
    traits::{Fitted, Options, QueryWriter},
};
use crate::{
    Result,
    client::{parameters::Tolerance, wanted::Demand},
    error::{ensure, error},
};

impl<'a> Options<'a> {
    /// Settles which scheme is used, and fits it to the request.
    pub fn choose(self) -> Result<(Scheme, Box<dyn QueryWriter + 'a>)> {
        ensure!(
            self.parameters.tolerance.colluding > 0,
            Invalid,
            "colluding must be at least 1: a node sees its own query"
        );
        let scheme = match (self.scheme, self.catalogue) {
            (_, Some(_)) if matches!(self.demand, Demand::Keys(_)) => {
                return Err(error!(Invalid, "a look-up by key takes no catalogue"));
            }
            (Scheme::Auto | Scheme::Listed, Some(_)) => Scheme::Listed,
            (asked, Some(_)) => {
                return Err(error!(
                    Invalid,
                    "a catalogue is for the scheme listed, and {asked} takes none"
                ));
            }
            (Scheme::Auto, None) => self.cheapest()?,
            (asked, None) => asked,
        };
        Ok((scheme, self.fit(scheme)?))
    }

    /// The one way from what is wanted to a scheme.
    fn fit(self, scheme: Scheme) -> Fitted<'a> {
        let options = Self { scheme, ..self };
        let definition = scheme.definition().expect("`Auto` has been settled");
        match self.demand {
            Demand::Message => definition.for_message(options),
            Demand::Sum => definition.for_sum(options),
            Demand::Keys(batch) => Ok(Box::new(Plan::new(options, batch)?)),
        }
    }

    fn cheapest(self) -> Result<Scheme> {
        // If neither `star` nor `bits` can meet a tolerance, fail: nobody who names one expects to
        // download the whole store.
        if self.parameters.tolerance != Tolerance::default() && self.fit(Scheme::Bits).is_err() {
            Star::new(self.parameters)?;
        }
        let keys = if let Demand::Keys(batch) = self.demand { batch.keys } else { 1 };
        let candidate = |&scheme: &Scheme| {
            let preference = scheme.definition()?.preference()?;
            // Without a catalogue, `listed` hides among the single messages, and a sum is none of them.
            if scheme == Scheme::Listed && matches!(self.demand, Demand::Sum) {
                return None;
            }
            let geometry = self.fit(scheme).ok()?.geometry();
            let is_light = geometry.work / keys as f64 <= self.max_work.into();
            is_light.then_some((scheme, (geometry.traffic(self.parameters), preference)))
        };
        // If no scheme can take so many keys, the refusal by `bits` says why.
        let last_resort = if keys > 1 { Scheme::Bits } else { Scheme::Everything };
        let best = Scheme::ALL.iter().filter_map(candidate).min_by_key(|&(_, cost)| cost);
        Ok(best.map_or(last_resort, |(scheme, _)| scheme))
    }
}
