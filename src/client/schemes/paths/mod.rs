//! Look-ups by key. Each key has a *path* in each half of the store: a page of entries, and the page
//! of hashes above it at each level.
//!
//! Each half of each level is a [section](super::many), from which the keys' pages are fetched with
//! fresh secrets. However many keys there are, a node makes one pass.

mod plan;
mod proof;

use std::io::Cursor;

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

pub(super) use self::plan::Plan;
use self::proof::PageAssembly;
use super::{
    SavedState,
    many::{Method, Seating, Section, Sections},
    traits::{DecodingState, Draft, QueryWriter, Written},
};
use crate::{
    Entries, Result, Scheme,
    client::{
        answers::{Assembly, Audit, Expected},
        function::not_keyed,
        parameters::{Geometry, Parameters},
        search::{FetchedPages, Held},
        wanted::{Batch, Wanted},
    },
    error::ensure,
    manifest::{Pages, Points, json::Base64},
    pages::Layout,
    secrecy::public_id,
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
    pages: Box<Pages>,
    hashes: Base64,
    keys: Vec<Zeroizing<Base64>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    bins: Option<Seating>,
}

impl QueryWriter for Plan {
    fn geometry(&self) -> Geometry {
        self.geometry
    }

    fn write(&self, wanted: &Wanted, mut draft: Draft) -> Result<Written> {
        let Wanted::Keys(keys) = wanted else { unreachable!("a plan is made for keys") };
        let manifest = draft.manifest;
        let (pages, _) = manifest.pages().ok_or_else(not_keyed)?;
        let points = pages.points(&mut keys.iter().map(Vec::as_slice));
        let wanted = self.wanted_pages(&pages.messages_of(&points));
        let bins = self.sections.write(&wanted, public_id()?, &mut draft);
        let levels = self.sections.all.iter().step_by(self.layout.halves);
        let state = State {
            scheme: self.scheme.to_string(),
            lanes: levels
                .filter(|_| self.scheme != Scheme::Everything)
                .map(|level| level.lanes)
                .collect(),
            bins,
            pages: Box::new(pages.clone()),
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

    fn fails_alike(&self, _: &Parameters, _: bool, _: Option<Audit>) -> bool {
        true
    }

    fn format_version(&self) -> u64 {
        self.pages.format_version().max(if self.bins.is_some() { 3 } else { 2 })
    }

    fn assembly<'a>(&'a self, expected: Expected<'a>) -> Result<Box<dyn Assembly + 'a>> {
        let plan = self.plan(expected.parameters)?;
        let wanted = plan.wanted_pages(&self.pages.messages_of(&self.points()));
        let located = plan.sections.locate(&wanted, self.bins.as_ref());
        Ok(Box::new(PageAssembly::new(expected, &plan, located.complete()?, &self.hashes.0)))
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

    fn points(&self) -> Points {
        self.pages.points(&mut self.keys())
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
        let source = self.scheme().group_source(parameters)?;
        let levels = if source.fetcher().is_some() { layout.levels } else { 0 };
        let mut all = Vec::new();
        for (index, level) in layout.all_levels().enumerate() {
            for half in 0..layout.halves {
                let whole = Section::whole(level.messages(half), self.keys.len());
                let method =
                    self.bins.as_ref().and_then(|bins| bins.methods.get(all.len()).copied());
                all.push(match self.lanes.get(index) {
                    Some(&lanes) => {
                        Section { lanes, method: method.unwrap_or(Method::Apart), ..whole }
                    }
                    None => whole,
                });
            }
        }
        let sections = Sections { source, all, is_dense: false };
        ensure!(
            !self.keys.is_empty()
                && self.lanes.len() == levels
                && sections.all.iter().all(|section| section.is_sound(layout.fan()))
                && sections.fits(self.bins.as_ref()),
            Malformed,
            "the secret is not one for this store"
        );
        let batch = Batch { layout, keys: self.keys.len() };
        Plan::of(&parameters.with_most_memory(), self.scheme(), batch, sections)
    }

    pub fn entries(&self, parameters: &Parameters, result: &[u8]) -> Result<Entries> {
        let store = FetchedPages {
            store_id: parameters.shape.store_id(),
            layout: self.layout(parameters),
            pages: &self.pages,
            held: Held::by(self.scheme()),
            bytes: &mut Cursor::new(result),
        };
        Entries::find((self.keys(), &self.points()), vec![store])
    }
}

impl Held {
    pub(crate) fn by(scheme: Scheme) -> Self {
        if scheme == Scheme::Everything { Self::AllEntryPages } else { Self::PagesOfEachKey }
    }
}
