//! What each scheme implements.

use vsum_engine::unstable::wire::{CoefficientEncoding, Part};
use zeroize::Zeroizing;

use super::{SavedState, Scheme, catalogue::Catalogue};
use crate::{
    Engine, Manifest, Result,
    client::{
        answers::{Assembly, Audit, Expected, MessageAssembly, WindowDecoder},
        parameters::{Geometry, Parameters},
        secrecy::SecretRng,
        wanted::{Demand, Wanted},
    },
    error::{Setting, ensure, error},
    manifest::RecordTree,
};

/// All that the choice of a scheme, and its sizes, may depend on. None of it is secret.
#[derive(Clone, Copy)]
pub(in crate::client) struct Options<'a> {
    pub parameters: &'a Parameters,
    pub demand: Demand,
    /// Whether the store has a hash of each message.
    pub is_hashed: bool,
    /// The store's tree of hashes, if it holds records and has one.
    pub tree: Option<RecordTree>,
    pub scheme: Scheme,
    pub catalogue: Option<&'a Catalogue>,
    pub max_work: u32,
    /// Whether look-up queries are ruled out.
    pub is_basic: bool,
}

impl Options<'_> {
    /// Fails if look-up queries are ruled out.
    pub(super) fn allow_look_up(self) -> Result<()> {
        let needs = format!("the scheme {} needs look-up queries, which ", self.scheme);
        ensure!(!self.is_basic, Invalid, [needs, Setting::BasicQueries.on(), " rules out"]);
        Ok(())
    }
}

pub(super) type Fitted<'a> = Result<Box<dyn QueryWriter + 'a>>;

/// A scheme. Each method serves one kind of [`Demand`], or says why it cannot.
pub(super) trait Definition {
    /// Where two schemes move as many bytes, `Auto` picks the one with the lower number. It never
    /// picks a scheme that has none.
    fn preference(&self) -> Option<u8>;

    fn for_sum<'a>(&self, options: Options<'a>) -> Fitted<'a>;

    fn for_message<'a>(&self, options: Options<'a>) -> Fitted<'a> {
        self.for_sum(options)
    }

    fn for_many_sums<'a>(&self, Options { scheme, .. }: Options<'a>) -> Fitted<'a> {
        Err(error!(
            Invalid,
            [
                format!("the scheme {scheme} cannot give several sums at once: use "),
                Scheme::Auto.hint()
            ]
        ))
    }

    /// How the scheme fetches the pages of a look-up by key, or several messages.
    fn for_groups(&self, _: &Parameters, scheme: Scheme) -> Result<GroupSource> {
        Err(cannot_look_up(scheme))
    }
}

fn cannot_look_up(scheme: Scheme) -> crate::Error {
    error!(
        Invalid,
        "the scheme {scheme} cannot look keys up, nor get several messages: use bins, bits, point, star or everything"
    )
}

impl Scheme {
    pub(super) fn group_source(self, parameters: &Parameters) -> Result<GroupSource> {
        self.definition().ok_or_else(|| cannot_look_up(self))?.for_groups(parameters, self)
    }
}

pub(in crate::client) enum GroupSource {
    /// Each wanted group has sums of its own.
    Apart(Box<dyn GroupFetcher>),
    /// The wanted groups share their sums, and bins keep them apart.
    Binned(Box<dyn GroupFetcher>),
    WholeStore,
}

impl GroupSource {
    pub fn fetcher(&self) -> Option<&dyn GroupFetcher> {
        match self {
            Self::Apart(fetcher) | Self::Binned(fetcher) => Some(&**fetcher),
            Self::WholeStore => None,
        }
    }
}

/// Fetches one group of neighbouring messages in private. Records and pages are both fetched so.
pub(in crate::client) trait GroupFetcher {
    /// How many nodes are asked. They are the first ones.
    fn asked(&self) -> usize;

    /// How many sums each of those nodes gives.
    fn rounds(&self) -> usize;

    /// How many of those are tags.
    fn tags(&self) -> usize {
        0
    }

    /// How many neighbouring groups those sums decode to.
    fn groups_at_once(&self) -> usize;

    fn encoding(&self) -> CoefficientEncoding;

    /// Appends to each query the coefficients that fetch these groups of a part, which are in order
    /// and each in a bin of its own. For each round and then each group it says whether the group will
    /// come out negated, or says nothing if that never happens.
    fn write(&self, part: &Part, groups: &[usize], draft: &mut Draft) -> Vec<bool>;

    /// `negated` is what [`GroupFetcher::write`] gave.
    fn decoder(&self, parameters: &Parameters, negated: &[bool]) -> Box<dyn WindowDecoder>;
}

/// A scheme, fitted to a store and a client's settings. Nothing in it depends on the function.
pub(in crate::client) trait QueryWriter {
    fn geometry(&self) -> Geometry;

    /// Appends a body to each query.
    fn write(&self, wanted: &Wanted, draft: Draft) -> Result<Written>;
}

/// The queries that are being written, and what it takes to write them.
pub(in crate::client) struct Draft<'a> {
    pub manifest: &'a Manifest,
    pub parameters: &'a Parameters,
    pub engine: &'a Engine,
    pub rng: &'a mut SecretRng,
    /// Empty unless the request has tags.
    pub tag_keys: &'a [u8],
    /// One for each node that is asked.
    pub queries: &'a mut [Vec<u8>],
}

/// What the secret keeps of the writing of the queries.
pub(in crate::client) struct Written {
    pub state: SavedState,
    /// The check on anything that will be fetched beside the result.
    pub audit: Option<Audit>,
    /// The function that is fetched, if it is not the one that is wanted.
    pub stand_in: Option<Vec<(usize, u64)>>,
}

impl Written {
    pub fn new(state: SavedState) -> Self {
        Self { state, audit: None, stand_in: None }
    }

    pub fn with_audit(self, audit: Option<Audit>) -> Self {
        Self { audit, ..self }
    }
}

/// What decoding needs of a request's random choices and of its function.
pub(in crate::client) trait DecodingState {
    fn scheme(&self) -> Scheme;

    /// Checks the state, which may have come from a file, and gives the sizes of its request.
    fn geometry(&self, parameters: &Parameters) -> Result<Geometry>;

    /// Only the default [`DecodingState::assembly`] needs this.
    fn decoder(&self, _: &Parameters) -> Result<Box<dyn WindowDecoder>> {
        Err(error!(Invalid, "the request has more than one result"))
    }

    /// Whether a node's wrong answer fails every function alike, given whether the result has a
    /// hash. `docs/privacy.md` has the reason for each scheme.
    fn fails_alike(&self, parameters: &Parameters, has_hash: bool, audit: Option<Audit>) -> bool;

    /// The most bytes that the result can have.
    fn result_room(&self, parameters: &Parameters) -> usize {
        parameters.message_bytes()
    }

    /// Whether it can be the state of a request for more than one sum.
    fn takes_many_sums(&self) -> bool {
        false
    }

    /// How many messages or functions the answers decode to.
    fn fetched(&self, parameters: &Parameters) -> usize {
        parameters.sums
    }

    /// For each sum, a weight for each fetched message; or `None` if what is fetched is the result.
    fn weights(&self, _: &Parameters) -> Option<Zeroizing<Vec<u8>>> {
        None
    }

    fn assembly<'a>(&'a self, expected: Expected<'a>) -> Result<Box<dyn Assembly + 'a>> {
        let parameters = expected.parameters;
        let (count, weights) = (self.fetched(parameters), self.weights(parameters));
        Ok(Box::new(MessageAssembly::new(expected, self.decoder(parameters)?, count, weights)))
    }
}
