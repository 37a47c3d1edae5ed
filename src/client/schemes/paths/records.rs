//! Records of a store that has a tree of hashes. Each is proven with the page that it lies in.
//!
//! Sums of records rest on tags. They come here only if the whole store is downloaded.

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::{NOT_OWN, PageAssembly, Plan, ProvenPages, Saved};
use crate::{
    Result, Scheme,
    client::{
        answers::{Assembly, Audit, Expected, Sink},
        parameters::{Geometry, Parameters},
        schemes::{
            SavedState, download,
            many::Seating,
            traits::{DecodingState, Draft, Fitted, Options, QueryWriter, Written},
        },
        symbols,
        wanted::{Batch, Demand, Wanted},
    },
    error::{Context, ensure},
    manifest::{Extent, RecordTree, json::Base64, public_id},
};

struct Writer<'a> {
    parameters: &'a Parameters,
    tree: RecordTree,
    plan: Plan,
}

pub(in crate::client::schemes) fn fit(options: Options, tree: RecordTree) -> Fitted {
    let Options { parameters, scheme, demand, .. } = options;
    ensure!(demand.count() > 0, Invalid, "there is nothing to get");
    let count = if matches!(demand, Demand::Sums(_)) { 1 } else { demand.count() };
    let layout = tree.layout(parameters.message_bytes());
    let sections = Plan::sections(options, Batch { layout, count })?;
    let records = if count == 1 { "a record".into() } else { format!("{count} records") };
    let plan = Plan::of(parameters, scheme, layout, sections)
        .about(format_args!("one request cannot prove {records}"))?;
    Ok(Box::new(Writer { parameters, tree, plan }))
}

impl QueryWriter for Writer<'_> {
    fn geometry(&self) -> Geometry {
        self.plan.geometry
    }

    fn write(&self, wanted: &Wanted, mut draft: Draft) -> Result<Written> {
        let Self { parameters, tree, plan } = self;
        let sums = match wanted {
            Wanted::Sum(_) | Wanted::Sums(_) => {
                Some(download::State::of_messages(parameters, &wanted.functions()?))
            }
            _ => None,
        };
        let mut state = State {
            scheme: plan.scheme.to_string(),
            lanes: plan.lanes(),
            tree: *tree,
            hashes: Base64(draft.manifest.top_hashes().to_vec()),
            is_single: wanted.extent().is_some(),
            items: wanted.extents().to_vec().into(),
            sums,
            bins: None,
        };
        state.bins =
            plan.sections.write(&plan.paths_of(&state.messages()), public_id()?, &mut draft);
        Ok(Written::new(SavedState::Records(state)))
    }
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct State {
    scheme: String,
    lanes: Vec<usize>,
    /// As in the manifest.
    tree: RecordTree,
    hashes: Base64,
    /// Whether one record was asked for, and not a list of them.
    is_single: bool,
    /// The result is these, one after another, unless there are `sums`.
    items: Zeroizing<Vec<Extent>>,
    sums: Option<download::State>,
    bins: Option<Seating>,
}

impl State {
    pub fn is_for_sums(&self) -> bool {
        self.sums.is_some()
    }

    /// The length of each record, if a list was asked for.
    pub fn lengths(&self) -> Option<Vec<usize>> {
        let is_list = !self.is_single && !self.is_for_sums();
        is_list.then(|| self.items.iter().map(|item| item.bytes.len()).collect())
    }

    fn messages(&self) -> Zeroizing<Vec<usize>> {
        Zeroizing::new(self.items.iter().map(|item| item.message).collect())
    }

    /// Checks the state, which may have come from a file, and gives the plan of its request.
    fn plan(&self, parameters: &Parameters) -> Result<Plan> {
        let room = parameters.message_bytes();
        ensure!(self.tree.fits(parameters.shape, room), Malformed, "{NOT_OWN}");
        let layout = self.tree.layout(room);
        let is_stored = |Extent { message, bytes, stripe_bytes }: &Extent| {
            *message < layout.run * layout.pages
                && stripe_bytes.is_none()
                && bytes.start <= bytes.end
                && bytes.end <= room
        };
        let is_sound = match &self.sums {
            Some(sums) => {
                sums.geometry(parameters)?;
                sums.takes_many_sums()
                    && self.items.is_empty()
                    && self.scheme() == Scheme::Everything
            }
            None => self.items.len() == 1 || (self.items.len() > 1 && !self.is_single),
        };
        ensure!(is_sound && self.items.iter().all(is_stored), Malformed, "{NOT_OWN}");
        let Self { lanes, hashes, bins, .. } = self;
        let saved = Saved { scheme: self.scheme(), lanes, hashes, bins: bins.as_ref() };
        saved.plan(parameters, Batch { layout, count: self.items.len().max(1) })
    }

    fn deliver(&self, expected: &Expected, pages: &ProvenPages, sink: &mut Sink) -> Result<()> {
        let Expected { parameters, engine, bytes: wanted, .. } = *expected;
        let room = parameters.message_bytes();
        if let Some(weights) = self.sums.as_ref().and_then(|sums| sums.weights(parameters)) {
            let mut sums = vec![0; parameters.sums * room];
            symbols::weigh((engine, parameters.field()), &weights, pages.all(), &mut sums, room);
            let mut sums = sums.chunks(room).enumerate();
            return sums.try_for_each(|(sum, bytes)| {
                sink.write_overlap(sum * wanted.len(), wanted, 0, bytes)
            });
        }
        let mut position = 0;
        for (index, item) in self.items.iter().enumerate() {
            sink.write(position, &pages.wanted(index, 0)[item.bytes.clone()])?;
            position += item.bytes.len();
        }
        Ok(())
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

    fn takes_many_sums(&self) -> bool {
        self.is_for_sums()
    }

    fn result_room(&self, parameters: &Parameters) -> usize {
        let of_items = self.items.iter().map(|item| item.bytes.len()).sum();
        if self.is_for_sums() { parameters.message_bytes() } else { of_items }
    }

    fn assembly<'a>(&'a self, expected: Expected<'a>) -> Result<Box<dyn Assembly + 'a>> {
        let plan = self.plan(expected.parameters)?;
        let located = plan.sections.locate(&plan.paths_of(&self.messages()), self.bins.as_ref());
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
}
