//! What a request costs.

use super::parameters::{Geometry, Parameters};
use crate::{Scheme, code::Family, error::Note, rates::Rate};

/// Downloading so few messages is not much worse than any other scheme.
const FEW_MESSAGES: usize = 6;

/// This is a macro so that `concat!` can make the `&'static str` of [`Costs::warning`] from it.
macro_rules! whole_store {
    () => {
        "this downloads the whole store, since the scheme star cannot use a custom generator: \
         describe the shards with Code::reed_solomon, Code::cauchy or Code::zfec if one of them fits"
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
    /// [`Costs::note`] as the command prints it.
    pub warning: Option<&'static str>,
}

impl Costs {
    /// A warning, if the request costs far more than it would with another code.
    pub fn note(&self) -> Option<Note> {
        self.warning.map(|_| Note::warning(whole_store!()))
    }

    /// The costs of this request and another of its kind.
    pub(crate) fn plus(self, other: &Self) -> Self {
        Self {
            upload_bytes: self.upload_bytes + other.upload_bytes,
            download_bytes: self.download_bytes + other.download_bytes,
            work: self.work + other.work,
            ..self
        }
    }

    pub(super) fn new(scheme: Scheme, parameters: &Parameters, geometry: Geometry) -> Self {
        let result_rows = parameters.code.need() * geometry.rows;
        // A catalogue of only the zero function downloads nothing.
        let downloaded_rows = (geometry.asked as u64 * geometry.outputs as u64).max(1);
        Self {
            scheme,
            upload_bytes: geometry.upload(parameters),
            download_bytes: geometry.download(parameters),
            message_bytes: parameters.code.need() * parameters.shape.stripe_bytes(),
            rate: Rate::new(result_rows as u64, downloaded_rows).expect("it is not zero"),
            rows: geometry.rows,
            work: geometry.work,
            group: geometry.group,
            warning: (scheme == Scheme::Everything
                && parameters.code.family() == Family::Custom
                && geometry.outputs > FEW_MESSAGES)
                .then_some(concat!("warning: ", whole_store!())),
        }
    }
}
