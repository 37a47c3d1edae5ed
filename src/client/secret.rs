//! What a client keeps between asking and decoding.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::{
    column::ColumnFormat,
    decode::Audit,
    schemes::Key,
    setting::{Geometry, Setting, Tolerance},
};
use crate::{
    Result,
    error::ensure,
    manifest::json::{Base64, HexBytes, StoreJson, Versioned},
};

/// The most that a window's answers and result may take together.
const MAX_WINDOW_BYTES: u128 = if usize::BITS < 64 { 1 << 30 } else { 4 << 30 };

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
    /// If this is set, only so many bytes of each stripe count towards `bytes`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) stripe_bytes: Option<usize>,
    pub(super) column: Option<ColumnFormat>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) fetched: Option<Audit>,
}

/// What ties an answer to its query. Only the one node sees the id, so no other can answer for it.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Sent {
    pub id: HexBytes<16>,
    pub checksum: HexBytes<8>,
}

impl Versioned for Secret {
    fn version(&self) -> u64 {
        let is_look_up = matches!(self.key, Key::Selection(_) | Key::Grouped(_) | Key::Paths(_));
        let has_new_store = self.store.needs_version_2() || self.stripe_bytes.is_some();
        1 + u64::from(
            is_look_up
                || has_new_store
                || self.column.as_ref().is_some_and(ColumnFormat::needs_version_2),
        )
    }
}

impl Secret {
    /// Checks everything that decoding relies on, and gives the sizes.
    pub(super) fn geometry(&self, setting: &Setting) -> Result<Geometry> {
        let key = self.key.undo();
        let geometry = Geometry { width: self.width, ..key.geometry(setting)? };
        let code = &setting.code;
        let room = key.result_room(setting);
        let symbol = setting.field().symbol_bytes();
        let rows = geometry.asked as u128 * geometry.outputs as u128
            + (code.need() * geometry.rows) as u128 * geometry.group as u128;
        ensure!(
            (self.tolerance.spare() == 0 || !matches!(self.key, Key::Listed(_) | Key::Mixed(_)))
                && (1..=u32::MAX as usize).contains(&self.width)
                && self.width.is_multiple_of(symbol)
                && rows * geometry.cut(setting).widest() as u128 <= MAX_WINDOW_BYTES
                && self.queries.len() == code.nodes()
                && self.bytes.start <= self.bytes.end
                && self.bytes.end <= room
                && self
                    .stripe_bytes
                    .is_none_or(|own| own < setting.shape.stripe_bytes()
                        && self.bytes.end <= code.need() * own)
                && (self.bytes.len() == room || !matches!(self.key, Key::Paths(_)))
                && self.column.as_ref().is_none_or(|column| column.fits(self.bytes.len() / symbol))
                && self
                    .fetched
                    .is_none_or(|audit| audit.is_possible(setting, key.fetched(setting))),
            Malformed,
            "the secret describes no possible request"
        );
        Ok(geometry)
    }

    /// Whether a wrong answer fails every function alike, so that a failure reveals nothing.
    pub(super) fn fails_alike(&self, setting: &Setting) -> bool {
        self.key.undo().fails_alike(setting, !self.hash.0.is_empty(), self.fetched)
    }
}
