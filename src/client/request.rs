//! A client's settings, and the making of one request.

use super::{
    choice::Options,
    function::{Weights, not_keyed},
    paths,
    schemes::{Catalogue, Hiding, listed},
    secret::{Secret, Sent},
    setting::{Geometry, Setting},
};
use crate::{
    Code, Column, Costs, Decoder, Engine, Function, Manifest, Query, Result, Scheme, Shape,
    error::{Context, ensure, error},
    manifest::json::{Base64, HexBytes, StoreJson},
    query::{Envelope, Kind},
    secrecy::{SecretRng, public_id, system_random, with_generator},
};

const DEFAULT_MAX_WORK: u32 = 32;
/// All of a catalogue's weights are held in memory, and sent to each node.
const MAX_CATALOGUE_WEIGHTS: usize = 1 << 26;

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
    manifest: Option<&'a Manifest>,
    setting: Setting,
    pub(crate) scheme: Scheme,
    catalogue: Option<Vec<Vec<u64>>>,
    max_work: u32,
    is_basic: bool,
    pub(crate) engine: Engine,
}

impl<'a> Client<'a> {
    /// A client that picks its own scheme, for nodes that each answer honestly and alone.
    pub fn new(manifest: &'a Manifest) -> Self {
        Self::of(Some(manifest), Setting::new(manifest.shape(), manifest.code().clone()))
    }

    /// A client for a store that need not exist. It tells [costs](Client::costs), and makes no request.
    pub fn without_store(code: &Code, messages: usize, message_bytes: usize) -> Result<Self> {
        let stripe_bytes = code.stripe_bytes(message_bytes.min(isize::MAX as usize));
        let shape =
            Shape::new([0; 16], code.field(), messages, code.addressable(stripe_bytes as u64)?)?;
        Ok(Self::of(None, Setting::new(shape, code.clone())))
    }

    fn of(manifest: Option<&'a Manifest>, setting: Setting) -> Self {
        Self {
            manifest,
            setting,
            scheme: Scheme::Auto,
            catalogue: None,
            max_work: DEFAULT_MAX_WORK,
            is_basic: false,
            engine: Engine::default(),
        }
    }

    /// Uses this scheme.
    pub fn scheme(self, scheme: Scheme) -> Self {
        Self { scheme, ..self }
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
    pub fn catalogue_of<'f>(
        self,
        functions: impl IntoIterator<Item = &'f Function>,
    ) -> Result<Self> {
        let manifest = self.manifest()?;
        let messages = manifest.shape().messages();
        let mut rows = Vec::new();
        for function in functions {
            ensure!(
                rows.len() < MAX_CATALOGUE_WEIGHTS / messages,
                Limit,
                "the catalogue has a weight for each function and message, past the limit of {MAX_CATALOGUE_WEIGHTS}"
            );
            let mut row = vec![0; messages];
            function
                .resolve(manifest)?
                .0
                .iter()
                .for_each(|&(message, weight)| row[message] = weight);
            rows.push(row);
        }
        Ok(Self { catalogue: Some(rows), ..self })
    }

    /// Hides the function from any this many nodes together (T). Default: 1.
    pub fn colluding(mut self, nodes: usize) -> Self {
        self.setting.tolerance.colluding = nodes;
        self
    }

    /// Corrects and names this many nodes that answer wrongly (B). Default: 0.
    pub fn lying(mut self, nodes: usize) -> Self {
        self.setting.tolerance.lying = nodes;
        self
    }

    /// Does without the answers of this many nodes (U). Default: 0.
    pub fn silent(mut self, nodes: usize) -> Self {
        self.setting.tolerance.silent = nodes;
        self
    }

    /// Bounds the multiplies for each stored symbol that [`Scheme::Auto`] may ask of a node.
    /// Default: 32.
    pub fn max_work(self, max_work: u32) -> Self {
        Self { max_work, ..self }
    }

    /// Bounds the memory that decoding takes, not counting four times the queries' size. Less makes the rows of
    /// a large catalogue narrower, and both ends slower; the nodes see that width. It counts as at
    /// least 16 MiB. Default: 256 MiB.
    pub fn max_memory(mut self, bytes: usize) -> Self {
        self.setting.set_memory(bytes);
        self
    }

    /// Makes no look-up queries, which are those of `bits`, `point` and `star` with groups. Nodes of
    /// every release can then answer, and under `star` they cannot tell one message from a sum.
    pub fn basic_queries(self) -> Self {
        Self { is_basic: true, ..self }
    }

    /// Makes queries, and decodes their answers, with this engine's kernel and threads.
    pub fn with_engine(self, engine: Engine) -> Self {
        Self { engine, ..self }
    }

    /// What a request would move and ask of the nodes. That depends on the function only as far as
    /// whether it is one message, a sum, or so many keys.
    ///
    /// ```
    /// use vsum::{Client, Code, Field, Function, Scheme};
    ///
    /// let code = Code::reed_solomon(Field::GF256, 3, 2)?;
    /// let costs = Client::without_store(&code, 2, 1 << 20)?.costs(&Function::sum([]))?;
    /// assert_eq!((costs.scheme, costs.rate.to_string()), (Scheme::Mixed, "3/5".into()));
    /// # Ok::<(), vsum::Error>(())
    /// ```
    pub fn costs(&self, function: &Function) -> Result<Costs> {
        let catalogue = self.reduced_catalogue()?;
        let (scheme, method) = self.options(function, catalogue.as_ref())?.resolve(self.scheme)?;
        Ok(Costs::new(scheme, &self.setting, method.geometry()))
    }

    /// How many of the catalogue's functions are independent, or without one the number of
    /// messages. The [capacity](crate::rates::capacity) depends on it.
    pub fn rank(&self) -> Result<usize> {
        let catalogue = self.reduced_catalogue()?;
        Ok(catalogue.map_or(self.setting.shape.messages(), |catalogue| catalogue.basis.len()))
    }

    /// Draws fresh secrets, and gives one query for each node with the decoder for their answers.
    ///
    /// Send each query to its own node and to nobody else. Receive every answer to its end, and
    /// close the connections, before you decode: see [`Decoder::decode_into`].
    pub fn request(&self, function: &Function) -> Result<(Vec<Query<'static>>, Decoder)> {
        with_generator(system_random, |rng| self.request_with(function, rng))
    }

    pub(super) fn request_with(
        &self,
        function: &Function,
        rng: &mut SecretRng,
    ) -> Result<(Vec<Query<'static>>, Decoder)> {
        let Self { setting, engine, .. } = self;
        let manifest = self.manifest()?;
        let catalogue = self.reduced_catalogue()?;
        let (_, method) = self.options(function, catalogue.as_ref())?.resolve(self.scheme)?;
        let geometry = method.geometry();
        let keys = function.wanted_keys();
        let (weights, extent) =
            if keys.is_some() { (Weights::Sum(&[]), None) } else { function.resolve(manifest)? };
        let column = function.column(manifest, extent.as_ref())?;

        let envelopes = (0..setting.code.nodes())
            .map(|node| Ok(self.envelope(geometry, node, public_id()?)))
            .collect::<Result<Vec<_>>>()?;
        let mut bodies: Vec<_> =
            envelopes.iter().map(|envelope| envelope.begin(geometry.body_bytes as usize)).collect();
        let queries = &mut bodies[..geometry.asked];
        let (key, fetched) = method.hide(Hiding {
            manifest,
            engine,
            weights: &weights,
            keys: keys.unwrap_or_default(),
            rng,
            queries,
        })?;
        let queries: Vec<_> =
            envelopes.iter().zip(bodies).map(|(envelope, body)| envelope.finish(body)).collect();

        let sent = |(envelope, query): (&Envelope, &Query)| Sent {
            id: HexBytes(envelope.id),
            checksum: HexBytes(query.checksum()),
        };
        let hash = extent.as_ref().map_or(&[][..], |extent| manifest.hash(extent.message));
        let stripe_bytes = extent.as_ref().and_then(|extent| extent.stripe_bytes);
        let (fingerprint, bytes) = match extent {
            _ if keys.is_some() => (Vec::new(), 0..key.undo().result_room(setting)),
            Some(extent) => (manifest.fingerprint(&weights), extent.bytes),
            None => (manifest.fingerprint(&weights), 0..manifest.sum_bytes()),
        };
        let secret = Secret {
            store: StoreJson::new(setting.shape, &setting.code),
            tolerance: setting.tolerance,
            width: geometry.width,
            queries: envelopes.iter().zip(&queries).map(sent).collect(),
            fetched,
            key,
            fingerprint: Base64(fingerprint).into(),
            hash: Base64(hash.to_vec()).into(),
            bytes,
            stripe_bytes,
            column: column.clone().filter(|_| !function.is_raw()),
        };
        let decoder = Decoder::new(secret, setting.clone(), engine.clone())?;
        let column = column.map(|format| Column::new(setting.field(), format));
        Ok((queries, Decoder { column, ..decoder }))
    }

    /// The client to ask with if a node takes no look-ups. Any node can claim that, so it must not
    /// lead to a scheme in which a failure can depend on the message: only `star` will do.
    #[cfg(feature = "http")]
    pub(crate) fn fallback(&self, function: &Function) -> Option<Self> {
        let may_use_star =
            matches!(self.scheme, Scheme::Auto | Scheme::Star) && self.catalogue.is_none();
        let star = may_use_star.then(|| self.clone().scheme(Scheme::Star).basic_queries());
        star.filter(|star| star.costs(function).is_ok())
    }

    pub(crate) fn manifest(&self) -> Result<&'a Manifest> {
        self.manifest
            .ok_or_else(|| error!(Invalid, "this client has no store, and can only tell costs"))
    }

    fn reduced_catalogue(&self) -> Result<Option<Catalogue>> {
        let Some(rows) = &self.catalogue else { return Ok(None) };
        // Refused first, since reducing a long catalogue is slow.
        if self.setting.code.need() < self.setting.code.nodes() {
            listed::layout(&self.setting, rows.len()).about("the catalogue is too long")?;
        }
        Catalogue::new(self.setting.shape, rows).map(Some)
    }

    fn options<'o>(
        &'o self,
        function: &Function,
        catalogue: Option<&'o Catalogue>,
    ) -> Result<Options<'o>> {
        let keys = match function.wanted_keys() {
            Some(keys) => {
                let (_, layout) = self.manifest()?.pages().ok_or_else(not_keyed)?;
                Some(paths::Wanted { layout, keys: keys.len() })
            }
            None => self.manifest.map(Manifest::expect_items).transpose().map(|_| None)?,
        };
        Ok(Options {
            setting: &self.setting,
            catalogue,
            max_work: self.max_work,
            is_sum: function.is_sum(),
            is_basic: self.is_basic,
            keys,
        })
    }

    fn envelope(&self, geometry: Geometry, node: usize, id: [u8; 16]) -> Envelope {
        let Geometry { rows, width, .. } = geometry;
        let kind = if node < geometry.asked { geometry.kind } else { Kind::Dense };
        Envelope {
            shape: self.setting.shape,
            node,
            id,
            kind,
            rows,
            width,
            outputs: geometry.outputs_of(node),
        }
    }
}
