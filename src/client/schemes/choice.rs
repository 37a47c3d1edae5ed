//! Which scheme a request uses. Only public parameters reach this file.

use super::{
    Costs, Scheme,
    authentic::authenticated,
    paths::keys,
    several,
    star::Star,
    traits::{Fitted, Options, QueryWriter},
};
use crate::{
    Result,
    client::{
        answers::Audit,
        parameters::{Geometry, MAX_WEIGHTS, Parameters, Tagging, Tolerance},
        tags::KeyLayout,
        wanted::Demand,
    },
    error::{Context, Hint, Setting, Value, ensure, error},
};

impl<'a> Options<'a> {
    /// Settles which scheme is used, and fits it to the request.
    pub fn choose(self) -> Result<(Scheme, Box<dyn QueryWriter + 'a>)> {
        let scheme = self.settle(&|scheme| self.costs(scheme))?;
        Ok((scheme, self.fit(scheme)?))
    }

    /// Like [`Options::choose`], for keys or messages that may take several requests. It gives the costs of them
    /// all, and the number in each but the last.
    pub fn divide(self) -> Result<(Costs, usize)> {
        let scheme = self.settle(&|scheme| Ok(self.divide_by(scheme)?.0))?;
        self.divide_by(scheme)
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
        let writer = match self.demand {
            Demand::Message => definition.for_message(options),
            Demand::Sum => definition.for_sum(options),
            Demand::Sums(count) => self
                .check_room_for_sums()
                .and_then(|()| definition.for_many_sums(options))
                .about(format_args!("one request for {count} sums")),
            Demand::Messages(several) => several::fit(options, several),
            Demand::Keys(batch) => keys::fit(options, batch),
        };
        authenticated(options, writer?)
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

    /// Puts as many keys or messages in each request as the limits allow.
    fn divide_by(self, scheme: Scheme) -> Result<(Costs, usize)> {
        let all = self.demand.count();
        let one_request =
            |count| Self { demand: self.demand.with_count(count), ..self }.costs(scheme);
        let in_requests_of = |count: usize| -> Result<_> {
            let full = one_request(count)?.times(all / count);
            let rest = all % count;
            Ok((if rest > 0 { full.plus(&one_request(rest)?) } else { full }, count))
        };
        if let Ok(all_at_once) = in_requests_of(all) {
            return Ok(all_at_once);
        }
        let (mut best, mut too_many) = (in_requests_of(all.min(1))?, all);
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
        let candidate = |&scheme: &Scheme| {
            let preference = scheme.definition()?.preference()?;
            // Without a catalogue, `listed` hides among the single messages, and a sum is none of them.
            // So it would also tell a message from a sum, which basic queries must not.
            let is_ruled_out = (scheme == Scheme::Listed
                && (self.is_basic || matches!(self.demand, Demand::Sum)))
                || (scheme == Scheme::Bins && count <= 1);
            let costs = (!is_ruled_out).then(|| costs(scheme))?.ok()?;
            let is_light = costs.work / count as f64 <= self.max_work.into();
            is_light.then_some((scheme, (costs.traffic(), preference)))
        };
        let best = Scheme::ALL.iter().filter_map(candidate).min_by_key(|&(_, cost)| cost);
        best.map_or_else(|| self.last_resort(costs), |(scheme, _)| Ok(scheme))
    }

    /// If no scheme will do, the refusal by the one that takes the most says why.
    fn last_resort(self, costs: &dyn Fn(Scheme) -> Result<Costs>) -> Result<Scheme> {
        let (count, has_star) = (self.demand.count(), Star::new(self.parameters).is_ok());
        match self.demand {
            Demand::Messages(_) | Demand::Keys(_) if count > 1 && !self.is_basic && has_star => {
                return Ok(Scheme::Bins);
            }
            Demand::Keys(_) => return Ok(Scheme::Everything),
            _ if !has_star => return Ok(Scheme::Everything),
            _ => {}
        }
        let enough = (costs(Scheme::Star)?.work as usize).div_ceil(count) as u64;
        let more = Hint::Set(Setting::MaxWork, Value::Number(enough));
        Err(error!(Limit, ["that asks more work of a node than is allowed: give ", more]))
    }
}

/// The length of the keys for a request's tags. Folded ones have keys for each of so many results.
pub(in crate::client) fn key_bytes(
    parameters: &Parameters,
    geometry: Geometry,
    results: usize,
) -> Result<usize> {
    match geometry.tags {
        Tagging::None => Ok(0),
        Tagging::Folded(shape) => KeyLayout::folded(parameters, shape).bytes(results),
        Tagging::InRounds(_) => {
            Star::new(parameters)?.with_round_tags(parameters).key_layout().bytes(parameters.sums)
        }
    }
}
