//! Which scheme a request uses. Only public parameters reach this file.

use super::{
    Costs, Scheme,
    paths::Plan,
    several,
    star::Star,
    traits::{Fitted, Options, QueryWriter},
};
use crate::{
    Result,
    client::{
        answers::Audit,
        parameters::{MAX_WEIGHTS, Parameters, Tolerance},
        wanted::{Batch, Demand},
    },
    error::{Context, Hint, Setting, Value, ensure, error},
};

impl<'a> Options<'a> {
    /// Settles which scheme is used, and fits it to the request.
    pub fn choose(self) -> Result<(Scheme, Box<dyn QueryWriter + 'a>)> {
        let scheme = self.settle(&|scheme| self.costs(scheme))?;
        Ok((scheme, self.fit(scheme)?))
    }

    /// Like [`Options::choose`], for keys that may take several requests. It gives the costs of them
    /// all, and the number of keys in each but the last.
    pub fn divide(self, batch: Batch) -> Result<(Costs, usize)> {
        let scheme = self.settle(&|scheme| Ok(self.divide_by(scheme, batch)?.0))?;
        self.divide_by(scheme, batch)
    }

    fn settle(self, costs: &dyn Fn(Scheme) -> Result<Costs>) -> Result<Scheme> {
        ensure!(
            self.parameters.tolerance.colluding > 0,
            Invalid,
            "colluding must be at least 1: a node sees its own query"
        );
        match (self.scheme, self.catalogue, self.demand) {
            (_, Some(_), Demand::Keys(_)) => {
                Err(error!(Invalid, "a look-up by key takes no catalogue"))
            }
            (_, Some(_), Demand::Messages(_)) => {
                Err(error!(Invalid, "a request for several messages takes no catalogue"))
            }
            (_, Some(_), Demand::Sums(_)) => {
                Err(error!(Invalid, "a request for several sums takes no catalogue"))
            }
            (Scheme::Auto | Scheme::Listed, Some(_), _) => Ok(Scheme::Listed),
            (asked, Some(_), _) => {
                Err(error!(Invalid, "a catalogue is for the scheme listed, and {asked} takes none"))
            }
            (Scheme::Auto, None, _) => self.cheapest(costs),
            (asked, None, _) => Ok(asked),
        }
    }

    /// The one way from what is wanted to a scheme.
    fn fit(self, scheme: Scheme) -> Fitted<'a> {
        let options = Self { scheme, ..self };
        let definition = scheme.definition().expect("`Auto` has been settled");
        if self.parameters.tags > 0 {
            definition.check_authentic(options)?;
        }
        match self.demand {
            Demand::Message => definition.for_message(options),
            Demand::Sum => definition.for_sum(options),
            Demand::Sums(count) => self
                .check_room_for_sums()
                .and_then(|()| definition.for_many_sums(options))
                .about(format_args!("one request for {count} sums")),
            Demand::Messages(several) => several::fit(options, several),
            Demand::Keys(batch) => Ok(Box::new(Plan::new(options, batch)?)),
        }
    }

    fn check_room_for_sums(self) -> Result<()> {
        let Parameters { shape, code, sums, .. } = self.parameters;
        ensure!(
            *sums <= MAX_WEIGHTS / shape.messages()
                && shape.stripe_bytes() <= isize::MAX as usize / code.need() / sums,
            Limit,
            "their weights or their results would be past the limit: ask for fewer at once"
        );
        Audit::check_room(self.parameters, *sums, false)
    }

    fn costs(self, scheme: Scheme) -> Result<Costs> {
        Ok(Costs::new(scheme, self.parameters, self.fit(scheme)?.geometry()))
    }

    /// Puts as many keys in each request as the limits allow.
    fn divide_by(self, scheme: Scheme, batch: Batch) -> Result<(Costs, usize)> {
        let one_request =
            |keys| Self { demand: Demand::Keys(Batch { keys, ..batch }), ..self }.costs(scheme);
        let in_requests_of = |keys: usize| -> Result<_> {
            let full = one_request(keys)?.times(batch.keys / keys);
            let rest = batch.keys % keys;
            Ok((if rest > 0 { full.plus(&one_request(rest)?) } else { full }, keys))
        };
        if let Ok(all_at_once) = in_requests_of(batch.keys) {
            return Ok(all_at_once);
        }
        let (mut best, mut too_many) = (in_requests_of(batch.keys.min(1))?, batch.keys);
        while too_many - best.1 > 1 {
            let middle = best.1.midpoint(too_many);
            match in_requests_of(middle) {
                Ok(fitting) => best = fitting,
                Err(_) => too_many = middle,
            }
        }
        Ok(best)
    }

    fn cheapest(self, costs: &dyn Fn(Scheme) -> Result<Costs>) -> Result<Scheme> {
        // If neither `star` nor `bits` can meet a tolerance, fail: nobody who names one expects to
        // download the whole store.
        if self.parameters.tolerance != Tolerance::default()
            && costs(Scheme::Bits).is_err()
            && costs(Scheme::Bins).is_err()
        {
            Star::new(self.parameters)?;
        }
        let count = self.demand.count();
        let has_bins = self.nodes_have_bins && count > 1;
        let candidate = |&scheme: &Scheme| {
            let preference = scheme.definition()?.preference()?;
            // Without a catalogue, `listed` hides among the single messages, and a sum is none of them.
            let is_ruled_out = (scheme == Scheme::Listed && matches!(self.demand, Demand::Sum))
                || (scheme == Scheme::Bins && !has_bins);
            let costs = (!is_ruled_out).then(|| costs(scheme))?.ok()?;
            let is_light = costs.work / count as f64 <= self.max_work.into();
            is_light.then_some((scheme, (costs.traffic(), preference)))
        };
        let best = Scheme::ALL.iter().filter_map(candidate).min_by_key(|&(_, cost)| cost);
        best.map_or_else(|| self.last_resort(has_bins, costs), |(scheme, _)| Ok(scheme))
    }

    /// If no scheme will do, the refusal by the one that takes the most says why.
    fn last_resort(
        self,
        has_bins: bool,
        costs: &dyn Fn(Scheme) -> Result<Costs>,
    ) -> Result<Scheme> {
        if self.parameters.tags > 0 || self.parameters.sums > 1 {
            let work = costs(Scheme::Star)?.work as usize;
            let enough = work.div_ceil(self.demand.count()) as u64;
            let more = Hint::Set(Setting::MaxWork, Value::Number(enough));
            return Err(error!(
                Limit,
                ["that asks more work of a node than is allowed: give ", more]
            ));
        }
        Ok(match (self.demand.count(), has_bins) {
            (_, true) => Scheme::Bins,
            (0 | 1, false) => Scheme::Everything,
            (_, false) => Scheme::Bits,
        })
    }
}
