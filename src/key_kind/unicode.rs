//! Text that looks the same to a reader, however it is encoded.

use std::borrow::Cow;

use icu_normalizer::{ComposingNormalizerBorrowed, DecomposingNormalizerBorrowed};
use icu_properties::{CodePointSetData, props::DefaultIgnorableCodePoint};
use unicase::UniCase;

/// Whether a character takes no room and leaves no mark, as a soft hyphen or a byte-order mark does.
pub(crate) fn is_invisible(character: char) -> bool {
    (character.is_control() && !character.is_whitespace())
        || (!character.is_ascii()
            && CodePointSetData::new::<DefaultIgnorableCodePoint>().contains(character))
}

pub(crate) fn trim_invisible(text: &str) -> &str {
    text.trim_matches(|character: char| character.is_whitespace() || is_invisible(character))
}

/// The text in Unicode's form NFC, where an accent is one character with its letter.
pub(crate) fn composed(text: &str) -> Cow<'_, str> {
    ComposingNormalizerBorrowed::new_nfc().normalize(text)
}

/// The text without invisible characters, case-folded and composed.
pub(super) fn caseless(text: &str) -> String {
    let visible = text.replace(is_invisible, "");
    if visible.is_ascii() {
        return visible.to_ascii_lowercase();
    }
    // Unicode's canonical caseless match decomposes first, since folding can move some Greek accents.
    let decomposed = DecomposingNormalizerBorrowed::new_nfd().normalize(&visible);
    composed(&UniCase::unicode(decomposed).to_folded_case()).into_owned()
}
