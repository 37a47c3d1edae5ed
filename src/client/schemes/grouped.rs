//! `star` over groups of messages: a look-up in about the square root of the bytes, against nodes
//! that collude.
//!
//! Where `star` cuts a window into several rows, the rows here are neighbouring groups.

use serde::{Deserialize, Serialize};
use zeroize::{Zeroize, ZeroizeOnDrop, Zeroizing};

use super::{
    Hiding, Method, Undo,
    group::{Grouping, Place, Widened},
    star::{self, Star},
};
use crate::{
    Result, Scheme,
    client::{
        decode::{Audit, WindowDecoder},
        setting::{Geometry, Setting},
    },
    plan::CoefficientEncoding,
    query::parts,
};

/// Groups are used only if they save this many bytes. Without them a node cannot tell a message
/// from a sum, and nodes of every release can answer.
const LEAST_SAVING: u128 = 32 << 10;

struct Grouped<'a> {
    setting: &'a Setting,
    star: Star,
    grouping: Grouping,
    geometry: Geometry,
}

fn grouping(setting: &Setting, star: &Star) -> Grouping {
    let grouping =
        Grouping::new(setting, CoefficientEncoding::Symbols, star.rounds, setting.code.nodes());
    Grouping { fetched_groups: star.rows, ..grouping }
}

/// `star` for one message, with groups if they are worth it.
pub(super) fn fit(setting: &Setting) -> Result<Box<dyn Method + '_>> {
    let star = Star::new(setting)?;
    let plain = star::fit(setting);
    let grouping = grouping(setting, &star).balanced(setting, 8 * setting.field().symbol_bytes());
    let saves = |grouped: &Geometry| {
        let without = plain.as_ref().map_or(u128::MAX, |plain| plain.geometry().traffic(setting));
        grouped.traffic(setting) + LEAST_SAVING <= without
            && grouping.fetched() <= Audit::most_messages(setting)
    };
    match grouping.geometry(setting).ok().filter(saves) {
        Some(geometry) => Ok(Box::new(Grouped { setting, star, grouping, geometry })),
        None => plain,
    }
}

impl Method for Grouped<'_> {
    fn geometry(&self) -> Geometry {
        self.geometry
    }

    fn hide(
        &self,
        Hiding { manifest, engine, weights, rng, queries, .. }: Hiding,
    ) -> Result<(super::Key, Option<Audit>)> {
        let part = &self.grouping.part;
        let field = self.setting.field();
        let fetched = self.grouping.fetched();
        let message = weights[0].0;
        let wanted = Zeroizing::new([(message / fetched, 1)]);
        queries.iter_mut().for_each(|query| parts::begin(part, query));
        self.star.write(engine, part.groups(), &*wanted, queries, |masks| field.draw(masks, rng));
        let key = Key(Place { lanes: part.lanes, index: message % fetched });
        Ok((
            super::Key::Grouped(key),
            Audit::of_group(manifest, self.setting, message - message % fetched, fetched)?,
        ))
    }
}

#[derive(Serialize, Deserialize, Zeroize, ZeroizeOnDrop)]
pub(crate) struct Key(Place);

impl Undo for Key {
    fn scheme(&self) -> Scheme {
        Scheme::Star
    }

    fn geometry(&self, setting: &Setting) -> Result<Geometry> {
        self.0.check(&grouping(setting, &Star::new(setting)?).with_lanes(self.0.lanes), setting)
    }

    fn decoder(&self, setting: &Setting) -> Result<Box<dyn WindowDecoder>> {
        Ok(Box::new(Widened { lanes: self.0.lanes, decoder: Star::new(setting)?.decoder(setting) }))
    }

    fn fails_alike(&self, _: &Setting, _: bool, _: Option<Audit>) -> bool {
        true
    }

    fn weights(&self, setting: &Setting) -> Option<Zeroizing<Vec<u8>>> {
        self.0.weights(setting, self.fetched(setting))
    }

    fn fetched(&self, setting: &Setting) -> usize {
        self.0.lanes * Star::new(setting).map_or(1, |star| star.rows)
    }
}
