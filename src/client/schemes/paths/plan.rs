//! How a look-up by key fetches each half of each level.

use zeroize::Zeroizing;

use crate::{
    Result, Scheme, Shape,
    client::{
        parameters::{Geometry, Parameters},
        schemes::{
            many::{Method, Offsets, Section, Sections},
            traits::{GroupSource, Options},
        },
        wanted::Batch,
    },
    error::{Context, Setting, ensure},
    pages::{Layout, Level},
    query::dense_width,
};

/// The public sizes of a look-up by key.
pub(crate) struct Plan {
    pub(super) scheme: Scheme,
    pub(super) geometry: Geometry,
    pub(super) layout: Layout,
    /// For each level, a section for each half.
    pub(super) sections: Sections,
}

impl Plan {
    /// The plan with the best method and size of group at each level.
    pub(in crate::client::schemes) fn new(options: Options, batch: Batch) -> Result<Self> {
        let Options { parameters, scheme, .. } = options;
        ensure!(batch.keys > 0, Invalid, "there are no keys to look up");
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
        Self::of(parameters, scheme, batch, Sections { source, all, is_dense: false })
    }

    /// Checks sections, which may have come from a file, against the limits.
    pub(super) fn of(
        parameters: &Parameters,
        scheme: Scheme,
        Batch { layout, keys }: Batch,
        sections: Sections,
    ) -> Result<Self> {
        // The width does not depend on the number of keys, so that all look-ups can share a pass.
        let geometry =
            sections.geometry(parameters, |_| dense_width(parameters.shape, 1, usize::MAX));
        let keys = if keys == 1 { "a key".into() } else { format!("{keys} keys") };
        let geometry = geometry.about(format_args!("one request cannot look up {keys}"))?;
        let bytes = sections.fetched().saturating_mul(layout.page_bytes as u64);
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

    /// For each section, the page that each key's path has in it. `messages` has each key's page of
    /// entries in each half.
    pub(super) fn wanted_pages(&self, messages: &[usize]) -> Offsets {
        let Layout { halves, pages, .. } = self.layout;
        let mut wanted = Vec::new();
        for level in self.layout.all_levels() {
            for half in 0..halves {
                let in_half = messages.chunks(halves).map(|own| own[half] - half * pages);
                wanted.push(Zeroizing::new(in_half.map(|page| page / level.span).collect()));
            }
        }
        wanted
    }
}

/// The best way to fetch the first half of a level. A group is a power of two up to the tree's
/// fan-out, so that its hashes lie in one page above it.
fn best_section(
    source: &GroupSource,
    shape: Shape,
    Batch { layout, keys }: Batch,
    level: Level,
    below: Option<&Section>,
) -> Section {
    let wanted = || (level.messages(0), keys);
    let whole = Section::whole(level.messages(0), keys);
    let Some(fetcher) = source.fetcher() else { return whole };
    let costing = (fetcher, shape);
    let apart = Section::apart(wanted(), layout.fan(), costing, below.is_none());
    if matches!(source, GroupSource::Apart(_)) {
        return apart;
    }
    let binned = Section::binned(wanted(), layout.fan(), costing);
    match below.map(|below| below.method) {
        None => binned,
        // Every page that is fetched must be proven, which for a whole level takes all of the next.
        Some(Method::Whole) => whole,
        Some(_) => Section::cheapest([whole, binned, apart], costing),
    }
}
