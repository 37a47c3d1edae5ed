//! Makes queries and decodes answers. It opens no file or socket, and starts no thread.

pub(crate) mod catalogue;
pub(crate) mod choice;
mod decoder;
pub(crate) mod decoding;
mod everything;
mod faults;
mod function;
mod layout;
mod listed;
mod mixed;
pub mod rates;
mod secret;
pub(crate) mod setting;
mod star;
#[cfg(test)]
mod tests;
mod window;
mod word;

use rand::{CryptoRng, RngExt};

use self::{
    catalogue::Catalogue,
    choice::Options,
    secret::{Key, Secret, Sent},
    setting::{Geometry, Setting, Tolerance},
    star::Star,
};
use crate::{
    Engine, Manifest, Query, Result,
    error::Context,
    field::Matrix,
    manifest::{
        json::{Base64, HexBytes, StoreJson},
        secure_rng,
    },
    query::{Envelope, Kind},
};
pub use choice::Scheme;
pub use decoder::Decoder;
pub use faults::Report;
pub use function::Function;
pub(crate) use secret::ResultColumn;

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
    manifest: &'a Manifest,
    setting: Setting,
    scheme: Scheme,
    catalogue: Option<Vec<Vec<u64>>>,
    max_work: u32,
    pub(crate) engine: Engine,
}

impl<'a> Client<'a> {
    pub(crate) const DEFAULT_MAX_WORK: u32 = 32;

    /// A client that picks its own scheme, for nodes that each answer honestly and alone.
    pub fn new(manifest: &'a Manifest) -> Self {
        let (shape, code, tolerance) =
            (manifest.shape(), manifest.code().clone(), Tolerance::default());
        Self {
            manifest,
            setting: Setting { shape, code, tolerance },
            scheme: Scheme::Auto,
            catalogue: None,
            max_work: Self::DEFAULT_MAX_WORK,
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

    /// Draws fresh secrets, and gives one query for each node with the decoder for their answers.
    ///
    /// Send each query to its own node and to nobody else, and read every answer to its end.
    pub fn request(&self, function: &Function) -> Result<(Vec<Query<'static>>, Decoder)> {
        let (setting, rng) = (&self.setting, &mut secure_rng()?);
        if let Some(rows) =
            self.catalogue.as_ref().filter(|_| setting.code.need() < setting.code.nodes())
        {
            // Before the catalogue is reduced, which for a long one is slow.
            listed::layout(setting, rows.len()).about("the catalogue is too long")?;
        }
        let catalogue =
            self.catalogue.as_ref().map(|rows| Catalogue::new(setting.shape, rows)).transpose()?;
        let options = Options {
            setting,
            catalogue: catalogue.as_ref(),
            max_work: self.max_work,
            is_sum: function.is_sum(),
        };
        let scheme = options.choose(self.scheme)?;
        let geometry = options.geometry(scheme)?;

        let envelopes: Vec<_> = (0..setting.code.nodes())
            .map(|node| self.envelope(geometry, node, rng.random()))
            .collect();
        let mut bodies: Vec<_> =
            envelopes.iter().map(|envelope| envelope.begin(geometry.body_bytes)).collect();
        let (weights, extent) = function.resolve(self.manifest)?;
        let key = self.hide(options, scheme, &weights, &mut bodies[..geometry.asked], rng)?;
        let queries: Vec<_> =
            envelopes.iter().zip(bodies).map(|(envelope, body)| envelope.finish(body)).collect();

        let sent = |(envelope, query): (&Envelope, &Query)| Sent {
            id: HexBytes(envelope.id),
            checksum: HexBytes(query.checksum()),
        };
        let hash = extent.as_ref().map_or(&[][..], |extent| self.manifest.hash(extent.message));
        let secret = Secret {
            store: StoreJson::new(setting.shape, &setting.code),
            tolerance: setting.tolerance,
            width: geometry.width,
            queries: envelopes.iter().zip(&queries).map(sent).collect(),
            key,
            fingerprint: Base64(self.manifest.fingerprint(&weights)).into(),
            hash: Base64(hash.to_vec()).into(),
            bytes: extent.map_or_else(
                || 0..self.manifest.contents().longest(setting.field()),
                |extent| extent.bytes,
            ),
            column: None,
        };
        Ok((queries, Decoder::new(secret, setting.clone(), self.engine.clone())?))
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

    /// Appends the queries' bodies, and gives what will undo them.
    fn hide(
        &self,
        options: Options,
        scheme: Scheme,
        weights: &[(usize, u64)],
        queries: &mut [Vec<u8>],
        rng: &mut impl CryptoRng,
    ) -> Result<Key> {
        let (setting, field, messages) =
            (&self.setting, self.setting.field(), self.setting.shape.messages());
        Ok(match (scheme, options.catalogue) {
            (Scheme::Star, _) => {
                let draw = |masks: &mut [u8]| star::draw_symbols(field, masks, rng);
                Star::new(setting)?.write(&self.engine, messages, weights, queries, draw);
                Key::Star
            }
            (Scheme::Listed, Some(catalogue)) if options.has_no_redundancy() => Key::Everything(
                everything::Key::of_basis(catalogue, catalogue.find(weights)?, queries),
            ),
            (Scheme::Listed, catalogue) if !options.has_no_redundancy() => {
                let units =
                    catalogue.is_none().then(|| Catalogue::of(Matrix::identity(field, messages)));
                let catalogue = catalogue.or(units.as_ref()).expect("one of the two is there");
                let layout = listed::layout(setting, catalogue.functions.height())?;
                let key = listed::Key::draw(catalogue, catalogue.find(weights)?, layout.rows, rng);
                key.write(layout, catalogue, queries);
                Key::Listed(key)
            }
            (Scheme::Mixed, _) if !options.has_no_redundancy() => {
                let layout = mixed::layout(setting)?;
                let (mix, unmix) = mixed::draw_mix(field, layout.rows, rng);
                let key = mixed::Key::new(messages, weights, &unmix);
                key.write(layout, &mix, queries);
                Key::Mixed(key)
            }
            _ => Key::Everything(everything::Key::of_messages(weights)),
        })
    }
}
