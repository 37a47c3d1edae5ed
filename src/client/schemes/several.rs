//! Several files or records in one request. The whole store is one [section](super::many).
//!
//! Everything that is fetched is checked against one [`Audit`], and an empty slot by the digests of
//! zeros. So a node's error fails every request alike.

use serde::{Deserialize, Serialize};
use vsum_engine::unstable::{
    bulk::Buffer,
    wire::{WIDEST_DENSE_ROW, row_width},
};
use zeroize::Zeroizing;

use super::{
    SavedState,
    authentic::or_without,
    many::{Located, Method, Offsets, Seating, Section, SectionDecoder, Sections},
    paths::records,
    star::Star,
    traits::{DecodingState, Draft, Fitted, GroupSource, Options, QueryWriter, Written},
};
use crate::{
    Field, Limits, Result, Scheme,
    client::{
        answers::{Assembly, Audit, Expected, Feed, MISMATCH, Sink},
        parameters::{Geometry, Parameters},
        tags,
        wanted::{Several, Wanted},
    },
    error::{Context, ensure},
    manifest::{Digester, Extent, public_id},
};

struct Writer<'a> {
    parameters: &'a Parameters,
    scheme: Scheme,
    sections: Sections,
    geometry: Geometry,
}

pub(super) fn fit(options: Options, several: Several) -> Fitted {
    let Options { parameters, scheme, is_basic, .. } = options;
    let Several { count, is_hashed } = several;
    ensure!(count > 0, Invalid, "there is nothing to get");
    check_field(parameters)?;
    let is_dense = is_basic && scheme == Scheme::Star;
    if let Some(tree) = options.tree.filter(|_| !is_dense) {
        // A proof holds all that is fetched in memory, and a download without one does not.
        match records::fit(options, tree) {
            Err(_) if parameters.tags == 0 && scheme == Scheme::Everything => {}
            Err(cause) if scheme == Scheme::Everything => return Err(or_without(cause)),
            proven => return proven,
        }
    }
    // A dense query has the same folded tags as a request for as many sums, and none in its rounds.
    let source = match is_dense {
        true => GroupSource::Apart(Box::new(Star::with_one_row(parameters)?)),
        false => scheme.group_source(parameters)?,
    };
    if source.fetcher().is_some() && !is_dense {
        options.allow_look_up()?;
    }
    let (shape, wanted) = (parameters.shape, (0..parameters.shape.messages(), count));
    // Groups are no larger than there is memory to check, with at least two slots for each.
    let most_lanes = Audit::room(parameters, is_hashed) / count.saturating_mul(2);
    let lanes = 1..=if is_dense { 1 } else { most_lanes };
    let section = match &source {
        GroupSource::WholeStore => Section::whole(wanted.0, count),
        GroupSource::Apart(fetcher) => Section::apart(wanted, lanes, (&**fetcher, shape), true),
        GroupSource::Binned(fetcher) => Section::binned(wanted, lanes, (&**fetcher, shape)),
    };
    let sections = Sections { source, all: vec![section], is_dense };
    let messages = if count == 1 { "a message".into() } else { format!("{count} messages") };
    let geometry = geometry(parameters, &sections, several)
        .about(format_args!("one request cannot get {messages} by the scheme {scheme}"))?;
    Ok(Box::new(Writer { parameters, scheme, sections, geometry }))
}

fn check_field(parameters: &Parameters) -> Result<()> {
    ensure!(
        parameters.field() == Field::GF256,
        Invalid,
        "bins and requests for several messages are for files and records, and not for tables: get a \
         table's columns one at a time, by another scheme"
    );
    Ok(())
}

fn geometry(parameters: &Parameters, sections: &Sections, several: Several) -> Result<Geometry> {
    let (shape, need) = (parameters.shape, parameters.code.need());
    let result_bytes = several.count as u128 * (need * shape.stripe_bytes()) as u128;
    ensure!(result_bytes <= isize::MAX as u128, Limit, "the result could be {result_bytes} bytes");
    let fetched = sections.fetched().try_into().unwrap_or(usize::MAX);
    Audit::check_room(parameters, fetched, several.is_hashed)?;
    // Rows are as wide as both ends have room for, since a node is fastest on whole stripes.
    let own_room = parameters.memory / 4 / (need * fetched).max(1);
    let node_room = Limits::default().window_bytes as usize;
    sections.geometry(parameters, |outputs| {
        let widest = row_width(shape, outputs, node_room, own_room.min(WIDEST_DENSE_ROW));
        if sections.is_dense { tags::window_width(parameters, widest) } else { widest }
    })
}

fn offsets(items: &[Extent]) -> Offsets {
    vec![Zeroizing::new(items.iter().map(|item| item.message).collect())]
}

impl QueryWriter for Writer<'_> {
    fn geometry(&self) -> Geometry {
        self.geometry
    }

    fn write(&self, wanted: &Wanted, mut draft: Draft) -> Result<Written> {
        let Self { parameters, scheme, sections, .. } = self;
        let items = Zeroizing::new(wanted.extents().to_vec());
        let offsets = offsets(&items);
        let bins = sections.write(&offsets, public_id()?, &mut draft);
        let located = sections.locate(&offsets, bins.as_ref());
        let audit = Audit::of_fetched(draft.manifest, parameters, located.messages())?;
        let (lanes, is_dense) = (sections.all[0].lanes, sections.is_dense);
        let is_single = wanted.extent().is_some();
        let state = State { scheme: scheme.to_string(), lanes, is_dense, is_single, items, bins };
        Ok(Written::new(SavedState::Several(state)).with_audit(audit))
    }
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct State {
    scheme: String,
    /// The messages in a group.
    lanes: usize,
    is_dense: bool,
    /// Whether one message was asked for, and not a list of them.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    is_single: bool,
    /// The result is these, one after another.
    items: Zeroizing<Vec<Extent>>,
    bins: Option<Seating>,
}

impl State {
    /// The length of each item, if a list was asked for.
    pub fn lengths(&self) -> Option<Vec<usize>> {
        (!self.is_single).then(|| self.items.iter().map(|item| item.bytes.len()).collect())
    }

    /// Checks the state, which may have come from a file, and gives the sections of its request.
    fn sections(&self, parameters: &Parameters) -> Result<Sections> {
        check_field(parameters)?;
        let (shape, need) = (parameters.shape, parameters.code.need());
        let source = self.scheme().group_source(parameters)?;
        let saved = self.bins.as_ref().and_then(|bins| bins.methods.first().copied());
        let method =
            if source.fetcher().is_some() { saved.unwrap_or(Method::Apart) } else { Method::Whole };
        let section = Section {
            messages: 0..shape.messages(),
            lanes: self.lanes,
            wanted: self.items.len(),
            method,
        };
        let is_sound = section.is_sound(1..=usize::MAX);
        let sections = Sections { source, all: vec![section], is_dense: self.is_dense };
        let is_stored = |Extent { message, bytes, stripe_bytes }: &Extent| {
            let own = stripe_bytes.unwrap_or(shape.stripe_bytes());
            *message < shape.messages()
                && own <= shape.stripe_bytes()
                && bytes.start <= bytes.end
                && bytes.end <= need * own
        };
        ensure!(
            is_sound
                && sections.fits(self.bins.as_ref())
                && (self.items.len() == 1 || (self.items.len() > 1 && !self.is_single))
                && self.items.iter().all(is_stored),
            Malformed,
            "the secret is not one for this store"
        );
        Ok(sections)
    }
}

impl DecodingState for State {
    fn scheme(&self) -> Scheme {
        // An unknown name gives `Auto`, which `sections` refuses.
        self.scheme.parse().unwrap_or_default()
    }

    fn geometry(&self, parameters: &Parameters) -> Result<Geometry> {
        let several = Several { count: self.items.len(), is_hashed: false };
        geometry(&parameters.with_most_memory(), &self.sections(parameters)?, several)
    }

    fn fails_alike(&self, _: &Parameters, _: bool, _: Option<Audit>) -> bool {
        true
    }

    fn result_room(&self, _: &Parameters) -> usize {
        self.items.iter().map(|item| item.bytes.len()).sum()
    }

    fn fetched(&self, parameters: &Parameters) -> usize {
        self.sections(parameters).map_or(0, |sections| sections.fetched() as usize)
    }

    fn assembly<'a>(&'a self, expected: Expected<'a>) -> Result<Box<dyn Assembly + 'a>> {
        let Expected { parameters, engine, audit, .. } = expected;
        let sections = self.sections(parameters)?;
        Ok(Box::new(ItemAssembly {
            items: &self.items,
            decoder: SectionDecoder::new(&sections, parameters),
            located: sections.locate(&offsets(&self.items), self.bins.as_ref()).complete()?,
            fetched: sections.fetched() as usize,
            rows: Buffer::default(),
            audit: audit.map(|audit| (audit, audit.digester(engine, parameters))),
            expected,
        }))
    }
}

/// Digests each window of all that is fetched, and writes the wanted bytes in it.
struct ItemAssembly<'a> {
    expected: Expected<'a>,
    items: &'a [Extent],
    decoder: SectionDecoder,
    located: Located,
    fetched: usize,
    /// One window, stripe by stripe and then message by message.
    rows: Buffer,
    audit: Option<(Audit, Digester)>,
}

impl Assembly for ItemAssembly<'_> {
    fn window(&mut self, index: usize, feed: &mut Feed, sink: &mut Sink) -> Result<()> {
        let Expected { parameters, cut, .. } = self.expected;
        let offset = cut.slice(index..index + 1).0;
        let width = cut.width_of(index);
        let stripe_rows = self.fetched * width;
        let window = self.rows.reuse(parameters.code.need() * stripe_rows);
        self.decoder.decode((&self.expected, feed), width, &mut |place, stripe, rows| {
            window[stripe * stripe_rows + place * width..][..rows.len()].copy_from_slice(rows);
        })?;
        let stripes: Vec<_> = window.chunks(stripe_rows).collect();
        if let Some((_, digester)) = &mut self.audit {
            digester.update_stripes(offset, &stripes, self.fetched);
        }
        feed.add_to_tags(
            (self.expected.engine, self.expected.tag_keys),
            self.fetched,
            offset,
            &stripes,
        );
        let mut position = 0;
        for (item, place) in self.items.iter().zip(self.located.places(0)) {
            // An item's own stripes may be shorter than the store's, and then only some bytes are kept.
            let own_stripe = item.stripe_bytes.unwrap_or(cut.bytes);
            let kept = width.min(own_stripe.saturating_sub(offset));
            for (stripe, rows) in window.chunks(stripe_rows).enumerate() {
                let row = &rows[place * width..][..kept];
                sink.write_overlap(position, &item.bytes, stripe * own_stripe + offset, row)?;
            }
            position += item.bytes.len();
        }
        Ok(())
    }

    fn finish(self: Box<Self>, _: &mut Sink) -> Result<bool> {
        Ok(self.audit.is_none_or(|(audit, digester)| audit.passes(digester, self.fetched)))
    }

    fn mismatch(&self) -> &'static str {
        MISMATCH
    }
}
