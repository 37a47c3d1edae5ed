//! Publishers' keys, and the check of a release's signature. Both are in minisign's formats.

use std::{fmt, str::FromStr};

use minisign_verify::Signature;

use super::Document;
use crate::{
    Error, Result,
    error::{ensure, error},
    manifest::json::HexBytes,
};

const COMMENT: &str = "untrusted comment:";
/// A signature is two comments, each with a line of Base64 after it.
const SIGNATURE_LINES: usize = 4;

/// A secret key's file is a comment and one line.
#[cfg(feature = "store")]
pub(crate) const MAX_KEY_BYTES: usize = 4096;

/// Whether a file that starts with these bytes is a secret key, with or without a password.
#[cfg(feature = "store")]
pub(crate) fn is_secret_key(start: &[u8]) -> bool {
    // A secret key is 158 bytes that start with `Ed`, which take this many in Base64. A public key or a
    // signature is far shorter.
    const BASE64_BYTES: usize = 212;
    let line = start.split(|&byte| byte == b'\n').nth(1).unwrap_or_default().trim_ascii();
    start.starts_with(COMMENT.as_bytes()) && line.starts_with(b"RW") && line.len() == BASE64_BYTES
}

/// The key that checks a publisher's releases.
///
/// It parses from the last line of a `.pub` file, which starts with `RW`, or from that whole file. `Display`
/// gives that line.
#[derive(Clone, PartialEq, Eq)]
pub struct PublicKey {
    key: minisign_verify::PublicKey,
    line: String,
}

impl FromStr for PublicKey {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut keys = Self::parse_all(text)?;
        ensure!(keys.len() == 1, Invalid, "there are several public keys: give them one by one");
        Ok(keys.remove(0))
    }
}

impl PublicKey {
    /// The keys in one `.pub` file, or in several that were joined.
    pub(crate) fn parse_all(text: &str) -> Result<Vec<Self>> {
        // The text is never quoted, since it may be a secret key that was given by mistake.
        let unusable = || {
            error!(
                Invalid,
                "this is no public key: that is the last line of the .pub file, 56 characters that start \
                 with RW"
            )
        };
        let mut keys = Vec::new();
        for line in text.lines().map(|line| line.trim_start_matches('\u{feff}').trim()) {
            if !line.is_empty() && !line.starts_with(COMMENT) {
                let key = minisign_verify::PublicKey::from_base64(line).map_err(|_| unusable())?;
                keys.push(Self { key, line: line.to_owned() });
            }
        }
        if keys.is_empty() { Err(unusable()) } else { Ok(keys) }
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.line)
    }
}

impl fmt::Debug for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PublicKey({self})")
    }
}

/// Tells apart two releases that have one number. It is no proof of anything: only the signature is.
pub(crate) type ReleaseId = HexBytes<8>;

/// A release's two files, which nothing has checked.
#[derive(Clone)]
pub(crate) struct Signed {
    pub signature: Vec<u8>,
    pub json: Vec<u8>,
}

impl Signed {
    /// The reverse of [`Signed::joined`].
    pub fn split(bytes: &[u8]) -> Self {
        let lines = bytes.split_inclusive(|&byte| byte == b'\n').take(SIGNATURE_LINES);
        let (signature, json) = bytes.split_at(lines.map(<[u8]>::len).sum());
        Self { signature: signature.to_vec(), json: json.to_vec() }
    }

    /// The lines of the signature, and then the release, as a node sends them.
    #[cfg(feature = "store")]
    pub fn joined(&self) -> Vec<u8> {
        let lines = self.signature.split(|&byte| byte == b'\n').take(SIGNATURE_LINES);
        lines.chain([&self.json[..]]).collect::<Vec<_>>().join(&b'\n')
    }

    pub fn id(&self) -> ReleaseId {
        HexBytes(*blake3::hash(&self.json).as_bytes().first_chunk().expect("a hash is longer"))
    }

    /// Which of the keys signed the release, or `None` if the signature names another key.
    pub fn signer<'k>(&self, keys: &'k [PublicKey]) -> Result<Option<&'k PublicKey>> {
        let signature = str::from_utf8(&self.signature).ok().map(Signature::decode);
        let Some(Ok(signature)) = signature else {
            return Err(error!(Malformed, "its signature is missing or damaged"));
        };
        for key in keys {
            match key.key.verify(&self.json, &signature, false) {
                Ok(()) => return Ok(Some(key)),
                Err(minisign_verify::Error::UnexpectedKeyId) => {}
                Err(_) => {
                    return Err(error!(
                        Mismatch,
                        "its signature does not match: it is damaged or forged"
                    ));
                }
            }
        }
        Ok(None)
    }

    /// Reads the release with this number, if one of the keys signed it. Nothing is parsed before that.
    pub fn open<'k>(
        &self,
        number: u64,
        keys: &'k [PublicKey],
    ) -> Result<(Document, &'k PublicKey)> {
        let signer = self.signer(keys)?.ok_or_else(|| {
            error!(
                Mismatch,
                "it is signed with another key than the publisher's: it is someone else's, or the \
                 publisher has a new key that must be added"
            )
        })?;
        let document: Document = Document::parse(&self.json)?;
        ensure!(document.number == number, Mismatch, "it is really release {}", document.number);
        Ok((document, signer))
    }
}
