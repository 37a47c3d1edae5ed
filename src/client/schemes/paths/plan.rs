//! How a look-up fetches each half of each level.

use std::ops::RangeInclusive;

use vsum_engine::unstable::wire::dense_width;
use zeroize::Zeroizing;

use crate::{
    Result, Scheme, Shape,
    client::{
        parameters::{Geometry, Parameters},
        schemes::{
            many::{Method, Offsets, Seating, Section, Sections},
            traits::{GroupSource, Options},
        },
        wanted::Batch,
    },
    error::{Setting, ensure},
    keyed::pages::{Layout, Level},
    manifest::json::Base64,
};

pub(super) const NOT_OWN: &str = "the secret is not one for this store";

/// The public sizes of a look-up.
pub(super) struct Plan {
    pub scheme: Scheme,
    pub geometry: Geometry,
    pub layout: Layout,
    /// For each level, a section for each half.
    pub sections: Sections,
}

impl Plan {
    /// The best method and size of group at each level.
    pub fn sections(options: Options, batch: Batch) -> Result<Sections> {
        let Options { parameters, scheme, .. } = options;
        let source = scheme.group_source(parameters)?;
        if source.fetcher().is_some() {
            options.allow_look_up()?;
        }
        let mut all: Vec<Section> = Vec::new();
        for level in batch.layout.all_levels() {
            let best = best_section(&source, parameters.shape, batch, level, all.last());
            all.extend(
                (0..batch.layout.halves)
                    .map(|half| Section { messages: level.messages(half), ..best.clone() }),
            );
        }
        Ok(Sections { source, all, is_dense: false })
    }

    /// Checks sections, which may have come from a file, against the limits.
    pub fn of(
        parameters: &Parameters,
        scheme: Scheme,
        layout: Layout,
        sections: Sections,
    ) -> Result<Self> {
        // The width does not depend on the number of paths, so that all look-ups can share a pass.
        let geometry =
            sections.geometry(parameters, |_| dense_width(parameters.shape, 1, usize::MAX))?;
        let bytes = sections.fetched().saturating_mul(parameters.message_bytes() as u64);
        ensure!(
            bytes <= parameters.memory as u64 / 2,
            Limit,
            [
                format!("the scheme {scheme} would fetch {bytes} bytes of pages, "),
                "which is more than half of ",
                Setting::MaxMemory,
            ]
        );
        Ok(Self { scheme, geometry, layout, sections })
    }

    /// For each level, the messages in a group. It is empty if everything is fetched.
    pub fn lanes(&self) -> Vec<usize> {
        let levels = self.sections.all.iter().step_by(self.layout.halves);
        levels.filter(|_| self.scheme != Scheme::Everything).map(|level| level.lanes).collect()
    }

    /// For each section, the message that each path wants of it. `messages` has those of the lowest level, for
    /// each path and then each half. Higher up, it is the first of a page.
    pub fn paths_of(&self, messages: &[usize]) -> Offsets {
        let Layout { halves, pages, run, .. } = self.layout;
        let mut wanted = Vec::new();
        for level in self.layout.all_levels() {
            let above =
                |own: usize| if level.span == 1 { own } else { own / run / level.span * run };
            for half in 0..halves {
                let in_half = messages.chunks(halves).map(|own| own[half] - half * pages * run);
                wanted.push(Zeroizing::new(in_half.map(above).collect()));
            }
        }
        wanted
    }
}

/// What a secret keeps of a plan.
pub(super) struct Saved<'a> {
    pub scheme: Scheme,
    pub lanes: &'a [usize],
    /// Those of the tree's top level.
    pub hashes: &'a Base64,
    pub bins: Option<&'a Seating>,
}

impl Saved<'_> {
    /// Checks all of this, which may have come from a file. The layout must fit the store.
    pub fn plan(self, parameters: &Parameters, Batch { layout, count }: Batch) -> Result<Plan> {
        let source = self.scheme.group_source(parameters)?;
        let levels = if source.fetcher().is_some() { layout.levels } else { 0 };
        let mut all = Vec::new();
        for (index, level) in layout.all_levels().enumerate() {
            for half in 0..layout.halves {
                let whole = Section::whole(level.messages(half), count);
                let method = self.bins.and_then(|bins| bins.methods.get(all.len()).copied());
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
            self.hashes.0.len() == layout.top_bytes()
                && self.lanes.len() == levels
                && sections.all.iter().all(|section| section.is_sound(lanes_in(layout)))
                && sections.fits(self.bins),
            Malformed,
            "{NOT_OWN}"
        );
        Plan::of(&parameters.with_most_memory(), self.scheme, layout, sections)
    }
}

/// A group is whole pages, and no more than the tree's fan-out, so that their hashes lie in one page above it.
fn lanes_in(layout: Layout) -> RangeInclusive<usize> {
    layout.run..=layout.run * layout.fan()
}

/// The best way to fetch the first half of a level.
fn best_section(
    source: &GroupSource,
    shape: Shape,
    Batch { layout, count }: Batch,
    level: Level,
    below: Option<&Section>,
) -> Section {
    let wanted = || (level.messages(0), count);
    let whole = Section::whole(level.messages(0), count);
    let Some(fetcher) = source.fetcher() else { return whole };
    let costing = (fetcher, shape);
    let apart = Section::apart(wanted(), lanes_in(layout), costing, below.is_none());
    if matches!(source, GroupSource::Apart(_)) {
        return apart;
    }
    let binned = Section::binned(wanted(), lanes_in(layout), costing);
    match below.map(|below| below.method) {
        None => binned,
        // Every page that is fetched must be proven, which for a whole level takes all of the next.
        Some(Method::Whole) => whole,
        Some(_) => Section::cheapest([whole, binned, apart], costing),
    }
}
