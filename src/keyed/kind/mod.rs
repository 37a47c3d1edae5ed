//! The kinds of key, and the one place where a key is normalised.
//!
//! A key has three forms. It is *written* as people write it, *stored* as bytes that are the same for
//! every spelling, and *shown* as the text of those bytes. What is asked for becomes a *point*, and a
//! stored key stands for a [`Span`] of points. `docs/formats.md` defines the bytes.

mod addresses;
#[cfg(feature = "store")]
pub(crate) mod breadth;
mod names;
mod numbers;
#[cfg(test)]
mod tests;
pub(crate) mod unicode;

use std::{borrow::Cow, fmt, str::FromStr};

use num_bigint::BigInt;
use serde::{Deserialize, Serialize};

#[cfg(feature = "store")]
pub(crate) use self::addresses::is_cut_block;
use self::{addresses::Addresses, numbers::Numbers};
use crate::{Error, Result, error::error};

/// The lengths in bytes of MD5, SHA-1 and the forms of SHA-2.
const DIGEST_BYTES: [usize; 6] = [16, 20, 28, 32, 48, 64];

pub(crate) fn has_capitals(key: &[u8]) -> bool {
    key.iter().fold(false, |found, byte| found | byte.is_ascii_uppercase())
}

/// What a keyed store's keys are. That decides which spellings are one key, and what a key finds.
///
/// The kind is in the manifest, so whoever encodes, updates or asks applies the same rules. A key that
/// is not of the kind is invalid, and is never reported as absent.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum KeyKind {
    /// Exact bytes.
    #[default]
    Text,
    /// Text in which letter case, outer spaces, invisible characters and the encoding of accents do not
    /// matter.
    Caseless,
    /// Bytes in hexadecimal, such as hashes.
    Hex,
    /// Host names. A look-up takes a name or a URL, and finds that name alone.
    Host,
    /// Domain names. A look-up takes a name or a URL, and finds the name and each of its parents.
    Domain,
    /// IP addresses, blocks and ranges. A look-up takes an address, and finds every entry that holds it.
    Ip,
    /// Exact decimal numbers and ranges of them. A look-up finds every entry that holds its number.
    Number,
}

/// An error is the rest of a sentence that starts with the key, such as "is not a number".
pub(crate) type Parsed<T> = Result<T, &'static str>;

/// The points that a stored key stands for, in the order of byte strings. Both ends are included.
pub(crate) struct Span<'a> {
    pub first: &'a [u8],
    pub last: Cow<'a, [u8]>,
}

impl KeyKind {
    /// Every kind. Later releases may add more.
    pub const ALL: &[Self] =
        &[Self::Text, Self::Caseless, Self::Hex, Self::Host, Self::Domain, Self::Ip, Self::Number];

    /// The name that `Display` gives and `FromStr` takes.
    pub fn name(self) -> &'static str {
        match self {
            Self::Text => "text",
            Self::Caseless => "caseless",
            Self::Hex => "hex",
            Self::Host => "host",
            Self::Domain => "domain",
            Self::Ip => "ip",
            Self::Number => "number",
        }
    }

    pub(crate) fn is_text(&self) -> bool {
        *self == Self::Text
    }

    /// The hint to encode with this kind.
    #[cfg(feature = "store")]
    pub(crate) fn hint(self) -> crate::error::Hint {
        use crate::error::{Hint, Setting, Value};
        Hint::Set(Setting::As, Value::Text(self.to_string()))
    }

    /// Whether a key may stand for many points, so that the store must keep its keys in order.
    pub(crate) fn is_ordered(self) -> bool {
        matches!(self, Self::Domain | Self::Ip | Self::Number)
    }

    /// The length of the hash that a stored key or a point is, if it is one. Exact text may spell one out.
    pub(crate) fn hash_bytes(self, key: &[u8]) -> Option<usize> {
        let is_digest = || {
            DIGEST_BYTES.iter().any(|bytes| 2 * bytes == key.len())
                && key.iter().fold(true, |is_hex, byte| is_hex & byte.is_ascii_hexdigit())
        };
        match self {
            Self::Hex => Some(key.len()),
            Self::Text if is_digest() => Some(key.len() / 2),
            _ => None,
        }
    }

    /// The point for a key that is looked up.
    pub(crate) fn point(self, written: &[u8]) -> Parsed<Vec<u8>> {
        let text = || visible_text(written);
        Ok(match self {
            Self::Text => written.to_vec(),
            Self::Caseless => {
                Some(unicode::caseless(text()?)).filter(|key| !key.is_empty()).ok_or(EMPTY)?.into()
            }
            Self::Hex => from_hex(text()?)?,
            Self::Host => names::of_name_or_url(text()?)?.into(),
            Self::Domain => names::reversed(&names::of_name_or_url(text()?)?),
            Self::Ip => Addresses::one(text()?)?.stored(),
            Self::Number => Numbers::one(text()?)?.stored(),
        })
    }

    /// The stored key for one that is written as an entry.
    #[cfg(feature = "store")]
    pub(crate) fn stored(self, written: &[u8]) -> Parsed<Cow<'_, [u8]>> {
        let text = || visible_text(written);
        Ok(Cow::Owned(match self {
            Self::Text => return Ok(written.into()),
            Self::Caseless | Self::Hex => self.point(written)?,
            Self::Host => names::of_name(text()?)?.into(),
            Self::Domain => {
                let text = text()?;
                names::reversed(&names::of_name(without_wildcard(text).unwrap_or(text))?)
            }
            Self::Ip => Addresses::parse(text()?)?.stored(),
            Self::Number => Numbers::parse(text()?)?.stored(),
        }))
    }

    /// Whether an entry may be given as a first and a last key.
    pub(crate) fn has_ranges(self) -> bool {
        matches!(self, Self::Ip | Self::Number)
    }

    /// The stored key for a range, in a kind that [has ranges](KeyKind::has_ranges).
    #[cfg(feature = "store")]
    pub(crate) fn stored_range(self, first: &str, last: &str) -> Parsed<Vec<u8>> {
        let (first, last) = (visible_text(first.as_bytes())?, visible_text(last.as_bytes())?);
        Ok(match self {
            Self::Ip => Addresses::between(first, last)?.stored(),
            _ => Numbers::between(first, last)?.stored(),
        })
    }

    /// The points that a stored key stands for.
    pub(crate) fn span(self, key: &[u8]) -> Result<Span<'_>> {
        match self {
            Self::Domain => names::span(key),
            Self::Ip => Addresses::span(key),
            Self::Number => Numbers::span(key),
            _ => Some(Span { first: key, last: key.into() }),
        }
        .ok_or_else(not_stored)
    }

    /// A stored key in its normal form, which is text for every kind but `Text`.
    pub(crate) fn shown(self, key: &[u8]) -> Result<Cow<'_, [u8]>> {
        match self {
            Self::Text => return Ok(key.into()),
            Self::Caseless | Self::Host => str::from_utf8(key).ok().map(String::from),
            Self::Hex => Some(hex::encode(key)),
            Self::Domain => names::unreversed(key),
            Self::Ip => Addresses::read(key).map(|range| range.to_string()),
            Self::Number => Numbers::read(key).map(|range| range.to_string()),
        }
        .map(|text| text.into_bytes().into())
        .ok_or_else(not_stored)
    }

    /// The first and the last of a stored range, each in its normal form.
    pub(crate) fn shown_ends(self, key: &[u8]) -> Result<[String; 2]> {
        match self {
            Self::Ip => Addresses::read(key).map(Addresses::ends),
            _ => Numbers::read(key).map(Numbers::ends),
        }
        .ok_or_else(not_stored)
    }

    /// Whether a key, and the last of its range if it has one, were written just as they are shown.
    #[cfg(feature = "store")]
    pub(crate) fn are_normal(
        self,
        key: &[u8],
        first: &str,
        last: Option<&str>,
    ) -> Result<[bool; 2]> {
        Ok(match last {
            // A dotted address has only one spelling. That saves printing it, which takes longer than
            // all the rest of its row.
            _ if self == Self::Ip && [first].into_iter().chain(last).all(addresses::is_dotted) => {
                [true; 2]
            }
            Some(last) => {
                let [shown_first, shown_last] = self.shown_ends(key)?;
                [first == shown_first, last == shown_last]
            }
            None => [*self.shown(key)? == *first.as_bytes(); 2],
        })
    }

    /// Of two stored keys that hold one point, the narrower has the lower value.
    pub(crate) fn width(self, key: &[u8]) -> Result<BigInt> {
        match self {
            Self::Ip => Addresses::read(key).map(Addresses::width),
            Self::Number => Numbers::read(key).map(Numbers::width),
            _ => Some(-BigInt::from(key.len())),
        }
        .ok_or_else(not_stored)
    }
}

const EMPTY: &str = "is empty";

fn visible_text(written: &[u8]) -> Parsed<&str> {
    let text = unicode::trim_invisible(str::from_utf8(written).map_err(|_| "is not UTF-8 text")?);
    if text.is_empty() { Err(EMPTY) } else { Ok(text) }
}

fn from_hex(text: &str) -> Parsed<Vec<u8>> {
    let digits = text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")).unwrap_or(text);
    if digits.is_empty() || !digits.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        return Err("is not hexadecimal");
    }
    hex::decode(digits).map_err(|_| "has an odd number of hexadecimal digits")
}

/// The name in `*.name` or `.name`, which lists write for a domain with all that is below it.
#[cfg(feature = "store")]
pub(crate) fn without_wildcard(text: &str) -> Option<&str> {
    text.strip_prefix("*.").or_else(|| text.strip_prefix('.'))
}

fn not_stored() -> Error {
    error!(Malformed, "a stored key is not of the kind that the manifest states")
}

impl fmt::Display for KeyKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for KeyKind {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::ALL.iter().copied().find(|kind| kind.name() == name).ok_or_else(|| {
            let names: Vec<_> = Self::ALL.iter().map(|kind| kind.name()).collect();
            error!(Invalid, "the kinds of key are {}", names.join(", "))
        })
    }
}
