//! The star-product scheme: any number of messages, and nodes that collude, lie or keep silent.
//!
//! What the nodes store of a message are values of a polynomial, and so are a query's coefficients:
//! a random *mask* of degree below T, plus the message's weight times a power of x. So the answers
//! are values of a sum of products. The masks spoil its low coefficients, and the power of x lifts
//! the wanted function above those. Each *round* yields a few more coefficients of the result.
//!
//! Several sums each have rounds of their own. One set of tags covers them all.
//!
//! One message of a large store is fetched with its group, in about the square root of the bytes.
//! Where the plain scheme cuts a window into several rows, the rows are then neighbouring groups.

mod decoder;
mod product;

use serde::{Deserialize, Serialize};
use vsum_engine::unstable::wire::{CoefficientEncoding, Part};
use zeroize::{Zeroize, ZeroizeOnDrop, Zeroizing};

use self::decoder::StarDecoder;
pub(in crate::client) use self::product::Star;
use super::{
    SavedState,
    authentic::authenticated,
    group::{Grouping, Place},
    paths::records,
    traits::{
        DecodingState, Definition, Draft, Fitted, GroupFetcher, GroupSource, Options, QueryWriter,
        Written,
    },
};
use crate::{
    Result, Scheme,
    client::{
        answers::{Audit, WindowDecoder},
        parameters::{Geometry, Parameters},
        symbols,
        wanted::Wanted,
    },
};

/// Groups are used only if they save this many bytes. Without them a node cannot tell a message
/// from a sum.
const LEAST_SAVING: u128 = 32 << 10;

pub(super) struct StarProduct;

impl Definition for StarProduct {
    fn preference(&self) -> Option<u8> {
        Some(0)
    }

    fn for_sum<'a>(&self, Options { parameters, .. }: Options<'a>) -> Fitted<'a> {
        let star = Star::new(parameters)?;
        Ok(Box::new(PlainWriter { geometry: star.geometry(parameters)?, star }))
    }

    fn for_many_sums<'a>(&self, options: Options<'a>) -> Fitted<'a> {
        self.for_sum(options)
    }

    fn for_message<'a>(&self, options: Options<'a>) -> Fitted<'a> {
        let parameters = options.parameters;
        let plain = self.for_sum(options).and_then(|plain| authenticated(options, plain));
        let plain_bytes =
            plain.as_ref().map_or(u128::MAX, |plain| plain.geometry().traffic(parameters));
        match grouped(options) {
            Ok(grouped) if grouped.geometry().traffic(parameters) + LEAST_SAVING <= plain_bytes => {
                Ok(grouped)
            }
            _ => plain,
        }
    }

    fn for_groups(&self, parameters: &Parameters, _: Scheme) -> Result<GroupSource> {
        Ok(GroupSource::Apart(Box::new(
            Star::with_one_row(parameters)?.with_round_tags(parameters),
        )))
    }
}

/// One message, with its group.
fn grouped(options: Options) -> Fitted {
    options.allow_look_up()?;
    if let Some(tree) = options.tree {
        return records::fit(options, tree);
    }
    let parameters = options.parameters;
    let coefficient_bits = 8 * parameters.field().symbol_bytes();
    let star = Star::new(parameters)?.with_round_tags(parameters);
    let grouping = Grouping::new(parameters, star).balanced(coefficient_bits);
    Audit::check_room(parameters, grouping.fetched(), true)?;
    grouping.into_writer(|place, _| SavedState::Grouped(GroupState(place)))
}

struct PlainWriter {
    star: Star,
    geometry: Geometry,
}

impl QueryWriter for PlainWriter {
    fn geometry(&self) -> Geometry {
        self.geometry
    }

    fn write(&self, wanted: &Wanted, draft: Draft) -> Result<Written> {
        let Draft { parameters, engine, rng, tag_keys, queries, .. } = draft;
        let shape = parameters.shape;
        let draw = &mut |masks: &mut [u8]| symbols::draw(shape.field(), masks, rng);
        let all_rows = shape.messages() * self.star.rows;
        self.star.write(
            (engine, parameters),
            all_rows,
            (&wanted.functions()?, tag_keys),
            queries,
            draw,
        );
        Ok(Written::new(SavedState::Star))
    }
}

/// Decoding does not need the masks, so nothing is kept. A secret of version 3 has any tags in the rounds.
pub(super) struct PlainState;

impl DecodingState for PlainState {
    fn scheme(&self) -> Scheme {
        Scheme::Star
    }

    fn geometry(&self, parameters: &Parameters) -> Result<Geometry> {
        Star::new(parameters)?.with_round_tags(parameters).geometry(parameters)
    }

    fn decoder(&self, parameters: &Parameters) -> Result<Box<dyn WindowDecoder>> {
        Ok(StarDecoder::boxed(Star::new(parameters)?.with_round_tags(parameters), parameters))
    }

    fn takes_many_sums(&self) -> bool {
        true
    }

    fn fails_alike(&self, _: &Parameters, _: bool, _: Option<Audit>) -> bool {
        true
    }
}

impl GroupFetcher for Star {
    fn asked(&self) -> usize {
        self.nodes()
    }

    fn rounds(&self) -> usize {
        self.outputs()
    }

    fn tags(&self) -> usize {
        self.tags
    }

    fn groups_at_once(&self) -> usize {
        self.rows
    }

    fn encoding(&self) -> CoefficientEncoding {
        CoefficientEncoding::Symbols
    }

    fn write(&self, part: &Part, groups: &[usize], draft: &mut Draft) -> Vec<bool> {
        let Draft { parameters, engine, rng, tag_keys, queries, .. } = draft;
        let weights: Zeroizing<Vec<_>> =
            Zeroizing::new(groups.iter().map(|group| (group / self.rows, 1)).collect());
        let draw = &mut |masks: &mut [u8]| symbols::draw(parameters.field(), masks, rng);
        Star::write(
            self,
            (engine, parameters),
            part.groups(),
            (&[&weights], tag_keys),
            queries,
            draw,
        );
        Vec::new()
    }

    fn decoder(&self, parameters: &Parameters, _: &[bool]) -> Box<dyn WindowDecoder> {
        StarDecoder::boxed(self.clone(), parameters)
    }
}

#[derive(Serialize, Deserialize, Zeroize, ZeroizeOnDrop)]
pub(crate) struct GroupState(Place);

impl GroupState {
    fn grouping<'a>(&self, parameters: &'a Parameters) -> Result<Grouping<'a>> {
        Ok(Grouping::new(parameters, Star::new(parameters)?.with_round_tags(parameters))
            .with_lanes(self.0.lanes))
    }
}

impl DecodingState for GroupState {
    fn scheme(&self) -> Scheme {
        Scheme::Star
    }

    fn geometry(&self, parameters: &Parameters) -> Result<Geometry> {
        self.0.check(&self.grouping(parameters)?)
    }

    fn decoder(&self, parameters: &Parameters) -> Result<Box<dyn WindowDecoder>> {
        Ok(self.grouping(parameters)?.decoder(&[]))
    }

    fn fails_alike(&self, _: &Parameters, _: bool, _: Option<Audit>) -> bool {
        true
    }

    fn fetched(&self, parameters: &Parameters) -> usize {
        self.0.lanes * Star::new(parameters).map_or(1, |star| star.rows)
    }

    fn weights(&self, parameters: &Parameters) -> Option<Zeroizing<Vec<u8>>> {
        self.0.weights(parameters, self.fetched(parameters))
    }
}
