//! Text that looks the same to a reader, however it is encoded.

use icu_properties::{CodePointSetData, props::DefaultIgnorableCodePoint};
use unicase::UniCase;

pub(crate) use self::tables::{composed, lower_case};

/// Whether a character takes no room and leaves no mark, as a soft hyphen or a byte-order mark does.
pub(crate) fn is_invisible(character: char) -> bool {
    (character.is_control() && !character.is_whitespace())
        || (!character.is_ascii()
            && CodePointSetData::new::<DefaultIgnorableCodePoint>().contains(character))
}

pub(crate) fn trim_invisible(text: &str) -> &str {
    text.trim_matches(|character: char| character.is_whitespace() || is_invisible(character))
}

#[cfg(not(all(target_family = "wasm", feature = "js")))]
mod tables {
    use icu_normalizer::{ComposingNormalizerBorrowed, DecomposingNormalizerBorrowed};

    /// The text in Unicode's form NFC, where an accent is one character with its letter.
    pub fn composed(text: &str) -> String {
        ComposingNormalizerBorrowed::new_nfc().normalize(text).into_owned()
    }

    pub fn decomposed(text: &str) -> String {
        DecomposingNormalizerBorrowed::new_nfd().normalize(text).into_owned()
    }

    pub fn lower_case(text: &str) -> String {
        text.to_lowercase()
    }
}

/// A browser has these tables already, and they would add to its download. Unicode never changes how a
/// character that it has assigned is composed, so the browser's version gives the same keys.
#[cfg(all(target_family = "wasm", feature = "js"))]
mod tables {
    use js_sys::JsString;

    pub fn composed(text: &str) -> String {
        if text.is_ascii() { text.to_owned() } else { JsString::from(text).normalize("NFC").into() }
    }

    pub fn decomposed(text: &str) -> String {
        JsString::from(text).normalize("NFD").into()
    }

    pub fn lower_case(text: &str) -> String {
        if text.is_ascii() {
            text.to_ascii_lowercase()
        } else {
            JsString::from(text).to_lower_case().into()
        }
    }
}

/// The text without invisible characters, case-folded and composed.
pub(super) fn caseless(text: &str) -> String {
    let visible = text.replace(is_invisible, "");
    if visible.is_ascii() {
        return visible.to_ascii_lowercase();
    }
    // Unicode's canonical caseless match decomposes first, since folding can move some Greek accents.
    composed(&UniCase::unicode(tables::decomposed(&visible)).to_folded_case())
}
