//! A client's settings, and the making of one request.

use std::borrow::Cow;

use vsum_engine::unstable::{
    algebra::CodeExt,
    wire::{Envelope, Kind, QueryExt, ShapeExt},
};
use zeroize::Zeroizing;

use super::{
    Privacy,
    column::ColumnFormat,
    function::batch_of,
    parameters::{Geometry, MAX_WEIGHTS, Parameters},
    schemes::{Catalogue, Draft, Options, Written, key_bytes, listed},
    secret::{Secret, Sent},
    wanted::{Demand, Several},
};
use crate::{
    Code, Costs, Decoder, Engine, Function, Manifest, Query, Result, Scheme, Shape,
    client::{
        secrecy::{SecretRng, system_random, wiping_stack, with_generator},
        symbols,
    },
    error::{Context, ensure, error},
    manifest::{
        json::{Base64, HexBytes, StoreJson, addressable},
        layers::needs_every_layer,
        public_id,
    },
};

/// Makes private requests to one store.
///
/// ```
/// use vsum::{Client, Code, Field, Function, Manifest, Scheme};
///
/// let code = Code::reed_solomon(Field::GF256, 7, 2)?;
/// let manifest = Manifest::new(&code, 2, ["ab", "cde", "fghi"])?;
/// let client = Client::new(&manifest).scheme(Scheme::Star).colluding(2).lying(1).silent(1);
/// let (queries, decoder) = client.request(&Function::message(1))?;
/// assert_eq!((queries.len(), decoder.result_bytes()), (7, 3));
/// # Ok::<(), vsum::Error>(())
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct Client<'a> {
    /// `None` for a client from `without_store`, which only computes costs.
    pub(super) manifest: Option<&'a Manifest>,
    /// The store, and what `privacy` says of faults and memory. Each request adds its sums and tags.
    pub(super) parameters: Parameters,
    pub(crate) privacy: Privacy,
    pub(super) catalogue: Option<Vec<Vec<u64>>>,
    /// Whether it belongs to a look-up that asks all of a release's stores.
    is_one_of_all: bool,
    pub(crate) engine: Engine,
}

impl<'a> Client<'a> {
    /// A client that picks its own scheme, for nodes that each answer honestly and alone.
    pub fn new(manifest: &'a Manifest) -> Self {
        Self::of(Some(manifest), Parameters::new(manifest.shape(), manifest.code().clone()))
    }

    /// A client for a store that need not exist. It tells [costs](Client::costs), and makes no request.
    ///
    /// # Errors
    ///
    /// `Invalid` or `Limit` if no store can have that size.
    pub fn without_store(code: &Code, messages: usize, message_bytes: usize) -> Result<Self> {
        let stripe_bytes = code.stripe_bytes(message_bytes.min(isize::MAX as usize));
        let shape =
            Shape::new([0; 16], code.field(), messages, addressable(code, stripe_bytes as u64)?)?;
        Ok(Self::of(None, Parameters::new(shape, code.clone())))
    }

    fn of(manifest: Option<&'a Manifest>, parameters: Parameters) -> Self {
        Self {
            manifest,
            parameters,
            privacy: Privacy::default(),
            catalogue: None,
            is_one_of_all: false,
            engine: Engine::default(),
        }
    }

    /// A client with the same settings for one of the [stores](Manifest::stores) of a look-up.
    pub(super) fn for_store(&self, store: &'a Manifest) -> Self {
        let parameters = Parameters { shape: store.shape(), ..self.parameters.clone() };
        Self { manifest: Some(store), parameters, is_one_of_all: true, ..self.clone() }
    }

    /// Takes all of these settings, in place of those given so far.
    pub fn with_privacy(self, privacy: Privacy) -> Self {
        let parameters = Parameters { tolerance: privacy.tolerance(), ..self.parameters };
        Self { parameters: parameters.with_memory(privacy.max_memory), privacy, ..self }
    }

    fn with_change(self, change: impl FnOnce(&mut Privacy)) -> Self {
        let mut privacy = self.privacy;
        change(&mut privacy);
        self.with_privacy(privacy)
    }

    /// Uses this scheme.
    pub fn scheme(self, scheme: Scheme) -> Self {
        self.with_change(|privacy| privacy.scheme = scheme)
    }

    /// Hides the function among these, with [`Scheme::Listed`]. Each has a weight for every
    /// message. The nodes see the catalogue, so it must not depend on what is wanted.
    pub fn catalogue(self, functions: impl IntoIterator<Item: AsRef<[u64]>>) -> Self {
        Self {
            catalogue: Some(functions.into_iter().map(|row| row.as_ref().to_vec()).collect()),
            ..self
        }
    }

    /// Like [`Client::catalogue`], for functions such as [`Manifest::weights`] makes.
    ///
    /// # Errors
    ///
    /// `Invalid` or `Mismatch` if a function is not one of this store, and `Limit` if there are too
    /// many.
    pub fn catalogue_of<'f>(
        self,
        functions: impl IntoIterator<Item = &'f Function>,
    ) -> Result<Self> {
        let manifest = self.manifest()?;
        let messages = manifest.data_messages();
        let mut rows = Vec::new();
        for function in functions {
            ensure!(
                rows.len() < MAX_WEIGHTS / messages,
                Limit,
                "the catalogue has a weight for each function and message, past the limit of {MAX_WEIGHTS}"
            );
            let mut row = vec![0; messages];
            self.matched(function)?
                .resolve(manifest)?
                .weights()?
                .iter()
                .for_each(|&(message, weight)| row[message] = weight);
            rows.push(row);
        }
        Ok(Self { catalogue: Some(rows), ..self })
    }

    /// Hides the function from any this many nodes together (T). Default: 1.
    pub fn colluding(self, nodes: usize) -> Self {
        self.with_change(|privacy| privacy.colluding = nodes)
    }

    /// Corrects and names this many nodes that answer wrongly (B). Default: 0.
    pub fn lying(self, nodes: usize) -> Self {
        self.with_change(|privacy| privacy.lying = nodes)
    }

    /// Does without the answers of this many nodes (U). Default: 0.
    pub fn silent(self, nodes: usize) -> Self {
        self.with_change(|privacy| privacy.silent = nodes)
    }

    /// Bounds the multiplies for each stored symbol that [`Scheme::Auto`] may ask of a node.
    /// Default: 32.
    pub fn max_work(self, max_work: u32) -> Self {
        self.with_change(|privacy| privacy.max_work = max_work)
    }

    /// Bounds the memory that decoding takes. Making the queries takes about four times their size
    /// besides. Default: 256 MiB, and anything below 16 MiB counts as 16 MiB.
    ///
    /// With less memory a large catalogue gets narrower rows, which slows both the client and the
    /// nodes. The nodes see the width of the rows.
    pub fn max_memory(self, bytes: usize) -> Self {
        self.with_change(|privacy| privacy.max_memory = bytes)
    }

    /// Makes no look-up queries, which are those of `bins`, `bits`, `point` and `star` with groups.
    /// Nodes then cannot tell one message from a sum.
    pub fn basic_queries(self) -> Self {
        self.with_change(|privacy| privacy.basic_queries = true)
    }

    /// Proves every result, which is the default. A file, column, record or key is proven by hashes where the store
    /// has them. A sum carries secret *tags*, which catch [T](Client::colluding) nodes that forge it, but for a chance
    /// of 2^-40. Whether a request fails does not depend on the function.
    pub fn authenticate(self) -> Self {
        self.with_change(|privacy| privacy.authenticate = true)
    }

    /// Goes without tags, and takes requests that nothing can prove. **One dishonest node can then change a sum**,
    /// and may learn about the function from whether a request fails.
    pub fn unauthenticated(self) -> Self {
        self.with_change(|privacy| privacy.authenticate = false)
    }

    /// Makes queries, and decodes their answers, with this engine's kernel and threads.
    pub fn with_engine(self, engine: Engine) -> Self {
        Self { engine, ..self }
    }

    /// What a request would move and ask of the nodes. That depends on the function only as far as
    /// whether it is one message, a sum, or so many messages, sums or keys.
    ///
    /// ```
    /// use vsum::{Client, Code, Field, Function, Scheme};
    ///
    /// let code = Code::reed_solomon(Field::GF256, 3, 2)?;
    /// let costs = Client::without_store(&code, 2, 1 << 20)?.costs(&Function::sum([]))?;
    /// assert_eq!((costs.scheme, costs.rate.to_string()), (Scheme::Mixed, "3/5".into()));
    /// # Ok::<(), vsum::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// `Invalid` if the scheme cannot serve this kind of function with these settings, and `Limit`
    /// if a node or the client would have no room for the request.
    pub fn costs(&self, function: &Function) -> Result<Costs> {
        let catalogue = self.reduced_catalogue()?;
        let demand = self.matched(function)?.demand(self.manifest)?;
        let parameters = &self.parameters_for(demand);
        let (scheme, writer) = self.options(parameters, demand, catalogue.as_ref()).choose()?;
        Ok(Costs::new(scheme, parameters, writer.geometry()))
    }

    /// The costs of a look-up, and the number of keys in each of its requests but the last.
    pub(super) fn divide(&self, keys: usize) -> Result<(Costs, usize)> {
        let catalogue = self.reduced_catalogue()?;
        let batch = batch_of(self.manifest, keys)?;
        self.options(&self.parameters, Demand::Keys(batch), catalogue.as_ref()).divide()
    }

    /// How many of the catalogue's functions are independent, or without one the number of
    /// messages. The [capacity](crate::rates::capacity) depends on it.
    ///
    /// # Errors
    ///
    /// `Invalid` if the catalogue does not fit the store, and `Limit` if it is too long.
    pub fn rank(&self) -> Result<usize> {
        let catalogue = self.reduced_catalogue()?;
        Ok(catalogue.map_or(self.parameters.shape.messages(), |catalogue| catalogue.basis.len()))
    }

    /// Draws fresh secrets, and gives one query for each node with the decoder for their answers.
    ///
    /// Send each query to its own node and to nobody else. Receive every answer to its end, and
    /// close the connections, before you decode: see [`Decoder::decode_into`].
    ///
    /// # Errors
    ///
    /// As for [`Client::costs`]. Also `Invalid` or `Mismatch` if the function is not one of this
    /// store, and `Io` if the system gives no random bytes. For a manifest from a feed's folder, `Stale` if its
    /// release may no longer answer, and `Invalid` if it is of one store by itself.
    pub fn request(&self, function: &Function) -> Result<(Vec<Query<'static>>, Decoder)> {
        let draw_keys = &|keys: &mut [u8], rng: &mut SecretRng| {
            symbols::draw(self.parameters.field(), keys, rng)
        };
        let function = self.matched(function)?;
        with_generator(system_random, |rng| self.request_with(&function, rng, draw_keys))
    }

    /// Like [`Client::request`], but messages that are too many for one request take several.
    pub(crate) fn requests(
        &self,
        function: &Function,
    ) -> Result<Vec<(Vec<Query<'static>>, Decoder)>> {
        let demand @ Demand::Messages(Several { count: 2.., .. }) =
            function.demand(self.manifest)?
        else {
            return Ok(vec![self.request(function)?]);
        };
        let (catalogue, parameters) = (self.reduced_catalogue()?, &self.parameters_for(demand));
        let (costs, at_once) = self.options(parameters, demand, catalogue.as_ref()).divide()?;
        let client = self.clone().scheme(costs.scheme);
        function.chunks(at_once).iter().map(|chunk| client.request(chunk)).collect()
    }

    /// `draw_keys` fills its argument with the keys of any tags.
    pub(super) fn request_with(
        &self,
        function: &Function,
        rng: &mut SecretRng,
        draw_keys: &dyn Fn(&mut [u8], &mut SecretRng),
    ) -> Result<(Vec<Query<'static>>, Decoder)> {
        let (manifest, engine) = (self.manifest()?, &self.engine);
        let catalogue = self.reduced_catalogue()?;
        let demand = function.demand(self.manifest)?;
        let parameters = &self.parameters_for(demand);
        let (_, writer) = self.options(parameters, demand, catalogue.as_ref()).choose()?;
        if !self.is_one_of_all {
            manifest.expect_current()?;
            if manifest.is_layer() {
                return Err(needs_every_layer());
            }
        }
        let geometry = writer.geometry();
        let wanted = function.resolve(manifest)?;
        let columns = function.columns(manifest, &wanted)?;

        let envelopes = (0..parameters.code.nodes())
            .map(|node| Ok(envelope(parameters, geometry, node, public_id()?)))
            .collect::<Result<Vec<_>>>()?;
        let body_bytes = |node| geometry.query_bytes(parameters, node) as usize - Envelope::BYTES;
        let mut bodies: Vec<_> =
            envelopes.iter().map(|envelope| envelope.begin(body_bytes(envelope.node))).collect();
        let queries = &mut bodies[..geometry.asked];
        let key_bytes = key_bytes(parameters, geometry, demand.count())?;
        let mut keys = Zeroizing::new(Base64(vec![0; key_bytes]));
        // The decoder's padding would otherwise carry random choices from the stack to the heap.
        let Written { state, audit, .. } = wiping_stack(|| {
            draw_keys(&mut keys.0, rng);
            writer.write(
                &wanted,
                Draft { manifest, parameters, engine, rng, tag_keys: &keys.0, queries },
            )
        })?;
        let queries: Vec<_> =
            envelopes.iter().zip(bodies).map(|(envelope, body)| envelope.finish(body)).collect();

        let sent = |(envelope, query): (&Envelope, &Query)| Sent {
            id: HexBytes(envelope.id),
            checksum: HexBytes(query.checksum()),
        };
        let extent = wanted.extent().filter(|_| !state.has_own_result());
        let hash = extent.map_or(&[][..], |extent| manifest.hash(extent.message));
        let stripe_bytes = extent.and_then(|extent| extent.stripe_bytes);
        let (fingerprint, bytes) = if state.has_own_result() {
            (Vec::new(), 0..state.get().result_room(parameters))
        } else {
            let bytes = extent.map_or_else(|| 0..manifest.sum_bytes(), |own| own.bytes.clone());
            let fingerprints = wanted.functions()?.into_iter().map(|own| manifest.fingerprint(own));
            (fingerprints.flatten().collect(), bytes)
        };
        let saved = if function.is_raw() { &[] } else { &columns[..] };
        let unlabelled = |column: &ColumnFormat| ColumnFormat { label: None, ..column.clone() };
        let secret = Secret {
            store: StoreJson::new(parameters.shape, &parameters.code),
            tolerance: parameters.tolerance,
            width: geometry.width,
            queries: envelopes.iter().zip(&queries).map(sent).collect(),
            audit,
            state,
            fingerprint: Base64(fingerprint).into(),
            hash: Base64(hash.to_vec()).into(),
            bytes,
            stripe_bytes,
            column: saved.first().cloned(),
            more_columns: saved.iter().skip(1).map(unlabelled).collect(),
            sums: function.listed_sums(),
            tag_keys: (key_bytes > 0).then_some(keys),
            tag_width: geometry.tags.folded().map(|tags| tags.width),
        };
        let decoder = Decoder::new(secret, parameters, engine.clone())?;
        Ok((queries, decoder.with_columns(columns)))
    }

    fn matched<'f>(&self, function: &'f Function) -> Result<Cow<'f, Function>> {
        Ok(match (function.unmatched(), self.manifest) {
            (Some(_), Some(manifest)) => Cow::Owned(function.for_store(manifest)?.0),
            _ => Cow::Borrowed(function),
        })
    }

    /// Checks that this client's requests are for the store with that manifest.
    pub(crate) fn expect_store(&self, manifest: &Manifest) -> Result<()> {
        let own = self.manifest()?;
        manifest.shape().expect(own.shape(), "client")?;
        ensure!(manifest.code() == own.code(), Mismatch, "the client is for another code");
        ensure!(
            manifest.checksum() == own.checksum(),
            Mismatch,
            "the client is for another manifest"
        );
        Ok(())
    }

    pub(crate) fn manifest(&self) -> Result<&'a Manifest> {
        self.manifest
            .ok_or_else(|| error!(Invalid, "this client has no store, and can only tell costs"))
    }

    fn reduced_catalogue(&self) -> Result<Option<Catalogue>> {
        let Some(rows) = &self.catalogue else { return Ok(None) };
        // Refused first, since reducing a long catalogue is slow.
        if self.parameters.code.need() < self.parameters.code.nodes() {
            listed::layout(&self.parameters, rows.len()).about("the catalogue is too long")?;
        }
        let weighted =
            self.manifest.map_or(self.parameters.shape.messages(), Manifest::data_messages);
        Catalogue::new(self.parameters.shape, weighted, rows).map(Some)
    }

    pub(super) fn parameters_for(&self, demand: Demand) -> Parameters {
        let sums = if let Demand::Sums(count) = demand { count } else { 1 };
        // A key's pages are proven by hashes, so tags would add nothing.
        let has_tags = self.privacy.authenticate && !matches!(demand, Demand::Keys(_));
        let lacks_hashes =
            self.manifest.is_some_and(|own| !own.is_hashed() && own.tree_layout().is_none());
        self.parameters.for_request(sums, [has_tags, has_tags && lacks_hashes])
    }

    pub(super) fn options<'o>(
        &self,
        parameters: &'o Parameters,
        demand: Demand,
        catalogue: Option<&'o Catalogue>,
    ) -> Options<'o> {
        Options {
            parameters,
            demand,
            is_hashed: self.manifest.is_none_or(Manifest::is_hashed),
            tree: self.manifest.and_then(Manifest::record_tree),
            scheme: self.privacy.scheme,
            catalogue,
            max_work: self.privacy.max_work,
            is_basic: self.privacy.basic_queries,
        }
    }
}

fn envelope(parameters: &Parameters, geometry: Geometry, node: usize, id: [u8; 16]) -> Envelope {
    let Geometry { kind, rows, width, .. } = geometry;
    let tagged = geometry.tags_of(parameters, node).and_then(|_| kind.tagged());
    let kind = tagged.unwrap_or(if node < geometry.asked { kind } else { Kind::Dense });
    let outputs = geometry.outputs_of(node);
    Envelope { shape: parameters.shape, node, id, kind, rows, width, outputs }
}
