//! How much the widest of some entries covers.

use super::{KeyKind, addresses::Addresses, numbers::Numbers};
use crate::decimal::MAX_SCALE;

/// An entry is far wider than another if it covers more than two to this power times as much.
const FAR_BITS: u64 = 8;
/// Entries of up to so many bits are usual in any list: a /16 of IPv4 or as many numbers, and a /32 of IPv6.
const USUAL_BITS: [u64; 2] = [16, 96];

/// The widest entry so far of IPv6, at index 1, and of any other kind, at index 0. Each is the number of
/// bits that it takes to count the entry's points, and its stored key.
#[derive(Clone, Default)]
pub(crate) struct Breadth([(u64, Vec<u8>); 2]);

impl Breadth {
    pub fn widen(&mut self, kind: KeyKind, key: &[u8]) {
        let (family, bits) = match kind {
            // A top-level domain such as `com` counts as very wide. Of any other name, nothing tells how
            // much lies below it.
            KeyKind::Domain if !key[..key.len() - 1].contains(&0) => (0, 32),
            KeyKind::Ip => match Addresses::read(key) {
                Some(range) => (usize::from(key[0] == 6), range.width().bits()),
                None => return,
            },
            KeyKind::Number
                if Numbers::span(key).is_some_and(|span| span.first.len() < key.len()) =>
            {
                let unit = num_bigint::BigInt::from(10).pow(MAX_SCALE);
                (0, Numbers::read(key).map_or(0, |range| (range.width() / unit).bits()))
            }
            _ => return,
        };
        if bits > self.0[family].0 {
            self.0[family] = (bits, key.to_vec());
        }
    }

    /// The stored key of an entry that is unusually wide, and far wider than any of `before`.
    pub fn far_beyond(&self, before: &Self) -> Option<&[u8]> {
        let mut families = self.0.iter().zip(&before.0).zip(USUAL_BITS);
        let found =
            families.find(|((own, before), usual)| own.0 > (before.0 + FAR_BITS).max(*usual));
        found.map(|(((_, key), _), _)| &key[..])
    }
}
