//! The parts of a look-up by key, and the writing of its queries.

use zeroize::{Zeroize, Zeroizing};

use crate::{
    Field, Result, Scheme,
    client::{
        answers::WindowDecoder,
        parameters::{Geometry, Parameters},
        schemes::{
            everything,
            traits::{Draft, GroupFetcher, Options, PageSource, cannot_look_up},
        },
        wanted::Batch,
    },
    error::{Context, Setting, ensure},
    pages::{HALVES, Layout, Level},
    plan::{CoefficientEncoding, Part},
    query::{Kind, dense_width, parts},
};

/// A node is markedly slower on shorter rows, so `point` groups the pages of entries up to this.
const POINT_ROW_BYTES: usize = 1 << 10;

/// The public sizes of a look-up by key.
pub(crate) struct Plan {
    pub(super) scheme: Scheme,
    pub(super) geometry: Geometry,
    pub(super) layout: Layout,
    /// For each level, the pages in a group.
    pub(super) lanes: Vec<usize>,
    source: PageSource,
    /// For each level, a part for each half.
    parts: Vec<Part>,
}

impl Plan {
    /// The plan with the best size of group at each level.
    pub(in crate::client::schemes) fn new(options: Options, batch: Batch) -> Result<Self> {
        let Options { parameters, scheme, .. } = options;
        let lanes = match page_source(parameters, scheme)? {
            PageSource::Groups(fetcher) => {
                options.allow_look_up()?;
                let best = |level| best_lanes(parameters, &*fetcher, &batch.layout, level);
                batch.layout.all_levels().map(best).collect()
            }
            PageSource::WholeStore => Vec::new(),
        };
        Self::with_lanes(parameters, scheme, batch, lanes)
    }

    pub(super) fn with_lanes(
        parameters: &Parameters,
        scheme: Scheme,
        Batch { layout, keys }: Batch,
        lanes: Vec<usize>,
    ) -> Result<Self> {
        ensure!(keys > 0, Invalid, "there are no keys to look up");
        let source = page_source(parameters, scheme)?;
        let is_sound = |(level, lanes): (Level, &usize)| {
            lanes.is_power_of_two() && *lanes <= layout.fan().min(level.pages)
        };
        let levels = if matches!(source, PageSource::WholeStore) { 0 } else { layout.levels };
        ensure!(
            lanes.len() == levels && layout.all_levels().zip(&lanes).all(is_sound),
            Malformed,
            "the secret is not one for this store"
        );
        let mut parts = Vec::new();
        let (geometry, fetched) = match &source {
            PageSource::WholeStore => (everything::geometry(parameters, None)?, layout.messages()),
            PageSource::Groups(fetcher) => {
                for (level, &lanes) in layout.all_levels().zip(&lanes) {
                    parts
                        .extend((0..HALVES).map(|half| part(&**fetcher, level, half, lanes, keys)));
                }
                let geometry = geometry(parameters, &parts, fetcher.asked())
                    .about(format_args!("one request cannot look up {keys} keys"))?;
                (geometry, geometry.outputs / fetcher.rounds())
            }
        };
        let bytes = fetched as u64 * layout.page_bytes as u64;
        ensure!(
            bytes <= parameters.memory as u64 / 2,
            Limit,
            [
                format!("the scheme {scheme} would fetch {bytes} bytes of pages, "),
                "which is more than half of ",
                Setting::MaxMemory,
            ]
        );
        Ok(Self { scheme, geometry, layout, lanes, source, parts })
    }

    /// Appends the parts to the query of each node that is asked.
    pub(super) fn write_parts(&self, keys: &[Vec<u8>], draft: &mut Draft) {
        let PageSource::Groups(fetcher) = &self.source else { return };
        let paths = self.paths(keys.iter().map(Vec::as_slice));
        for (index, part) in self.parts.iter().enumerate() {
            draft.queries.iter_mut().for_each(|query| parts::begin(part, query));
            for page in self.wanted_pages(index, &paths) {
                fetcher.write(part, page / part.lanes, draft).zeroize();
            }
        }
    }

    /// For each key, its page of entries in each half.
    pub(super) fn paths<'k>(
        &self,
        keys: impl ExactSizeIterator<Item = &'k [u8]>,
    ) -> Zeroizing<Vec<[usize; HALVES]>> {
        Zeroizing::new(keys.map(|key| self.layout.pages_of(key)).collect())
    }

    pub(super) fn parts(&self) -> &[Part] {
        &self.parts
    }

    /// For each key, the page that its path has in a part, counted from the part's first.
    pub(super) fn wanted_pages(
        &self,
        part: usize,
        paths: &[[usize; HALVES]],
    ) -> impl Iterator<Item = usize> {
        let level = self.layout.all_levels().nth(part / HALVES).expect("each part has a level");
        paths.iter().map(move |path| path[part % HALVES] / level.span)
    }

    /// Decodes one group from each call, or with `everything` the whole store.
    pub(super) fn decoder(self, parameters: &Parameters) -> Box<dyn WindowDecoder> {
        match self.source {
            PageSource::Groups(fetcher) => {
                fetcher.decoder(parameters, &vec![false; fetcher.rounds()])
            }
            PageSource::WholeStore => everything::decoder(&parameters.code),
        }
    }
}

fn page_source(parameters: &Parameters, scheme: Scheme) -> Result<PageSource> {
    scheme.definition().ok_or_else(|| cannot_look_up(scheme))?.for_pages(parameters, scheme)
}

/// How many pages of a level to fetch together. It is a power of two, so that a group's hashes lie
/// in one page above it.
fn best_lanes(
    parameters: &Parameters,
    fetcher: &dyn GroupFetcher,
    layout: &Layout,
    level: Level,
) -> usize {
    let stripe = parameters.shape.stripe_bytes();
    let sizes = (0..=layout.fan().min(level.pages).ilog2()).map(|power| 1 << power);
    let bytes = |&lanes: &usize| {
        part(fetcher, level, 0, lanes, 1).sum_bytes(Field::GF256) as u64
            + lanes as u64 * stripe as u64
    };
    let best = if fetcher.encoding() == CoefficientEncoding::Point && level.span == 1 {
        sizes.take_while(|lanes| *lanes <= POINT_ROW_BYTES / stripe).last()
    } else {
        sizes.min_by_key(bytes)
    };
    best.unwrap_or(1)
}

/// The part that fetches a group for each key from one half of a level.
fn part(fetcher: &dyn GroupFetcher, level: Level, half: usize, lanes: usize, keys: usize) -> Part {
    let sums = keys.saturating_mul(fetcher.rounds());
    let encoded = |encoding| Part { messages: level.messages(half), lanes, sums, encoding };
    match fetcher.encoding() {
        // The bits of a level with few pages are shorter than a DPF key for them.
        CoefficientEncoding::Point => std::cmp::min_by_key(
            encoded(CoefficientEncoding::Bits),
            encoded(CoefficientEncoding::Point),
            |part| part.sum_bytes(Field::GF256),
        ),
        other => encoded(other),
    }
}

fn geometry(parameters: &Parameters, parts: &[Part], asked: usize) -> Result<Geometry> {
    let shape = parameters.shape;
    let total = |each: fn(&Part) -> usize| -> u64 {
        parts.iter().map(|part| part.sums as u64 * each(part) as u64).sum()
    };
    let count = |each| usize::try_from(total(each)).unwrap_or(usize::MAX);
    parts::check_sums(count(|_| 1))?;
    let outputs = count(|part| part.lanes);
    let passed = total(|part| part.messages.len());
    // The width does not depend on the number of keys, so that all look-ups can share a pass.
    let width = dense_width(shape, 1, usize::MAX);
    // Bits select half of the rows.
    let share = if parts[0].encoding == CoefficientEncoding::Symbols { 1.0 } else { 0.5 };
    let geometry = Geometry {
        kind: Kind::Parts,
        rows: 1,
        width,
        asked,
        outputs,
        body_bytes: (parts.len() * parts::HEADER_BYTES) as u64
            + total(|part| part.sum_bytes(Field::GF256)),
        terms: parts::terms(shape.cut(1, width), passed.into(), outputs),
        work: share * passed as f64 / shape.messages() as f64,
        group: parts[0].lanes,
    };
    geometry.admitted(parameters)
}
