//! What a client keeps between asking and decoding.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::{
    Scheme, everything, listed, mixed,
    setting::{Geometry, Setting, Tolerance},
    star::Star,
    window::WindowDecoder,
};
use crate::{
    Result,
    error::ensure,
    manifest::{
        contents::{LabelColumn, MAX_SCALE},
        json::{Base64, HexBytes, StoreJson},
    },
};

/// The most that a window's answers and result may take together.
const MAX_WINDOW_BYTES: u128 = 4 << 30;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Secret {
    pub(super) store: StoreJson,
    pub(super) tolerance: Tolerance,
    /// Kept, not derived, so that later releases may choose other widths.
    pub(super) width: usize,
    pub(super) queries: Vec<Sent>,
    pub(super) key: Key,
    pub(super) fingerprint: Zeroizing<Base64>,
    /// Empty unless the result is one message with a hash.
    pub(super) hash: Zeroizing<Base64>,
    /// The part of the padded result that is wanted.
    pub(super) bytes: Range<usize>,
    pub column: Option<ResultColumn>,
}

/// What ties an answer to its query. Only the one node sees the id, so no other can answer for it.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Sent {
    pub id: HexBytes<16>,
    pub checksum: HexBytes<8>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Key {
    Listed(listed::Key),
    Mixed(mixed::Key),
    /// The masks are not needed for decoding, so they are not kept.
    Star,
    Everything(everything::Key),
}

/// How to print a result as a column of decimals.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ResultColumn {
    pub name: String,
    pub scale: u32,
    pub label: Option<LabelColumn>,
}

impl Secret {
    /// Checks everything that decoding relies on, and gives the sizes.
    pub(super) fn geometry(&self, setting: &Setting) -> Result<Geometry> {
        let geometry = match &self.key {
            Key::Listed(key) => key.geometry(setting),
            Key::Mixed(key) => key.geometry(setting),
            Key::Star => Star::new(setting)?.geometry(setting),
            Key::Everything(key) => key.geometry(setting),
        };
        let geometry = Geometry { width: self.width, ..geometry? };
        let (code, symbol) = (&setting.code, setting.field().symbol_bytes());
        let rows = (geometry.asked * geometry.outputs + code.need() * geometry.rows) as u128;
        let prints = |column: &ResultColumn| {
            column.scale <= 2 * MAX_SCALE
                && column
                    .label
                    .as_ref()
                    .is_none_or(|label| label.values.count == self.bytes.len() / symbol)
        };
        ensure!(
            (self.tolerance.spare() == 0 || matches!(self.key, Key::Star | Key::Everything(_)))
                && (1..=u32::MAX as usize).contains(&self.width)
                && self.width.is_multiple_of(symbol)
                && rows * geometry.cut(setting).widest() as u128 <= MAX_WINDOW_BYTES
                && self.queries.len() == code.nodes()
                && self.bytes.start <= self.bytes.end
                && self.bytes.end <= code.need() * setting.shape.stripe_bytes()
                && self.column.as_ref().is_none_or(prints),
            Malformed,
            "the secret describes no possible request"
        );
        Ok(geometry)
    }

    pub(super) fn scheme(&self) -> Scheme {
        match self.key {
            Key::Listed(_) => Scheme::Listed,
            Key::Mixed(_) => Scheme::Mixed,
            Key::Star => Scheme::Star,
            Key::Everything(_) => Scheme::Everything,
        }
    }

    pub(super) fn window_decoder(&self, setting: &Setting) -> Result<Box<dyn WindowDecoder>> {
        match &self.key {
            Key::Listed(key) => key.decoder(setting),
            Key::Mixed(key) => key.decoder(setting),
            Key::Star => Ok(Star::new(setting)?.decoder(setting)),
            Key::Everything(key) => Ok(key.decoder(setting)),
        }
    }
}
