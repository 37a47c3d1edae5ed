//! Look-ups by key. Each key has two *paths*, one in each half of the store: a page of entries, and
//! the page of hashes above it at each level.
//!
//! Every page of every path is fetched by a look-up of its own, with fresh secrets. Those of one level
//! and half make one part of the query, so however many keys there are, a node makes one pass.

mod plan;
mod proof;

use std::io::Cursor;

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

pub(super) use self::{
    plan::{Plan, Wanted},
    proof::decode,
};
use super::{
    decode::{Audit, WindowDecoder},
    entries::Held,
    function::not_keyed,
    schemes::{self, Hiding, Method, Undo},
    setting::{Geometry, Setting},
};
use crate::{
    Entries, Result, Scheme,
    error::ensure,
    manifest::{Pages, json::Base64},
    pages::Layout,
};

/// The scheme's key for a look-up: what the decoder keeps of the request. Unlike that of `bits`, it
/// needs none of the random bits. Those only decide a sign, and GF(2^8) has no signs.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Key {
    scheme: String,
    /// For each level, the pages in a group. It is empty if everything is fetched.
    lanes: Vec<usize>,
    /// As in the manifest.
    pages: Pages,
    hashes: Base64,
    keys: Vec<Zeroizing<Base64>>,
}

impl Method for Plan {
    fn geometry(&self) -> Geometry {
        self.geometry
    }

    fn hide(&self, hiding: Hiding) -> Result<(schemes::Key, Option<Audit>)> {
        let Hiding { manifest, engine, keys, rng, queries, .. } = hiding;
        self.write(keys, engine, rng, queries);
        let key = Key {
            scheme: self.scheme.to_string(),
            lanes: self.lanes.clone(),
            pages: manifest.pages().ok_or_else(not_keyed)?.0.clone(),
            hashes: Base64(manifest.top_hashes().to_vec()),
            keys: keys.iter().map(|key| Base64(key.clone()).into()).collect(),
        };
        Ok((schemes::Key::Paths(key), None))
    }
}

impl Undo for Key {
    fn scheme(&self) -> Scheme {
        // An unknown name gives `Auto`, which `plan` refuses.
        self.scheme.parse().unwrap_or_default()
    }

    fn geometry(&self, setting: &Setting) -> Result<Geometry> {
        Ok(self.plan(setting)?.geometry)
    }

    fn decoder(&self, setting: &Setting) -> Result<Box<dyn WindowDecoder>> {
        Ok(self.plan(setting)?.decoder(setting))
    }

    fn fails_alike(&self, _: &Setting, _: bool, _: Option<Audit>) -> bool {
        true
    }

    fn result_room(&self, setting: &Setting) -> usize {
        let layout = self.layout(setting);
        Held::by(self.scheme()).pages(&layout, self.keys.len()) * layout.page_bytes
    }
}

impl Key {
    fn layout(&self, setting: &Setting) -> Layout {
        self.pages.layout(setting.code.need() * setting.shape.stripe_bytes())
    }

    fn keys(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        self.keys.iter().map(|key| &key.0[..])
    }

    /// Checks the key, which may have come from a file, and gives the plan of its request.
    fn plan(&self, setting: &Setting) -> Result<Plan> {
        let layout = self.layout(setting);
        ensure!(
            self.pages.fits(setting.shape, layout.page_bytes)
                && self.hashes.0.len() == self.pages.top_bytes(layout.page_bytes),
            Malformed,
            "the secret is not one for this store"
        );
        // A secret does not record the client's memory limit, so this assumes the largest.
        let setting = Setting { memory: Setting::MOST_MEMORY, ..setting.clone() };
        let wanted = Wanted { layout, keys: self.keys.len() };
        Plan::with_lanes(&setting, self.scheme(), wanted, self.lanes.clone())
    }

    pub fn entries(&self, setting: &Setting, result: &[u8]) -> Result<Entries> {
        let store = (setting.shape.store_id(), &self.layout(setting), &self.pages.rows);
        Entries::find(self.keys(), store, Held::by(self.scheme()), Cursor::new(result))
    }
}

impl Held {
    pub(crate) fn by(scheme: Scheme) -> Self {
        if scheme == Scheme::Everything { Self::AllEntryPages } else { Self::PagesOfEachKey }
    }
}
