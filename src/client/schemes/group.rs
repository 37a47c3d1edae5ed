//! Look-ups fetch a whole group of neighbouring messages, and keep the one that is wanted.
//!
//! The code acts on each byte position alone, so a group's stripes side by side are coded just as one
//! long stripe would be. With groups of g, a query is g times shorter and an answer g times longer.

use serde::{Deserialize, Serialize};
use vsum_engine::unstable::{
    algebra::FieldExt,
    wire::{Bins, CoefficientEncoding, Kind, Part, ShapeExt, parts},
};
use zeroize::{Zeroize, Zeroizing};

use super::{
    SavedState,
    traits::{Draft, Fitted, GroupFetcher, QueryWriter, Written},
};
use crate::{
    Result,
    client::{
        answers::{Audit, Feed, Window, WindowDecoder},
        parameters::{Geometry, Parameters, Tagging},
        wanted::Wanted,
    },
    error::ensure,
};

/// The sums that each node is asked for, and what they decode to. All of it is public.
pub(super) struct Grouping<'a> {
    parameters: &'a Parameters,
    fetcher: Box<dyn GroupFetcher>,
    part: Part,
}

impl<'a> Grouping<'a> {
    /// Groups of one message each.
    pub fn new(parameters: &'a Parameters, fetcher: impl GroupFetcher + 'static) -> Self {
        let part = Part {
            messages: 0..parameters.shape.messages(),
            lanes: 1,
            sums: fetcher.rounds(),
            encoding: fetcher.encoding(),
            bins: Bins::ONE,
        };
        Self { parameters, fetcher: Box::new(fetcher), part }
    }

    pub fn with_lanes(mut self, lanes: usize) -> Self {
        self.part.lanes = lanes;
        self
    }

    /// The size of group that moves the fewest bytes, which is about where a sum's coefficients are
    /// as long as the sum. `bits` is the length of one coefficient.
    pub fn balanced(self, bits: usize) -> Self {
        let shape = self.parameters.shape;
        let stripe_bytes = shape.stripe_bytes() as u64;
        let below = (shape.messages() as u64 * bits as u64 / (8 * stripe_bytes)).isqrt() as usize;
        let bytes = |&lanes: &usize| {
            Part { lanes, ..self.part.clone() }.sum_bytes(shape.field()) as u64
                + lanes as u64 * stripe_bytes
        };
        let lanes = std::cmp::min_by_key(self.fitting(below), self.fitting(below + 1), bytes);
        self.with_lanes(lanes)
    }

    /// Groups of `lanes`, or smaller ones if the store or the memory for checking them has no room.
    pub fn at_most(self, lanes: usize) -> Self {
        let lanes = self.fitting(lanes);
        self.with_lanes(lanes)
    }

    fn fitting(&self, lanes: usize) -> usize {
        let room = Audit::room(self.parameters, true) / self.fetcher.groups_at_once();
        lanes.min(room).clamp(1, self.parameters.shape.messages())
    }

    /// How many messages the answers decode to.
    pub fn fetched(&self) -> usize {
        self.fetcher.groups_at_once() * self.part.lanes
    }

    /// `save` makes the scheme's state from the message's place and the signs of the rounds.
    pub fn into_writer(self, save: impl Fn(Place, Vec<bool>) -> SavedState + 'a) -> Fitted<'a> {
        Ok(Box::new(Writer { geometry: self.geometry()?, grouping: self, save }))
    }

    pub fn decoder(&self, negated: &[bool]) -> Box<dyn WindowDecoder> {
        let decoder = self.fetcher.decoder(self.parameters, negated);
        Box::new(Widened { lanes: self.part.lanes, decoder })
    }

    pub fn geometry(&self) -> Result<Geometry> {
        let Self { parameters, fetcher, .. } = self;
        let Part { messages, lanes, sums, encoding, .. } = &self.part;
        ensure!(
            (1..=messages.len()).contains(lanes),
            Malformed,
            "the secret is not one for this store"
        );
        let held_rows = lanes.saturating_mul(
            fetcher.asked() * (sums + 3) + 2 * parameters.code.need() * fetcher.groups_at_once(),
        );
        let width = parameters.dense_width(held_rows);
        let geometry = Geometry {
            kind: Kind::Parts,
            rows: 1,
            width,
            asked: fetcher.asked(),
            outputs: sums * lanes,
            body_bytes: parts::header_bytes(Kind::Parts) as u64
                + *sums as u64 * self.part.sum_bytes(parameters.field()) as u64,
            terms: parts::terms(parameters.shape.cut(1, width), [&self.part].into_iter()),
            // Bits select half of the rows.
            work: *sums as f64 / if *encoding == CoefficientEncoding::Symbols { 1.0 } else { 2.0 },
            group: self.fetched(),
            tags: Tagging::in_rounds(fetcher.tags()),
        };
        geometry.admitted(parameters)
    }
}

struct Writer<'a, F> {
    grouping: Grouping<'a>,
    geometry: Geometry,
    save: F,
}

impl<F: Fn(Place, Vec<bool>) -> SavedState> QueryWriter for Writer<'_, F> {
    fn geometry(&self) -> Geometry {
        self.geometry
    }

    fn write(&self, wanted: &Wanted, mut draft: Draft) -> Result<Written> {
        let Grouping { parameters, fetcher, part } = &self.grouping;
        let message = wanted.extent().expect("groups are fitted for one message").message;
        draft.queries.iter_mut().for_each(|query| parts::begin(Kind::Parts, part, query));
        let negated = fetcher.write(part, &[message / part.lanes], &mut draft);
        let fetched = self.grouping.fetched();
        let place = Place { lanes: part.lanes, index: message % fetched };
        let group = message - place.index..message - place.index + fetched;
        let stored = group.map(|message| part.messages.contains(&message).then_some(message));
        // A single message is the result, which has a check of its own.
        let audit = (fetched > 1)
            .then(|| Audit::of_fetched(draft.manifest, parameters, stored))
            .transpose()?;
        Ok(Written::new((self.save)(place, negated)).with_audit(audit.flatten()))
    }
}

/// Which of the fetched messages is the wanted one.
#[derive(Clone, Copy, Serialize, Deserialize, Zeroize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Place {
    /// The size of a group.
    pub lanes: usize,
    pub index: usize,
}

impl Place {
    pub(super) fn check(self, grouping: &Grouping) -> Result<Geometry> {
        let geometry = grouping.geometry()?;
        ensure!(self.index < grouping.fetched(), Malformed, "the secret is not one for this store");
        Ok(geometry)
    }

    /// A weight of 1 for the wanted message and of 0 for the others, if there are others.
    pub fn weights(self, parameters: &Parameters, fetched: usize) -> Option<Zeroizing<Vec<u8>>> {
        let field = parameters.field();
        (fetched > 1).then(|| {
            let mut weights = Zeroizing::new(vec![0; fetched * field.symbol_bytes()]);
            field.set(&mut weights, self.index, 1);
            weights
        })
    }
}

/// Has a decoder treat the lanes of each sum as one wide row.
struct Widened {
    lanes: usize,
    decoder: Box<dyn WindowDecoder>,
}

impl WindowDecoder for Widened {
    fn decode(&mut self, feed: &mut Feed, window: Window) -> Result<()> {
        self.decoder.decode(feed, Window { width: self.lanes * window.width, ..window })
    }
}
