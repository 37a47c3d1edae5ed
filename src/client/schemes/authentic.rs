//! What proves a request's result: hashes, or else tags.

use vsum_engine::unstable::{algebra::CodeExt, wire::Kind};

use super::traits::{Draft, Fitted, Options, QueryWriter, Written};
use crate::{
    Result, Scheme,
    client::{
        answers::Audit,
        parameters::{Geometry, Parameters, Tagging, checked_nodes},
        symbols,
        tags::{self, KeyLayout},
        wanted::{Demand, Wanted},
    },
    error::{Error, ErrorExt, Setting, error, message},
};

/// Adds folded tags to a scheme's queries if they need them, or refuses queries that nothing can prove.
pub(super) fn authenticated<'a>(
    options: Options<'a>,
    writer: Box<dyn QueryWriter + 'a>,
) -> Fitted<'a> {
    let Options { parameters, scheme, is_hashed, .. } = options;
    let geometry = writer.geometry();
    if parameters.tags == 0 || geometry.outputs == 0 || geometry.tags != Tagging::None {
        return Ok(writer);
    }
    match geometry.kind {
        Kind::Dense | Kind::VSums if is_hashed && !could_be_a_sum(options) => Ok(writer),
        Kind::Dense | Kind::VSums => {
            let geometry = geometry.with_folded_tags(parameters, width(parameters, geometry));
            let geometry = geometry.map_err(or_without)?;
            let shape = geometry.tags.folded().expect("they were just added");
            KeyLayout::folded(parameters, shape)
                .bytes(options.demand.count())
                .map_err(or_without)?;
            Ok(Box::new(Tagged { geometry, writer }))
        }
        // All that these fetch is proven by the store's tree.
        _ if options.tree.is_some() || matches!(options.demand, Demand::Keys(_)) => Ok(writer),
        Kind::Everything if is_hashed => {
            Audit::check_room(parameters, geometry.outputs, true).map_err(or_without)?;
            Ok(writer)
        }
        _ if is_hashed => Ok(writer),
        _ => {
            let has_star = parameters.code.evaluations().is_some()
                && checked_nodes(parameters) <= parameters.code.nodes();
            let culprit = if has_star { format!("the scheme {scheme}") } else { "its code".into() };
            let cause = error!(
                Invalid,
                "this store has no hashes to prove a result by, and {culprit} allows no tags: restore the \
                 store and encode it again"
            );
            let star = message!["or use ", Scheme::Star.hint()];
            Err(or_without(if has_star { cause.advise(star) } else { cause }))
        }
    }
}

/// Names the last way out of a refusal.
pub(super) fn or_without(cause: Error) -> Error {
    cause.advise(message![Setting::Authenticate.off(), " goes without a proof"])
}

/// Whether a sum could make the same queries. A message then needs tags although it has a hash, or the nodes
/// could tell the two apart.
fn could_be_a_sum(Options { demand, scheme, catalogue, is_basic, .. }: Options) -> bool {
    !matches!(demand, Demand::Message)
        || scheme != Scheme::Listed
        || catalogue.is_some()
        || is_basic
}

/// A node computes the tags in the same products as a dense query's sums, if no window spans two of their rows.
fn width(parameters: &Parameters, geometry: Geometry) -> usize {
    let (best, stripe) = (tags::best_width(parameters), parameters.shape.stripe_bytes());
    let lines_up = geometry.kind == Kind::Dense && geometry.width < best;
    if lines_up { best.next_multiple_of(geometry.width).min(stripe) } else { best }
}

struct Tagged<'a> {
    writer: Box<dyn QueryWriter + 'a>,
    geometry: Geometry,
}

impl QueryWriter for Tagged<'_> {
    fn geometry(&self) -> Geometry {
        self.geometry
    }

    fn write(&self, wanted: &Wanted, draft: Draft) -> Result<Written> {
        let Draft { manifest, parameters, engine, rng, tag_keys, queries } = draft;
        let written = self
            .writer
            .write(wanted, Draft { manifest, parameters, engine, rng, tag_keys, queries })?;
        let each_message = wanted.as_sums();
        let functions = match (&written.stand_in, wanted) {
            (Some(weights), _) => vec![&weights[..]],
            (None, Wanted::Messages(_)) => each_message.chunks(1).collect(),
            (None, _) => wanted.functions()?,
        };
        let shape = self.geometry.tags.folded().expect("the geometry has them");
        let draw = &mut |masks: &mut [u8]| symbols::draw(parameters.field(), masks, rng);
        tags::write_folded((engine, parameters, shape), (&functions, tag_keys), queries, draw);
        Ok(written)
    }
}
