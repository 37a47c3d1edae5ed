//! A range of messages from which a request fetches some groups, and the way in which it does.

use std::ops::{Range, RangeInclusive};

use serde::{Deserialize, Serialize};
use vsum_engine::unstable::wire::{Bins, CoefficientEncoding, Part};

use super::seating::{TABLES, bins_for};
use crate::{Field, Shape, client::schemes::traits::GroupFetcher};

/// A node is markedly slower on shorter rows, so `point` groups the stored data up to this.
const POINT_ROW_BYTES: usize = 1 << 10;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(in crate::client) enum Method {
    /// Each wanted group has sums of its own, over the whole range.
    Apart,
    /// Three tables of this many bins each.
    Bins(usize),
    /// Every message is downloaded, in groups of one.
    Whole,
}

/// All of this is public.
#[derive(Clone)]
pub(in crate::client) struct Section {
    pub messages: Range<usize>,
    /// The messages in a group.
    pub lanes: usize,
    /// How many messages are wanted, with any repeats.
    pub wanted: usize,
    pub method: Method,
}

impl Section {
    pub fn whole(messages: Range<usize>, wanted: usize) -> Self {
        Self { messages, lanes: 1, wanted, method: Method::Whole }
    }

    /// The section that fetches each group apart, in the fewest bytes. Groups are a power of two
    /// within `lanes`. `is_bulk` says that most of a node's time goes on these messages.
    pub fn apart(
        (messages, wanted): (Range<usize>, usize),
        lanes: RangeInclusive<usize>,
        (fetcher, shape): (&dyn GroupFetcher, Shape),
        is_bulk: bool,
    ) -> Self {
        let most_for_point = (POINT_ROW_BYTES / shape.stripe_bytes()).max(*lanes.start());
        let options = Self { method: Method::Apart, ..Self::whole(messages, wanted) }.sizes(lanes);
        if is_bulk && fetcher.encoding() == CoefficientEncoding::Point {
            let short = options.take_while(|section| section.lanes <= most_for_point);
            return short.last().expect("the least group is short enough");
        }
        Self::cheapest(options, (fetcher, shape))
    }

    /// Like [`Section::apart`], with bins.
    pub fn binned(
        (messages, wanted): (Range<usize>, usize),
        lanes: RangeInclusive<usize>,
        costing: (&dyn GroupFetcher, Shape),
    ) -> Self {
        let with_bins = |section: Self| Self {
            method: Method::Bins(bins_for(wanted.min(section.groups()))),
            ..section
        };
        Self::cheapest(Self::whole(messages, wanted).sizes(lanes).map(with_bins), costing)
    }

    /// The first of those that move the fewest bytes.
    pub fn cheapest(
        options: impl IntoIterator<Item = Self>,
        (fetcher, shape): (&dyn GroupFetcher, Shape),
    ) -> Self {
        let bytes = |section: &Self| {
            let part = section.part(fetcher);
            let upload = part.sums as u128 * part.sum_bytes(Field::GF256) as u128;
            section.parts() as u128 * (upload + part.outputs() * shape.stripe_bytes() as u128)
        };
        options.into_iter().min_by_key(bytes).expect("there is an option")
    }

    fn sizes(self, lanes: RangeInclusive<usize>) -> impl Iterator<Item = Self> {
        let powers = lanes.start().ilog2()
            ..=(*lanes.end()).clamp(*lanes.start(), self.messages.len()).ilog2();
        powers.map(move |power| Self { lanes: 1 << power, ..self.clone() })
    }

    /// Whether the sizes, which may have come from a file, are those of a possible request.
    pub fn is_sound(&self, lanes: RangeInclusive<usize>) -> bool {
        let lanes = if self.method == Method::Whole { 1..=1 } else { lanes };
        self.lanes.is_power_of_two()
            && lanes.contains(&self.lanes)
            && self.lanes <= self.messages.len()
            && !matches!(self.method, Method::Bins(count) if count == 0 || count > Shape::MAX_MESSAGES)
    }

    pub fn groups(&self) -> usize {
        self.messages.len().div_ceil(self.lanes)
    }

    /// How many groups the answers decode to. Each is in a *slot*, which may be empty.
    pub fn slots(&self) -> usize {
        match self.method {
            Method::Apart => self.wanted,
            Method::Bins(count) => TABLES * count,
            Method::Whole => self.groups(),
        }
    }

    /// How many parts of the query it takes.
    pub fn parts(&self) -> usize {
        if matches!(self.method, Method::Bins(_)) { TABLES } else { 1 }
    }

    /// Each of its parts is this one, but for the seed of the bins.
    pub fn part(&self, fetcher: &dyn GroupFetcher) -> Part {
        let one_group = Part {
            messages: self.messages.clone(),
            lanes: self.lanes,
            sums: fetcher.rounds(),
            encoding: fetcher.encoding(),
            bins: Bins::ONE,
        };
        let in_bits = Part { encoding: CoefficientEncoding::Bits, ..one_group.clone() };
        match self.method {
            Method::Apart => {
                // The bits for a few groups are shorter than a DPF key for them.
                let is_shorter = fetcher.encoding() == CoefficientEncoding::Point
                    && in_bits.sum_bytes(Field::GF256) <= one_group.sum_bytes(Field::GF256);
                let sums = self.wanted.saturating_mul(fetcher.rounds());
                Part { sums, ..if is_shorter { in_bits } else { one_group } }
            }
            Method::Bins(count) => Part { bins: Bins { count, ..Bins::ONE }, ..one_group },
            // All the messages are one group, whose bit is set.
            Method::Whole => Part { lanes: self.messages.len(), sums: 1, ..in_bits },
        }
    }
}
