//! Fetches many groups in one request, from one or more [sections](Section) of a store.
//!
//! Look-ups by key and requests for several messages are both built on this. They say which messages
//! are wanted and check what comes back, and this module knows the queries and the answers. It works
//! in GF(2^8), where no decoding needs a sign.

mod decoder;
mod seating;
mod section;

use serde::{Deserialize, Serialize};
use vsum_engine::unstable::wire::{CoefficientEncoding, Kind, Part, ShapeExt, parts};
use zeroize::{Zeroize, Zeroizing};

use self::seating::{TABLES, Tables, UNSEATED};
pub(in crate::client) use self::{
    decoder::SectionDecoder,
    section::{Method, Section},
};
use super::{
    download,
    traits::{Draft, GroupFetcher, GroupSource},
};
use crate::{
    Field, Result,
    client::parameters::{Geometry, Parameters, Tagging},
    error::ensure,
    manifest::json::{Base64, HexBytes},
};

/// For each section, the wanted messages, counted from the section's first.
pub(in crate::client) type Offsets = Vec<Zeroizing<Vec<usize>>>;

/// The public layout of a request for many groups.
pub(in crate::client) struct Sections {
    pub source: GroupSource,
    pub all: Vec<Section>,
    /// Whether the query is a dense one, which looks like a request for sums. That takes a single section
    /// over the whole store, with groups of one message and symbols for coefficients.
    pub is_dense: bool,
}

/// What the secret keeps of a request with bins.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Seating {
    seed: HexBytes<16>,
    /// One for each section.
    pub methods: Vec<Method>,
    /// For each section with bins, a byte for each wanted message: the table that its group sits in.
    tables: Zeroizing<Base64>,
}

impl Sections {
    /// How many messages the answers decode to, with the zeros of empty slots.
    pub fn fetched(&self) -> u64 {
        self.all.iter().map(|section| section.slots() as u64 * section.lanes as u64).sum()
    }

    fn kind(&self) -> Kind {
        match self.source {
            GroupSource::WholeStore => Kind::Everything,
            GroupSource::Binned(_) => Kind::Bins,
            GroupSource::Apart(_) if self.is_dense => Kind::Dense,
            GroupSource::Apart(_) => Kind::Parts,
        }
    }

    /// `width` is given the number of outputs.
    pub fn geometry(
        &self,
        parameters: &Parameters,
        width: impl Fn(usize) -> usize,
    ) -> Result<Geometry> {
        let Some(fetcher) = self.source.fetcher() else {
            return download::geometry(parameters, None);
        };
        let shape = parameters.shape;
        let parts_of = |section: &Section| vec![section.part(fetcher); section.parts()];
        let parts: Vec<_> = self.all.iter().flat_map(parts_of).collect();
        parts::check_sums(parts.iter().map(|part| part.sums).fold(0, usize::saturating_add))?;
        let outputs =
            parts.iter().map(Part::outputs).sum::<u128>().try_into().unwrap_or(usize::MAX);
        let width = width(outputs);
        let header_bytes = if self.is_dense { 0 } else { parts::header_bytes(self.kind()) };
        let part_bytes = |part: &Part| {
            header_bytes as u64 + part.sums as u64 * part.sum_bytes(Field::GF256) as u64
        };
        let work = |part: &Part| {
            // Random bits select half of the rows.
            let takes_all = part.encoding == CoefficientEncoding::Symbols || part.groups() == 1;
            part.terms() as f64 / if takes_all { 1.0 } else { 2.0 }
        };
        let geometry = Geometry {
            kind: self.kind(),
            rows: 1,
            width,
            asked: fetcher.asked(),
            outputs,
            body_bytes: parts.iter().map(part_bytes).sum(),
            terms: parts::terms(shape.cut(1, width), parts.iter()),
            work: parts.iter().map(work).sum::<f64>() / shape.messages() as f64,
            group: self.all[0].lanes,
            tags: Tagging::in_rounds(fetcher.tags()),
        };
        geometry.admitted(parameters)
    }

    /// Appends the parts to the query of each node that is asked. `seed` is for any bins.
    ///
    /// If the groups cannot all be seated, the queries are written all the same and decoding fails.
    /// Trying another seed would make the seed, which the nodes see, depend on what is wanted.
    pub fn write(&self, wanted: &Offsets, seed: [u8; 16], draft: &mut Draft) -> Option<Seating> {
        let fetcher = self.source.fetcher()?;
        let mut seats =
            Zeroizing::new(Base64(Vec::with_capacity(wanted.iter().map(|each| each.len()).sum())));
        for (index, (section, offsets)) in self.all.iter().zip(wanted).enumerate() {
            let groups = groups_of(section, offsets);
            let part = section.part(fetcher);
            match section.method {
                Method::Apart => {
                    self.begin(&part, draft);
                    groups.chunks(1).for_each(|group| fetcher.write(&part, group, draft).zeroize());
                }
                Method::Bins(count) => {
                    let tables = Tables::new(seed, index, count);
                    let chosen = tables.seat(&groups, section.groups());
                    self.write_tables(fetcher, (&part, &tables), &groups, &chosen, draft);
                    seats.0.extend_from_slice(&chosen);
                }
                Method::Whole => {
                    self.begin(&part, draft);
                    draft.queries.iter_mut().for_each(|query| query.push(1));
                }
            }
        }
        let methods = self.all.iter().map(|section| section.method).collect();
        (self.kind() == Kind::Bins).then(|| Seating {
            seed: HexBytes(seed),
            methods,
            tables: seats,
        })
    }

    /// Each table gets fresh secrets. With the same ones, a node could compare two tables, and would
    /// see the groups that are seated in either.
    fn write_tables(
        &self,
        fetcher: &dyn GroupFetcher,
        (part, tables): (&Part, &Tables),
        groups: &[usize],
        chosen: &[u8],
        draft: &mut Draft,
    ) {
        let mut seated = Zeroizing::new(Vec::with_capacity(groups.len()));
        for (table, bins) in (0..).zip(tables.bins) {
            seated.clear();
            seated.extend(
                groups.iter().zip(chosen).filter(|seat| *seat.1 == table).map(|seat| *seat.0),
            );
            seated.sort_unstable();
            seated.dedup();
            let part = Part { bins, ..part.clone() };
            self.begin(&part, draft);
            fetcher.write(&part, &seated, draft).zeroize();
        }
    }

    fn begin(&self, part: &Part, draft: &mut Draft) {
        if !self.is_dense {
            draft.queries.iter_mut().for_each(|query| parts::begin(self.kind(), part, query));
        }
    }

    /// Whether a seating, which may have come from a file, is one for these sections.
    pub fn fits(&self, seating: Option<&Seating>) -> bool {
        let binned = self.all.iter().filter(|section| matches!(section.method, Method::Bins(_)));
        let seats: u64 = binned.map(|section| section.wanted as u64).sum();
        seating.is_some() == (self.kind() == Kind::Bins)
            && seating.is_none_or(|Seating { methods, tables, .. }| {
                methods.len() == self.all.len()
                    && tables.0.len() as u64 == seats
                    && tables.0.iter().all(|&table| table <= UNSEATED)
            })
    }

    /// Works out what the answers will decode to. The seating must [fit](Sections::fits).
    pub fn locate(&self, wanted: &Offsets, seating: Option<&Seating>) -> Located {
        let (seed, mut seats) =
            seating.map_or(([0; 16], &[][..]), |own| (own.seed.0, &own.tables.0));
        let mut located = Located { sections: Vec::new(), is_complete: true };
        let mut first = 0;
        for (index, (section, offsets)) in self.all.iter().zip(wanted).enumerate() {
            let groups = groups_of(section, offsets);
            let slots: Zeroizing<Vec<_>> = Zeroizing::new(match section.method {
                Method::Apart => (0..groups.len()).collect(),
                Method::Whole => groups.to_vec(),
                Method::Bins(count) => {
                    let chosen;
                    (chosen, seats) = seats.split_at(groups.len());
                    located.is_complete &= !chosen.contains(&UNSEATED);
                    let choices = Tables::new(seed, index, count).slots(&groups);
                    choices
                        .iter()
                        .zip(chosen)
                        .map(|(own, &table)| own[usize::from(table) % TABLES])
                        .collect()
                }
            });
            let mut occupants = Zeroizing::new(Vec::new());
            if section.method != Method::Whole {
                *occupants = vec![None; section.slots()];
                for (&slot, &group) in slots.iter().zip(&*groups) {
                    located.is_complete &=
                        occupants[slot].replace(group).is_none_or(|old| old == group);
                }
            }
            let place = |(slot, offset)| first + slot * section.lanes + offset % section.lanes;
            let places = Zeroizing::new(slots.iter().zip(offsets.iter()).map(place).collect());
            located.sections.push(LocatedSection { section: section.clone(), occupants, places });
            first += section.slots() * section.lanes;
        }
        located
    }
}

fn groups_of(section: &Section, offsets: &[usize]) -> Zeroizing<Vec<usize>> {
    Zeroizing::new(offsets.iter().map(|offset| offset / section.lanes).collect())
}

/// Which message lies where among those that are fetched. It is secret.
pub(in crate::client) struct Located {
    sections: Vec<LocatedSection>,
    is_complete: bool,
}

struct LocatedSection {
    section: Section,
    /// The group in each slot. It is empty if the section is fetched whole.
    occupants: Zeroizing<Vec<Option<usize>>>,
    places: Zeroizing<Vec<usize>>,
}

impl Located {
    /// Fails if some wanted group has no bin of its own.
    pub fn complete(self) -> Result<Self> {
        ensure!(
            self.is_complete,
            Limit,
            "what was asked for did not fit the request's random bins, which happens less than once \
             in 2^40 requests: ask again"
        );
        Ok(self)
    }

    /// For each wanted message of a section, its place among all that are fetched.
    pub fn places(&self, section: usize) -> &[usize] {
        &self.sections[section].places
    }

    /// Each fetched message's number in the store. `None` stands for zeros: an empty slot, or a lane
    /// past the end of its section.
    pub fn messages(&self) -> impl Iterator<Item = Option<usize>> {
        self.sections.iter().flat_map(|LocatedSection { section, occupants, .. }| {
            (0..section.slots() * section.lanes).map(|place| {
                let (slot, lane) = (place / section.lanes, place % section.lanes);
                let group = occupants.get(slot).copied().unwrap_or(Some(slot))?;
                let message = section.messages.start + group * section.lanes + lane;
                section.messages.contains(&message).then_some(message)
            })
        })
    }
}
