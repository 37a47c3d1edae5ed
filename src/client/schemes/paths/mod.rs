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

pub(super) use self::plan::Plan;
use self::proof::PageAssembly;
use super::{
    SavedState,
    traits::{DecodingState, Draft, QueryWriter, Written},
};
use crate::{
    Entries, Result, Scheme,
    client::{
        answers::{Assembly, Audit, Expected, WindowDecoder},
        entries::Held,
        function::not_keyed,
        parameters::{Geometry, Parameters},
        wanted::{Batch, Wanted},
    },
    error::ensure,
    manifest::{Pages, json::Base64},
    pages::Layout,
};

/// What the decoder keeps of a look-up by key. It needs none of the random bits of `bits`: those
/// only decide a sign, and GF(2^8) has no signs.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct State {
    scheme: String,
    /// For each level, the pages in a group. It is empty if everything is fetched.
    lanes: Vec<usize>,
    /// As in the manifest.
    pages: Pages,
    hashes: Base64,
    keys: Vec<Zeroizing<Base64>>,
}

impl QueryWriter for Plan {
    fn geometry(&self) -> Geometry {
        self.geometry
    }

    fn write(&self, wanted: &Wanted, mut draft: Draft) -> Result<Written> {
        let Wanted::Keys(keys) = wanted else { unreachable!("a plan is made for keys") };
        self.write_parts(keys, &mut draft);
        let manifest = draft.manifest;
        let state = State {
            scheme: self.scheme.to_string(),
            lanes: self.lanes.clone(),
            pages: manifest.pages().ok_or_else(not_keyed)?.0.clone(),
            hashes: Base64(manifest.top_hashes().to_vec()),
            keys: keys.iter().map(|key| Base64(key.clone()).into()).collect(),
        };
        Ok(Written { state: SavedState::Paths(state), audit: None })
    }
}

impl DecodingState for State {
    fn scheme(&self) -> Scheme {
        // An unknown name gives `Auto`, which `plan` refuses.
        self.scheme.parse().unwrap_or_default()
    }

    fn geometry(&self, parameters: &Parameters) -> Result<Geometry> {
        Ok(self.plan(parameters)?.geometry)
    }

    fn decoder(&self, parameters: &Parameters) -> Result<Box<dyn WindowDecoder>> {
        Ok(self.plan(parameters)?.decoder(parameters))
    }

    fn fails_alike(&self, _: &Parameters, _: bool, _: Option<Audit>) -> bool {
        true
    }

    fn is_look_up(&self) -> bool {
        true
    }

    fn assembly<'a>(&'a self, expected: Expected<'a>) -> Result<Box<dyn Assembly + 'a>> {
        let plan = self.plan(expected.parameters)?;
        let decoder = self.decoder(expected.parameters)?;
        Ok(Box::new(PageAssembly::new(expected, &plan, decoder, self.keys(), &self.hashes.0)))
    }

    fn result_room(&self, parameters: &Parameters) -> usize {
        let layout = self.layout(parameters);
        Held::by(self.scheme()).pages(&layout, self.keys.len()) * layout.page_bytes
    }
}

impl State {
    fn layout(&self, parameters: &Parameters) -> Layout {
        self.pages.layout(parameters.code.need() * parameters.shape.stripe_bytes())
    }

    fn keys(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        self.keys.iter().map(|key| &key.0[..])
    }

    /// Checks the state, which may have come from a file, and gives the plan of its request.
    fn plan(&self, parameters: &Parameters) -> Result<Plan> {
        let layout = self.layout(parameters);
        ensure!(
            self.pages.fits(parameters.shape, layout.page_bytes)
                && self.hashes.0.len() == self.pages.top_bytes(layout.page_bytes),
            Malformed,
            "the secret is not one for this store"
        );
        // A secret does not record the client's memory limit, so this assumes the largest.
        let parameters = Parameters { memory: Parameters::MOST_MEMORY, ..parameters.clone() };
        let batch = Batch { layout, keys: self.keys.len() };
        Plan::with_lanes(&parameters, self.scheme(), batch, self.lanes.clone())
    }

    pub fn entries(&self, parameters: &Parameters, result: &[u8]) -> Result<Entries> {
        let store = (parameters.shape.store_id(), &self.layout(parameters), &self.pages.rows);
        Entries::find(self.keys(), store, Held::by(self.scheme()), Cursor::new(result))
    }
}

impl Held {
    pub(crate) fn by(scheme: Scheme) -> Self {
        if scheme == Scheme::Everything { Self::AllEntryPages } else { Self::PagesOfEachKey }
    }
}
