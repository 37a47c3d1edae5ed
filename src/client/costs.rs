//! What a request costs.

use super::setting::{Geometry, Setting};
use crate::{Scheme, code::Family, rates::Rate};

/// Downloading so few messages is not much worse than any other scheme.
const FEW_MESSAGES: usize = 6;
const WHOLE_STORE: &str = "warning: this downloads the whole store, since the scheme star cannot use a custom \
    generator: describe the shards with Code::reed_solomon, Code::cauchy or Code::zfec if one of them fits";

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
    /// A line for the user, if the request costs far more than it would with another code.
    pub warning: Option<&'static str>,
}

impl Costs {
    /// The costs of this request and another of its kind.
    #[cfg(feature = "store")]
    pub(crate) fn plus(self, other: &Self) -> Self {
        Self {
            upload_bytes: self.upload_bytes + other.upload_bytes,
            download_bytes: self.download_bytes + other.download_bytes,
            work: self.work + other.work,
            ..self
        }
    }

    pub(super) fn new(scheme: Scheme, setting: &Setting, geometry: Geometry) -> Self {
        let result_rows = setting.code.need() * geometry.rows;
        // A catalogue of only the zero function downloads nothing.
        let downloaded_rows = (geometry.asked as u64 * geometry.outputs as u64).max(1);
        Self {
            scheme,
            upload_bytes: geometry.upload(setting),
            download_bytes: geometry.download(setting),
            message_bytes: setting.code.need() * setting.shape.stripe_bytes(),
            rate: Rate::new(result_rows as u64, downloaded_rows).expect("it is not zero"),
            rows: geometry.rows,
            work: geometry.work,
            group: geometry.group,
            warning: (scheme == Scheme::Everything
                && setting.code.family() == Family::Custom
                && geometry.outputs > FEW_MESSAGES)
                .then_some(WHOLE_STORE),
        }
    }
}
