//! The parts of a look-up by key, and the writing of its queries.

use rand::Rng;
use zeroize::Zeroizing;

use crate::{
    Engine, Field, Result, Scheme,
    client::{
        decode::WindowDecoder,
        schemes::{bits::Rounds, everything, star::Star},
        setting::{Geometry, Setting},
    },
    error::{ensure, error},
    pages::{HALVES, Layout, Level},
    plan::{CoefficientEncoding, Part},
    query::{Kind, dense_width, parts},
    secrecy::SecretRng,
};

/// A node is markedly slower on shorter rows, so `point` groups the pages of entries up to this.
const POINT_ROW_BYTES: usize = 1 << 10;

/// All that a node may learn of a look-up by key.
#[derive(Clone, Copy)]
pub(crate) struct Wanted {
    pub layout: Layout,
    pub keys: usize,
}

/// How one group of pages is fetched.
enum Way {
    Selection(Rounds),
    Star(Star),
    Everything,
}

impl Way {
    fn new(setting: &Setting, scheme: Scheme) -> Result<Self> {
        match scheme {
            Scheme::Bits | Scheme::Point => Rounds::new(setting, scheme).map(Self::Selection),
            Scheme::Star => Star::with_one_row(setting).map(Self::Star),
            Scheme::Everything => Ok(Self::Everything),
            _ => Err(error!(
                Invalid,
                "the scheme {scheme} cannot look keys up: use bits, point, star or everything"
            )),
        }
    }

    /// The nodes that are asked, and the sums that each gives for one group.
    fn asked_and_rounds(&self) -> (usize, usize) {
        match self {
            Self::Selection(rounds) => (rounds.asked(), rounds.count()),
            Self::Star(star) => (star.nodes(), star.rounds),
            Self::Everything => (0, 0),
        }
    }
}

/// The public sizes of a look-up by key.
pub(crate) struct Plan {
    pub(super) scheme: Scheme,
    pub(super) geometry: Geometry,
    pub(super) layout: Layout,
    /// For each level, the pages in a group.
    pub(super) lanes: Vec<usize>,
    way: Way,
    /// For each level, a part for each half.
    parts: Vec<Part>,
}

impl Plan {
    /// The plan with the best size of group at each level.
    pub fn new(setting: &Setting, scheme: Scheme, wanted: Wanted) -> Result<Self> {
        let layout = wanted.layout;
        let stripe = setting.shape.stripe_bytes();
        let best = |level: Level| {
            let most = layout.fan().min(level.pages);
            let sizes = (0..=most.ilog2()).map(|power| 1 << power);
            let bytes = |&lanes: &usize| {
                part(scheme, level, 0, lanes, 1).sum_bytes(Field::GF256) as u64
                    + lanes as u64 * stripe as u64
            };
            match scheme {
                Scheme::Point if level.span == 1 => {
                    sizes.take_while(|lanes| *lanes <= POINT_ROW_BYTES / stripe).last()
                }
                _ => sizes.min_by_key(bytes),
            }
            .unwrap_or(1)
        };
        let levels = layout.all_levels().filter(|_| scheme != Scheme::Everything);
        Self::with_lanes(setting, scheme, wanted, levels.map(best).collect())
    }

    pub(super) fn with_lanes(
        setting: &Setting,
        scheme: Scheme,
        Wanted { layout, keys }: Wanted,
        lanes: Vec<usize>,
    ) -> Result<Self> {
        ensure!(keys > 0, Invalid, "there are no keys to look up");
        let way = Way::new(setting, scheme)?;
        let is_sound = |(level, lanes): (Level, &usize)| {
            lanes.is_power_of_two() && *lanes <= layout.fan().min(level.pages)
        };
        ensure!(
            lanes.len() == if scheme == Scheme::Everything { 0 } else { layout.levels }
                && layout.all_levels().zip(&lanes).all(is_sound),
            Malformed,
            "the secret is not one for this store"
        );
        let (asked, rounds) = way.asked_and_rounds();
        let halves = |(level, &lanes)| {
            (0..HALVES)
                .map(move |half| part(scheme, level, half, lanes, keys.saturating_mul(rounds)))
        };
        let parts: Vec<_> = layout.all_levels().zip(&lanes).flat_map(halves).collect();
        let (geometry, fetched) = match way {
            Way::Everything => (everything::geometry(setting, None)?, layout.messages()),
            _ => {
                let geometry = geometry(setting, &parts, asked).map_err(|cause| {
                    cause.about(format_args!("one request cannot look up {keys} keys"))
                })?;
                (geometry, geometry.outputs / rounds)
            }
        };
        let bytes = fetched as u64 * layout.page_bytes as u64;
        ensure!(
            bytes <= setting.memory as u64 / 2,
            Limit,
            "the scheme {scheme} would fetch {bytes} bytes of pages, which is more than half of --max-memory"
        );
        Ok(Self { scheme, geometry, layout, lanes, way, parts })
    }

    /// Appends the parts to the query of each node that is asked.
    pub(super) fn write(
        &self,
        keys: &[Vec<u8>],
        engine: &Engine,
        rng: &mut SecretRng,
        queries: &mut [Vec<u8>],
    ) {
        let paths = self.paths(keys.iter().map(Vec::as_slice));
        for (index, part) in self.parts.iter().enumerate() {
            queries.iter_mut().for_each(|query| parts::begin(part, query));
            for page in self.wanted_pages(index, &paths) {
                let (groups, group) = (part.groups(), page / part.lanes);
                match &self.way {
                    Way::Selection(rounds) if part.encoding == CoefficientEncoding::Point => {
                        rounds.write_keys(groups, group, queries, rng);
                    }
                    Way::Selection(rounds) => {
                        rounds.write_bits(groups, group, queries, |mask| rng.fill_bytes(mask));
                    }
                    Way::Star(star) => {
                        let weights = Zeroizing::new([(group, 1)]);
                        let draw = |masks: &mut [u8]| Field::GF256.draw(masks, rng);
                        star.write(engine, groups, &*weights, queries, draw);
                    }
                    Way::Everything => unreachable!("it has no parts"),
                }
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
    pub(super) fn decoder(self, setting: &Setting) -> Box<dyn WindowDecoder> {
        match self.way {
            Way::Selection(rounds) => rounds.decoder(&setting.code, &vec![false; rounds.count()]),
            Way::Star(star) => star.decoder(setting),
            Way::Everything => everything::decoder(&setting.code),
        }
    }
}

fn part(scheme: Scheme, level: Level, half: usize, lanes: usize, sums: usize) -> Part {
    let spelt = |encoding| Part { messages: level.messages(half), lanes, sums, encoding };
    match scheme {
        Scheme::Star => spelt(CoefficientEncoding::Symbols),
        // The bits of a level with few pages are shorter than a key for them.
        Scheme::Point => std::cmp::min_by_key(
            spelt(CoefficientEncoding::Bits),
            spelt(CoefficientEncoding::Point),
            |part| part.sum_bytes(Field::GF256),
        ),
        _ => spelt(CoefficientEncoding::Bits),
    }
}

fn geometry(setting: &Setting, parts: &[Part], asked: usize) -> Result<Geometry> {
    let shape = setting.shape;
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
    geometry.admitted(setting)
}
