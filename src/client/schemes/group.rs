//! Look-ups fetch a whole group of neighbouring messages, and keep the one that is wanted.
//!
//! The code acts on each byte position alone, so a group's stripes side by side are coded just as one
//! long stripe would be. With groups of g, a query is g times shorter and an answer g times longer.

use serde::{Deserialize, Serialize};
use zeroize::{Zeroize, Zeroizing};

use crate::{
    Result,
    client::{
        decode::{Audit, Feed, Window, WindowDecoder},
        setting::{Geometry, Setting},
    },
    error::ensure,
    plan::{CoefficientEncoding, Part},
    query::{Kind, parts},
};

/// The sums that each node is asked for, and what they decode to. All of it is public.
#[derive(Clone)]
pub(crate) struct Grouping {
    pub part: Part,
    /// How many neighbouring groups the answers decode to.
    pub fetched_groups: usize,
    /// The first `asked` nodes get the part, and the others an empty query.
    pub asked: usize,
}

impl Grouping {
    pub fn new(
        setting: &Setting,
        encoding: CoefficientEncoding,
        sums: usize,
        asked: usize,
    ) -> Self {
        let part = Part { messages: 0..setting.shape.messages(), lanes: 1, sums, encoding };
        Self { part, fetched_groups: 1, asked }
    }

    pub fn with_lanes(mut self, lanes: usize) -> Self {
        self.part.lanes = lanes;
        self
    }

    /// The size of group that moves the fewest bytes, which is about where a sum's coefficients are
    /// as long as the sum. `bits` is the length of one coefficient.
    pub fn balanced(self, setting: &Setting, bits: usize) -> Self {
        let shape = setting.shape;
        let stripe_bytes = shape.stripe_bytes() as u64;
        let below = (shape.messages() as u64 * bits as u64 / (8 * stripe_bytes)).isqrt() as usize;
        let bytes = |grouping: &Self| {
            grouping.part.sum_bytes(shape.field()) as u64
                + grouping.part.lanes as u64 * stripe_bytes
        };
        let [smaller, larger] =
            [below, below + 1].map(|lanes| self.clone().at_most(setting, lanes));
        std::cmp::min_by_key(smaller, larger, bytes)
    }

    /// Groups of `lanes`, or fewer if the store or the memory for checking them has no room.
    pub fn at_most(self, setting: &Setting, lanes: usize) -> Self {
        let room = Audit::most_messages(setting) / self.fetched_groups;
        self.with_lanes(lanes.min(room).clamp(1, setting.shape.messages()))
    }

    /// How many messages the answers decode to.
    pub fn fetched(&self) -> usize {
        self.fetched_groups * self.part.lanes
    }

    pub fn geometry(&self, setting: &Setting) -> Result<Geometry> {
        let Part { messages, lanes, sums, encoding } = &self.part;
        ensure!(
            (1..=messages.len()).contains(lanes),
            Malformed,
            "the secret is not one for this store"
        );
        let held_rows = lanes.saturating_mul(
            self.asked * (sums + 3) + 2 * setting.code.need() * self.fetched_groups,
        );
        let width = setting.dense_width(held_rows);
        let passed = *sums as u128 * messages.len() as u128;
        let geometry = Geometry {
            kind: Kind::Parts,
            rows: 1,
            width,
            asked: self.asked,
            outputs: sums * lanes,
            body_bytes: parts::HEADER_BYTES as u64
                + *sums as u64 * self.part.sum_bytes(setting.field()) as u64,
            terms: parts::terms(setting.shape.cut(1, width), passed, sums * lanes),
            // Bits select half of the rows.
            work: *sums as f64 / if *encoding == CoefficientEncoding::Symbols { 1.0 } else { 2.0 },
            group: self.fetched(),
        };
        geometry.admitted(setting)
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
    pub fn check(self, grouping: &Grouping, setting: &Setting) -> Result<Geometry> {
        let geometry = grouping.geometry(setting)?;
        ensure!(self.index < grouping.fetched(), Malformed, "the secret is not one for this store");
        Ok(geometry)
    }

    /// A weight of 1 for the wanted message and of 0 for the others, if there are others.
    pub fn weights(self, setting: &Setting, fetched: usize) -> Option<Zeroizing<Vec<u8>>> {
        let field = setting.field();
        (fetched > 1).then(|| {
            let mut weights = Zeroizing::new(vec![0; fetched * field.symbol_bytes()]);
            field.set(&mut weights, self.index, 1);
            weights
        })
    }
}

/// Has a decoder treat the lanes of each sum as one wide row.
pub(super) struct Widened {
    pub lanes: usize,
    pub decoder: Box<dyn WindowDecoder>,
}

impl WindowDecoder for Widened {
    fn decode(&mut self, feed: &mut Feed, window: Window) -> Result<()> {
        self.decoder.decode(feed, Window { width: self.lanes * window.width, ..window })
    }
}
