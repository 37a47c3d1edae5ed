//! What a request costs.

use vsum_engine::unstable::algebra::{CodeExt, Family};

use super::Scheme;
use crate::{
    client::parameters::{Geometry, Parameters, Tagging},
    error::{Note, Setting, message},
    rates::Rate,
};

/// Downloading so few messages is not much worse than any other scheme.
const FEW_MESSAGES: usize = 6;
/// On a tiny store any scheme's headers may outweigh the data, and that is not worth a warning.
const TOLERATED_EXCESS: u128 = 64 << 10;

/// These are macros so that `concat!` can make the `&'static str` of [`Costs::warning`] from them.
macro_rules! whole_store {
    () => {
        "this downloads the whole store, since the scheme star cannot use a custom generator: \
         describe the shards with Code::reed_solomon, Code::cauchy or Code::zfec if one of them fits"
    };
}
macro_rules! more_than_the_store {
    ($auto:literal, $memory:literal) => {
        concat!(more_than_the_store!(start), $auto, more_than_the_store!(middle), $memory)
    };
    (start) => {
        "this moves more bytes than downloading the whole store would; without a catalogue, "
    };
    (middle) => {
        " moves the fewest, and downloads a store that fits in half of "
    };
}

/// The sizes of a request, which follow from the store and the client's settings alone.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Costs {
    /// The scheme, which is never [`Scheme::Auto`].
    pub scheme: Scheme,
    /// The bytes of all the queries.
    pub upload_bytes: u128,
    /// The bytes of all the answers.
    pub download_bytes: u128,
    /// The length of a padded message, which every result is fetched at.
    pub message_bytes: usize,
    /// Result over download, before padding and headers.
    pub rate: Rate,
    /// The rows that the scheme cuts each window of a stripe into.
    pub rows: usize,
    /// A node's multiplies for each stored symbol, or its adds if it multiplies nothing.
    pub work: f64,
    /// How many neighbouring messages a look-up fetches to get one, or else 1.
    pub group: usize,
    /// How many requests these are the costs of. Only very many keys or messages take several,
    /// and each is a pass over every node's shard.
    pub requests: usize,
    /// How many tags [authenticate](crate::Client::authenticate) the result. One that hashes prove may need none.
    pub tags: usize,
    /// [`Costs::note`] as the command prints it.
    pub warning: Option<&'static str>,
    /// What the scheme `everything` would download.
    store_bytes: u128,
    /// Whether that scheme is another way to get the result.
    could_download: bool,
}

impl Costs {
    /// A warning, if the request costs far more than it would with another scheme or code.
    pub fn note(&self) -> Option<Note> {
        self.warning?;
        Some(Note::warning(if self.scheme == Scheme::Everything {
            whole_store!().into()
        } else {
            message![
                more_than_the_store!(start),
                Scheme::Auto.hint(),
                more_than_the_store!(middle),
                Setting::MaxMemory
            ]
        }))
    }

    /// The bytes up and down.
    pub(crate) fn traffic(&self) -> u128 {
        self.upload_bytes + self.download_bytes
    }

    /// The costs of this request and another of its kind.
    pub(crate) fn plus(self, other: &Self) -> Self {
        Self {
            upload_bytes: self.upload_bytes + other.upload_bytes,
            download_bytes: self.download_bytes + other.download_bytes,
            work: self.work + other.work,
            requests: self.requests + other.requests,
            ..self
        }
        .compared_with_the_store()
    }

    /// The costs of a look-up in a base, and of the same look-up in a layer above it. The work stays a
    /// multiple of the base's shard, and the layer's requests go out together with the base's.
    pub(crate) fn with_layer(self, layer: &Self, base: &Self) -> Self {
        Self {
            upload_bytes: self.upload_bytes + layer.upload_bytes,
            download_bytes: self.download_bytes + layer.download_bytes,
            work: self.work + layer.work * layer.store_bytes as f64 / base.store_bytes as f64,
            requests: self.requests.max(layer.requests),
            ..self
        }
    }

    /// The costs of making this request so many times.
    pub(super) fn times(self, count: usize) -> Self {
        Self {
            upload_bytes: self.upload_bytes * count as u128,
            download_bytes: self.download_bytes * count as u128,
            work: self.work * count as f64,
            requests: self.requests * count,
            ..self
        }
        .compared_with_the_store()
    }

    fn compared_with_the_store(mut self) -> Self {
        if self.could_download && self.traffic() > self.store_bytes + TOLERATED_EXCESS {
            self.warning =
                Some(concat!("warning: ", more_than_the_store!("--scheme auto", "--max-memory")));
        }
        self
    }

    pub(in crate::client) fn new(
        scheme: Scheme,
        parameters: &Parameters,
        geometry: Geometry,
    ) -> Self {
        let result_rows = (parameters.code.need() * geometry.rows) as u64 * parameters.sums as u64;
        // A catalogue of only the zero function downloads nothing.
        let downloaded_rows = (geometry.asked as u64 * geometry.outputs as u64).max(1);
        let shape = parameters.shape;
        let copies = parameters.code.need() as u128 + parameters.tolerance.spare() as u128;
        Self {
            scheme,
            requests: 1,
            // Groups have tags only on a store without hashes, of which a download proves nothing.
            could_download: scheme != Scheme::Everything
                && !matches!(geometry.tags, Tagging::InRounds(_)),
            store_bytes: copies * shape.messages() as u128 * shape.stripe_bytes() as u128,
            upload_bytes: geometry.upload(parameters),
            download_bytes: geometry.download(parameters),
            message_bytes: parameters.message_bytes(),
            rate: Rate::new(result_rows, downloaded_rows).expect("it is not zero"),
            rows: geometry.rows,
            work: geometry.work,
            group: geometry.group,
            tags: geometry.tags.count(),
            warning: (scheme == Scheme::Everything
                && parameters.code.family() == Family::Custom
                && geometry.outputs > FEW_MESSAGES)
                .then_some(concat!("warning: ", whole_store!())),
        }
        .compared_with_the_store()
    }
}
