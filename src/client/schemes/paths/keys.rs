//! Look-ups by key. Each key has a page of entries in each half of the store.

use std::io::Cursor;

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::{NOT_OWN, PageAssembly, Plan, ProvenPages, Saved};
use crate::{
    Entries, Result, Scheme,
    client::{
        answers::{Assembly, Audit, Expected, Sink},
        function::not_keyed,
        parameters::{Geometry, Parameters},
        schemes::{
            SavedState,
            many::Seating,
            traits::{DecodingState, Draft, Fitted, Options, QueryWriter, Written},
        },
        search::{FetchedPages, Held},
        wanted::{Batch, Wanted},
    },
    error::{Context, ensure},
    keyed::pages::Layout,
    manifest::{Pages, Points, json::Base64, public_id},
};

struct Writer(Plan);

pub(in crate::client::schemes) fn fit(options: Options, batch: Batch) -> Fitted {
    ensure!(batch.count > 0, Invalid, "there are no keys to look up");
    let sections = Plan::sections(options, batch)?;
    let keys = if batch.count == 1 { "a key".into() } else { format!("{} keys", batch.count) };
    let plan = Plan::of(options.parameters, options.scheme, batch.layout, sections);
    Ok(Box::new(Writer(plan.about(format_args!("one request cannot look up {keys}"))?)))
}

impl QueryWriter for Writer {
    fn geometry(&self) -> Geometry {
        self.0.geometry
    }

    fn write(&self, wanted: &Wanted, mut draft: Draft) -> Result<Written> {
        let Wanted::Keys(keys) = wanted else { unreachable!("this writer is fitted for keys") };
        let (manifest, plan) = (draft.manifest, &self.0);
        let (pages, _) = manifest.pages().ok_or_else(not_keyed)?;
        let points = pages.points(&mut keys.iter().map(Vec::as_slice));
        let wanted = plan.paths_of(&pages.messages_of(&points));
        Ok(Written::new(SavedState::Paths(State {
            scheme: plan.scheme.to_string(),
            lanes: plan.lanes(),
            bins: plan.sections.write(&wanted, public_id()?, &mut draft),
            pages: Box::new(pages.clone()),
            hashes: Base64(manifest.top_hashes().to_vec()),
            keys: keys.iter().map(|key| Base64(key.clone()).into()).collect(),
        })))
    }
}

/// What the decoder keeps of a look-up by key. It needs none of the random bits of `bits`: those
/// only decide a sign, and GF(2^8) has no signs.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct State {
    scheme: String,
    lanes: Vec<usize>,
    /// As in the manifest.
    pages: Box<Pages>,
    hashes: Base64,
    keys: Vec<Zeroizing<Base64>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    bins: Option<Seating>,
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

    fn assembly<'a>(&'a self, expected: Expected<'a>) -> Result<Box<dyn Assembly + 'a>> {
        let plan = self.plan(expected.parameters)?;
        let wanted = plan.paths_of(&self.pages.messages_of(&self.points()));
        let located = plan.sections.locate(&wanted, self.bins.as_ref());
        let deliver = Box::new(|expected: &Expected, pages: &_, sink: &mut Sink| {
            self.deliver(expected, pages, sink)
        });
        Ok(Box::new(PageAssembly::new(
            expected,
            &plan,
            located.complete()?,
            &self.hashes.0,
            deliver,
        )))
    }

    fn result_room(&self, parameters: &Parameters) -> usize {
        let layout = self.layout(parameters);
        Held::by(self.scheme()).pages(&layout, self.keys.len()) * layout.page_bytes
    }
}

impl State {
    fn layout(&self, parameters: &Parameters) -> Layout {
        self.pages.layout(parameters.message_bytes())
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
        let is_sound =
            self.pages.fits(parameters.shape, layout.page_bytes) && !self.keys.is_empty();
        ensure!(is_sound, Malformed, "{NOT_OWN}");
        let Self { lanes, hashes, bins, .. } = self;
        let saved = Saved { scheme: self.scheme(), lanes, hashes, bins: bins.as_ref() };
        saved.plan(parameters, Batch { layout, count: self.keys.len() })
    }

    fn deliver(&self, expected: &Expected, pages: &ProvenPages, sink: &mut Sink) -> Result<()> {
        if Held::by(self.scheme()) == Held::AllEntryPages {
            return sink.write(0, &pages.all()[..expected.bytes.len()]);
        }
        let Layout { halves, page_bytes, .. } = self.layout(expected.parameters);
        (0..halves * self.keys.len()).try_for_each(|index| {
            sink.write(index * page_bytes, pages.wanted(index / halves, index % halves))
        })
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
