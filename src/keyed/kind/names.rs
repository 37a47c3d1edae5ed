//! Host and domain names, read as a browser reads them.

use url::{Host, ParseError, Url};

use super::{Parsed, Span};

/// The limits of the DNS.
const MAX_NAME_BYTES: usize = 253;
const MAX_LABEL_BYTES: usize = 63;
/// Follows each label of a stored domain. It sorts before any letter, so `b.example` and all that is
/// below it come before `ba.example`.
const END_OF_LABEL: u8 = 0;

const NOT_A_NAME: &str = "is not a host name";

/// An entry's name by UTS 46, in ASCII and with no last dot.
#[cfg(feature = "store")]
pub(super) fn of_name(text: &str) -> Parsed<String> {
    // A URL may have `*`, `,` and much else in its host. In a list those are signs of another syntax.
    Some(of_host(text)?).filter(|name| labels(name).all(is_label)).ok_or(NOT_A_NAME)
}

/// The normal form of any host that a browser would open. It may have characters that no list's entry
/// can have, and still lie below a domain that is listed.
fn of_host(text: &str) -> Parsed<String> {
    let mut name = if is_plain(text) {
        text.to_owned()
    } else if let Host::Domain(name) = Host::parse(text).map_err(|_| NOT_A_NAME)? {
        name
    } else {
        return Err("is an IP address, and not a host name");
    };
    if name.ends_with('.') {
        name.pop();
    }
    for label in labels(&name) {
        if label.is_empty() {
            return Err(NOT_A_NAME);
        }
        if label.len() > MAX_LABEL_BYTES || name.len() > MAX_NAME_BYTES {
            return Err("is longer than a host name may be");
        }
    }
    // No top-level domain has punctuation in it. Any that is found there is a quote or a full stop from
    // the text around the name.
    let has_sound_end = labels(&name).next_back().is_some_and(is_label);
    has_sound_end.then_some(name).ok_or(NOT_A_NAME)
}

/// Whether UTS 46 would leave a name as it is, and no browser would take it for an address. Nearly every
/// name in a list is such, and the full rules take several times as long.
fn is_plain(text: &str) -> bool {
    labels(text).all(|label| is_label(label) && !label.starts_with(b"xn--"))
        && labels(text).next_back().is_some_and(|last| last[0].is_ascii_lowercase())
}

fn labels(name: &str) -> impl DoubleEndedIterator<Item = &[u8]> {
    name.as_bytes().split(|&byte| byte == b'.')
}

fn is_label(label: &[u8]) -> bool {
    let is_allowed = |byte: &u8| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_');
    !label.is_empty() && label.iter().all(is_allowed)
}

/// The name itself, or the host of a URL. The URL may lack its scheme, as in an address bar.
pub(super) fn of_name_or_url(text: &str) -> Parsed<String> {
    if !text.contains([':', '/', '\\', '?', '#']) {
        // Outside a URL, these are the marks of a row of CSV or of a wildcard.
        return if text.contains([',', ';', '"']) || text.starts_with('*') {
            Err(NOT_A_NAME)
        } else {
            of_host(text)
        };
    }
    if has_second_key(text) {
        return Err("is several names or URLs: give each by itself");
    }
    let url = url_with_host(text).ok_or("is not a host name, or a URL that has one")?;
    of_host(url.host_str().unwrap_or_default())
}

/// Whether something follows a URL that may be a key of its own, which would pass for a part of its path.
fn has_second_key(text: &str) -> bool {
    let is_key = |word: &str| {
        word.split(['/', ':']).take(4).any(|part| part.contains('.') && of_host(part).is_ok())
    };
    let address = text.split(['?', '#']).next().unwrap_or(text);
    text.split(char::is_whitespace).skip(1).any(is_key)
        || address.split([',', ';']).skip(1).any(|cell| cell.contains("://"))
}

fn url_with_host(text: &str) -> Option<Url> {
    // The parser drops line ends, which would join two keys into one.
    if text.contains(char::is_control) {
        return None;
    }
    let lacks_scheme = match Url::parse(text) {
        Ok(url) if url.has_host() => return Some(url),
        // In `a.example:8080` the name passes for a scheme.
        Ok(url) => url.path().starts_with(|first: char| first.is_ascii_digit()),
        Err(ParseError::RelativeUrlWithoutBase) => {
            text.starts_with("//") || !text.starts_with(['/', '\\'])
        }
        Err(_) => false,
    };
    let url = lacks_scheme.then(|| Url::parse(&format!("http://{text}")))?.ok()?;
    // In `https//a.example` the scheme would pass for the host.
    let lacks_colon = url.path().starts_with("//") && !url.host_str()?.contains('.');
    (url.username().is_empty() && url.password().is_none() && !lacks_colon).then_some(url)
}

/// The labels from the right, so that a domain is a prefix of every name below it.
pub(super) fn reversed(name: &str) -> Vec<u8> {
    let mut key = Vec::with_capacity(name.len() + 1);
    for label in labels(name).rev() {
        key.extend_from_slice(label);
        key.push(END_OF_LABEL);
    }
    key
}

pub(super) fn unreversed(key: &[u8]) -> Option<String> {
    let labels = key.strip_suffix(&[END_OF_LABEL])?.rsplit(|&byte| byte == END_OF_LABEL);
    let labels = labels.map(|label| str::from_utf8(label).ok().filter(|_| is_label(label)));
    Some(labels.collect::<Option<Vec<_>>>()?.join("."))
}

pub(super) fn span(key: &[u8]) -> Option<Span<'_>> {
    // Names are ASCII, so every name below this one sorts before the byte 0xFF.
    (key.ends_with(&[END_OF_LABEL]) && key.len() <= MAX_NAME_BYTES + 1)
        .then(|| Span { first: key, last: [key, &[0xFF]].concat().into() })
}
